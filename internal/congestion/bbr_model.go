package congestion

import "time"

const (
	minRTTLifetime    = 10 * time.Second
	probeRTTInterval  = 5 * time.Second
	aggregationRounds = 5 // in each half of the filter
	delayBatch        = 4 // samples in each half of the filter
)

// twoPeriodMax is the largest value seen in this period and the one before.
type twoPeriodMax struct{ previous, current float64 }

func (m *twoPeriodMax) add(value float64) { m.current = max(m.current, value) }
func (m *twoPeriodMax) get() float64      { return max(m.previous, m.current) }

func (m *twoPeriodMax) advance() {
	if m.current > 0 {
		m.previous, m.current = m.current, 0
	}
}

// delayModel tracks the path's own delay (draft-ietf-ccwg-bbr §5.3.4.3) and the queue on top of it.
type delayModel struct {
	min, minAt     time.Duration
	probe, probeAt time.Duration // the lowest since the last ProbeRTT

	lastBatch, thisBatch time.Duration // minima of the latest samples, which jitter does not raise
	samples              int
}

func newDelayModel() delayModel {
	return delayModel{min: never, probe: never, lastBatch: never, thisBatch: never}
}

// add takes a sample, and reports whether it is time to drain the queue and measure again.
func (d *delayModel) add(now, rtt time.Duration) (stale bool) {
	if rtt < 0 {
		return false
	}
	stale = d.probe != never && now-d.probeAt > probeRTTInterval
	if rtt < d.probe || stale {
		d.probe, d.probeAt = rtt, now
	}
	if d.probe < d.min || now-d.minAt > minRTTLifetime {
		d.min, d.minAt = d.probe, d.probeAt
	}
	if d.samples++; d.samples%delayBatch == 0 {
		d.lastBatch, d.thisBatch = d.thisBatch, never
	}
	d.thisBatch = min(d.thisBatch, rtt)

	return stale
}

func (d *delayModel) remeasure() { d.probe = min(d.lastBatch, d.thisBatch) }

// measured adopts what ProbeRTT found. A queue that outlasted it is another flow's, and waiting
// for the old minimum to expire would cede the path to that flow.
func (d *delayModel) measured(now time.Duration) { d.min, d.minAt, d.probeAt = d.probe, now, now }

func (d *delayModel) known() bool { return d.min != never }

// queue is how long the latest packets waited on the way.
func (d *delayModel) queue() time.Duration { return min(d.lastBatch, d.thisBatch) - d.min }

// aggregation measures how far SACKs run ahead of the rate when they come in bunches (§5.5.9).
type aggregation struct {
	extra twoPeriodMax
	since time.Duration
	acked float64
}

func (a *aggregation) add(ack *Ack, rate float64, window int) {
	expected := rate * (ack.Now - a.since).Seconds()
	if a.acked <= expected {
		a.since, a.acked, expected = ack.Now, 0, 0
	}
	a.acked += float64(ack.Bytes)
	a.extra.add(min(a.acked-expected, float64(window)))
}

// plateau notices when sending faster no longer delivers more (§5.3.1.2).
type plateau struct {
	rate       float64
	flatRounds int
}

const (
	plateauGrowth = 1.25
	plateauRounds = 3
)

// add takes one round's rate, and reports whether it is a clear rise.
func (p *plateau) add(rate float64) bool {
	if rate >= p.rate*plateauGrowth {
		*p = plateau{rate: rate}

		return true
	}
	p.flatRounds++

	return false
}

func (p *plateau) reached() bool { return p.flatRounds >= plateauRounds }
