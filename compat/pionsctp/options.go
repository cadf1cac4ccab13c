package sctp

import (
	"net"
	"time"

	"github.com/pion/logging"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/compat"
)

// InterleavingStreamScheduler orders the fragments that wait to be sent, when both ends have I-DATA.
// Reset is called before its first use, and Push for each fragment of a message that is written.
// Peek returns the fragment to send next, and Pop then removes it. The methods run under the
// association's lock, and must not call the association.
//
// The stream of the chosen fragment sends that many bytes, always in the order written. If Peek
// returns nil or Pop fails while data waits, the built-in scheduler chooses instead.
type InterleavingStreamScheduler = compat.Scheduler

// StreamSchedulerChunk is a fragment as a scheduler sees it. Its IsStreamReset is always false,
// since a reset follows its stream's data without being scheduled.
type StreamSchedulerChunk = compat.Chunk

// InterleavingStreamSchedulerFactory makes an empty scheduler for one association.
type InterleavingStreamSchedulerFactory func() InterleavingStreamScheduler

// WithInterleavingStreamSchedulerFactory replaces the built-in schedulers with the caller's own.
func WithInterleavingStreamSchedulerFactory(newScheduler InterleavingStreamSchedulerFactory) AssociationInterleavingOption {
	return compat.WithScheduler(newScheduler)
}

// WithInterleavingRoundRobinScheduler calls [sctp.WithInterleavingRoundRobinScheduler].
func WithInterleavingRoundRobinScheduler() AssociationInterleavingOption {
	return sctp.WithInterleavingRoundRobinScheduler()
}

// WithInterleavingWeightedFairQueueingScheduler calls [sctp.WithInterleavingWeightedFairQueueingScheduler].
func WithInterleavingWeightedFairQueueingScheduler() AssociationInterleavingOption {
	return sctp.WithInterleavingWeightedFairQueueingScheduler()
}

// WithInterleavingWeightedFairQueueingWeight calls [sctp.WithInterleavingWeightedFairQueueingWeight].
func WithInterleavingWeightedFairQueueingWeight(streamID uint16, weight uint16) AssociationInterleavingOption {
	return sctp.WithInterleavingWeightedFairQueueingWeight(streamID, weight)
}

// WithBlockWrite calls [sctp.WithBlockWrite].
func WithBlockWrite(b bool) AssociationOption {
	return sctp.WithBlockWrite(b)
}

// WithCwndCAStep calls [sctp.WithCwndCAStep].
func WithCwndCAStep(cwndCAStep uint32) AssociationOption {
	return sctp.WithCwndCAStep(cwndCAStep)
}

// WithEnableInterleaving calls [sctp.WithEnableInterleaving].
func WithEnableInterleaving(b bool) AssociationOption {
	return sctp.WithEnableInterleaving(b)
}

// WithEnableZeroChecksum calls [sctp.WithEnableZeroChecksum].
func WithEnableZeroChecksum(b bool) AssociationOption {
	return sctp.WithEnableZeroChecksum(b)
}

// WithFastRtxWnd calls [sctp.WithFastRtxWnd].
func WithFastRtxWnd(fastRtxWnd uint32) AssociationOption {
	return sctp.WithFastRtxWnd(fastRtxWnd)
}

// WithInterleavingOptions calls [sctp.WithInterleavingOptions].
func WithInterleavingOptions(opts ...AssociationInterleavingOption) AssociationOption {
	return sctp.WithInterleavingOptions(opts...)
}

// WithLoggerFactory calls [sctp.WithLoggerFactory].
func WithLoggerFactory(loggerFactory logging.LoggerFactory) AssociationOption {
	return sctp.WithLoggerFactory(loggerFactory)
}

// WithMTU calls [sctp.WithMTU].
func WithMTU(size uint32) AssociationOption {
	return sctp.WithMTU(size)
}

// WithMaxMessageSize calls [sctp.WithMaxMessageSize].
func WithMaxMessageSize(size uint32) AssociationOption {
	return sctp.WithMaxMessageSize(size)
}

// WithMaxReassemblyQueueEntries calls [sctp.WithMaxReassemblyQueueEntries].
func WithMaxReassemblyQueueEntries(maxEntries uint32) AssociationOption {
	return sctp.WithMaxReassemblyQueueEntries(maxEntries)
}

// WithMaxReceiveBufferSize calls [sctp.WithMaxReceiveBufferSize].
func WithMaxReceiveBufferSize(size uint32) AssociationOption {
	return sctp.WithMaxReceiveBufferSize(size)
}

// WithMinCwnd calls [sctp.WithMinCwnd].
func WithMinCwnd(minCwnd uint32) AssociationOption {
	return sctp.WithMinCwnd(minCwnd)
}

// WithName calls [sctp.WithName].
func WithName(name string) AssociationOption {
	return sctp.WithName(name)
}

// WithNetConn calls [sctp.WithNetConn].
func WithNetConn(conn net.Conn) AssociationOption {
	return sctp.WithNetConn(conn)
}

// WithRACKOptions calls [sctp.WithRACKOptions].
func WithRACKOptions(opts ...AssociationRACKOption) AssociationOption {
	return sctp.WithRACKOptions(opts...)
}

// WithRTOMax calls [sctp.WithRTOMax].
func WithRTOMax(rtoMax float64) AssociationOption {
	return sctp.WithRTOMax(rtoMax)
}

// WithRTOMin calls [sctp.WithRTOMin].
func WithRTOMin(rtoMin float64) AssociationOption {
	return sctp.WithRTOMin(rtoMin)
}

// WithSNAP calls [sctp.WithSNAP].
func WithSNAP(localSctpInit []byte, remoteSctpInit []byte) AssociationOption {
	return sctp.WithSNAP(localSctpInit, remoteSctpInit)
}

// WithRackMinRTTWnd calls [sctp.WithRackMinRTTWnd].
func WithRackMinRTTWnd(rackMinRTTWnd time.Duration) AssociationRACKOption {
	return sctp.WithRackMinRTTWnd(rackMinRTTWnd)
}

// WithRackReoWndFloor calls [sctp.WithRackReoWndFloor].
func WithRackReoWndFloor(rackReoWndFloor time.Duration) AssociationRACKOption {
	return sctp.WithRackReoWndFloor(rackReoWndFloor)
}

// WithRackWCDelAck calls [sctp.WithRackWCDelAck].
func WithRackWCDelAck(rackWCDelAck time.Duration) AssociationRACKOption {
	return sctp.WithRackWCDelAck(rackWCDelAck)
}
