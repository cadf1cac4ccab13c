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
	}, bridge.Streams[*Association, *Stream]{
		Await: func(a *Association) error {
			a.mu.Lock()
			defer a.mu.Unlock()
			return a.awaitAcceptable()
		},
		Next: func(a *Association) *Stream {
			a.mu.Lock()
			defer a.mu.Unlock()
			return a.streamOf(a.core.acceptStream())
		},
		Take: func(a *Association, id uint16) *Stream {
			a.mu.Lock()
			defer a.mu.Unlock()
			return a.streamOf(a.core.acceptStreamID(streamID(id)))
		},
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
