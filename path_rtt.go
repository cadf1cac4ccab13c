package sctp

import "time"

const (
	// backoffCap is where doubling stops by default, so that data flows soon after an outage.
	backoffCap = 3 * time.Second
	// rtoMargin keeps a very steady path from timing out on its first small delay.
	rtoMargin   = 50 * time.Millisecond
	maxBackoffs = 30
)

// rttEstimator keeps one path's round-trip time and retransmission timeout (RFC 9260 §6.3.1).
type rttEstimator struct {
	smoothed, variation time.Duration
	min                 time.Duration
	minAt               instant
	backoffs            uint8
	measured            bool
}

func (e *rttEstimator) sample(rtt time.Duration, now instant, s *settings) {
	if !e.measured || rtt <= e.min || now.since(e.minAt) > s.minRTTWindow {
		e.min, e.minAt = rtt, now
	}
	if e.measured {
		e.variation += ((e.smoothed - rtt).Abs() - e.variation) / 4
		e.smoothed += (rtt - e.smoothed) / 8
	} else {
		e.smoothed, e.variation = rtt, rtt/2
	}
	e.measured, e.backoffs = true, 0
}

func (e *rttEstimator) backOff() { e.backoffs = min(e.backoffs+1, maxBackoffs) }

func (e *rttEstimator) rto(s *settings) time.Duration {
	rto := s.rtoInitial
	if e.measured {
		rto = e.smoothed + max(4*e.variation, rtoMargin)
	}
	rto = max(rto, s.rtoMin)
	limit := s.rtoMax
	if limit == 0 {
		limit = max(backoffCap, rto)
	}
	for i := uint8(0); i < e.backoffs && rto < limit; i++ {
		rto *= 2
	}
	return min(rto, limit)
}
