package sctp

import (
	"math"

	"github.com/sctp/sctp/internal/bridge"
)

// What packages compat and datachannel get of this one, beyond its exported names.
func init() {
	bridge.Provide(bridge.DropIn[AssociationOption, AssociationInterleavingOption]{
		Option: setOption(func(s *settings) {
			// ICE judges whether the peer is alive, and a write never waits for room unless asked to.
			s.dropIn, s.peerTimeout, s.sendBuffer = true, 0, math.MaxInt/2
		}),
		Scheduler: withScheduler,
		Parses:    parses,
	})
}

func withScheduler(newScheduler func() bridge.Scheduler) AssociationInterleavingOption {
	return func(s *interleavingSettings) error {
		if s.newScheduler = newScheduler; newScheduler == nil {
			return optionError("WithInterleavingStreamSchedulerFactory", "is nil")
		}
		return nil
	}
}

func parses(packet []byte) bool {
	if !wellFormed(packet) {
		return false
	}
	valid := true
	for rest := packet[packetHeaderSize:]; valid && len(rest) > 0; {
		var next chunk
		switch next, rest = cutChunk(rest); next.kind() {
		case chunkData, chunkIData:
			valid = new(dataChunk).parse(next)
		case chunkInit, chunkInitAck:
			valid = new(initChunk).parse(next)
		case chunkSack:
			valid = new(sackChunk).parse(next)
		case chunkReconfig:
			valid = new(reconfigChunk).parse(next)
		case chunkForwardTSN, chunkIForwardTSN:
			valid = new(forwardChunk).parse(next)
		case chunkAsconf, chunkAsconfAck:
			valid = new(asconfChunk).parse(next)
		case chunkAbort, chunkError, chunkHeartbeat, chunkHeartbeatAck:
			valid = validTLVs(next.value())
		}
	}
	return valid
}
