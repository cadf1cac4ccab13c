package congestion

import "time"

// sampler measures the delivery rate (draft-ietf-ccwg-bbr §4.1).
type sampler struct {
	delivered, lost          int64
	deliveredAt, firstSentAt time.Duration
	limitedUntil             int64 // samples are application-limited until this much is delivered
}

// rateSample covers the flight of the newest packet that a SACK acknowledged.
type rateSample struct {
	rate       float64 // bytes a second; zero when the interval is too short to trust
	delivered  int
	appLimited bool
}

func (s *sampler) sent(now time.Duration, bytes, inFlight int) Stamp {
	if inFlight == 0 {
		s.firstSentAt, s.deliveredAt = now, now
	}

	return Stamp{
		SentAt:      now,
		firstSentAt: s.firstSentAt,
		deliveredAt: s.deliveredAt,
		delivered:   s.delivered,
		lost:        s.lost,
		inFlight:    int32(min(inFlight+bytes, unlimited)), //nolint:gosec // Just bounded.
		appLimited:  s.limitedUntil != 0,
	}
}

func (s *sampler) acked(ack *Ack, minRTT time.Duration) rateSample {
	sent := &ack.Newest
	s.delivered += int64(ack.Bytes)
	s.deliveredAt, s.firstSentAt = ack.Now, max(s.firstSentAt, sent.SentAt)
	if s.delivered > s.limitedUntil {
		s.limitedUntil = 0
	}
	sample := rateSample{delivered: int(s.delivered - sent.delivered), appLimited: sent.appLimited}
	// The longer interval, so that bunched SACKs cannot show a rate that was never sent.
	interval := max(sent.SentAt-sent.firstSentAt, ack.Now-sent.deliveredAt)
	if interval > 0 && interval >= minRTT {
		sample.rate = float64(sample.delivered) / interval.Seconds()
	}

	return sample
}

func (s *sampler) markLimited(inFlight int) { s.limitedUntil = max(s.delivered+int64(inFlight), 1) }
