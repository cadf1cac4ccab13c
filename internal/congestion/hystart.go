package congestion

import (
	"math"
	"time"
)

// RFC 9406 §4.3.
const (
	hystartMinThreshold = 4 * time.Millisecond
	hystartMaxThreshold = 16 * time.Millisecond
	hystartRTTDivisor   = 8
	hystartSamples      = 8
	cautiousDivisor     = 4
	cautiousRounds      = 5
)

const never = time.Duration(math.MaxInt64)

// hystart ends the first slow start when the delay rises, before the queue overflows (RFC 9406).
type hystart struct {
	roundStart       time.Duration
	lastMin, thisMin time.Duration
	samples          int
	baseline         time.Duration // the RTT at which conservative slow start began
	roundsLeft       int           // of conservative slow start; zero outside it
}

func newHystart() hystart { return hystart{lastMin: never, thisMin: never} }

// acked returns by how much the window may grow, and whether slow start is over.
func (h *hystart) acked(ack *Ack) (growth int, over bool) {
	if ack.Newest.SentAt >= h.roundStart {
		h.roundStart, h.lastMin, h.thisMin, h.samples = ack.Now, h.thisMin, never, 0
		if h.roundsLeft == 1 {
			return 0, true
		}
		h.roundsLeft = max(h.roundsLeft-1, 0)
	}
	if ack.RTT >= 0 {
		h.thisMin = min(h.thisMin, ack.RTT)
		h.samples++
	}
	enough := h.samples >= hystartSamples
	if h.roundsLeft > 0 {
		if enough && h.thisMin < h.baseline {
			h.roundsLeft = 0
		}

		return ack.Bytes / cautiousDivisor, false
	}
	rise := max(hystartMinThreshold, min(h.lastMin/hystartRTTDivisor, hystartMaxThreshold))
	if enough && h.thisMin-h.lastMin >= rise {
		h.baseline, h.roundsLeft = h.thisMin, cautiousRounds
	}

	return ack.Bytes, false
}
