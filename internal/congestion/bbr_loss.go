package congestion

import (
	"math"
	"time"
)

const (
	bbrBeta   = 0.7
	yieldBeta = 0.75
	headroom  = 0.15

	staleLossRounds = 4
	collapseFactor  = 3

	// How much loss is taken for congestion depends on whether a queue came with it.
	queuedLossLimit = 0.02 // the draft's LossThresh
	randomLossLimit = 0.10 // with no queue

	startupLossPackets = 6 // §5.3.1.3
)

// bounds is what loss has taught about the path (§5.5.10).
type bounds struct {
	ceiling int     // inflight_longterm
	volume  int     // inflight_shortterm
	rate    float64 // bw_shortterm
}

func noBounds() bounds { return bounds{ceiling: unlimited, volume: unlimited, rate: math.Inf(1)} }

func (b *bounds) forgetRecent() { b.volume, b.rate = unlimited, math.Inf(1) }

// tally sums up a round.
type tally struct {
	rate        float64 // bw_latest
	volume      int     // inflight_latest
	acked, lost int
	queued      bool // a loss came with a queue
	standing    bool // with a long one
	appLimited  bool
}

func (t *tally) add(ack *Ack, sample rateSample) {
	t.rate, t.volume = max(t.rate, sample.rate), max(t.volume, sample.delivered)
	t.acked += ack.Bytes
	t.appLimited = t.appLimited || sample.appLimited
}

// undoPoint is the state before a loss episode (§5.5.11).
type undoPoint struct {
	lost   int64 // the count of lost bytes once the episode had begun
	bounds bounds
	window int
	left   phase // that the episode cut short; cruise if none
}

// queueing reports whether packets wait longer than the sender's own bursts explain.
func (b *bbr) queueing() bool {
	return b.delay.queue() > b.delay.min/16+b.burstTime()
}

func (b *bbr) standingQueue() bool {
	return b.delay.queue() > max(b.delay.min/2, hostDelay)+b.burstTime()
}

func (b *bbr) burstTime() time.Duration {
	return time.Duration(float64(2*b.config.MaxChunk) / max(b.bandwidth.get(), 1) * float64(time.Second))
}

// excessive reports whether losing so much of a flight means congestion.
func (b *bbr) excessive(lost, flight int, queued bool) bool {
	if queued {
		return float64(lost) > b.byChance(b.background.share(), flight)+queuedLossLimit*float64(flight)
	}

	return float64(lost) > b.byChance(randomLossLimit, flight)
}

// byChance is how much of a flight a random loss rate may take, at three standard deviations.
func (b *bbr) byChance(share float64, flight int) float64 {
	mean := share * float64(flight)

	return mean + 3*math.Sqrt(mean*float64(b.config.MaxChunk))
}

// overflowed reports whether the round lost more to a long queue than chance explains. A host that
// stalls looks like a long queue too.
func (b *bbr) overflowed() bool {
	round := &b.round.tally

	return round.standing && float64(round.lost) > b.byChance(b.background.share(), round.lost+round.acked)
}

func (b *bbr) Lost(now time.Duration, sent Stamp, bytes, _ int) {
	b.sampler.lost += int64(bytes)
	if sent.lost >= b.undo.lost {
		b.startEpisode()
	}
	if b.delay.known() && now-sent.SentAt > staleLossRounds*max(b.delay.min+b.delay.queue(), hostDelay) {
		return // It tells of a rate that the flow has long since left.
	}
	queued := b.queueing()
	b.learnBackground(bytes, true)
	round := &b.round.tally
	round.lost += bytes
	round.queued = round.queued || queued
	round.standing = round.standing || b.standingQueue()

	lost, flight := int(b.sampler.lost-sent.lost), int(sent.inFlight)
	if !b.cycle.feedback || !b.excessive(lost, flight, queued) {
		return
	}
	// The probe went too far (§5.5.10.2).
	b.cycle.tooHigh, b.cycle.feedback = true, false
	if !sent.appLimited {
		b.bounds.ceiling = max(flight, int(bbrBeta*float64(min(b.pipe(), b.window))))
	}
	if b.phase == probeUp {
		b.undo.left = probeUp
		b.enterDown(now)
	}
}

func (b *bbr) startEpisode() {
	b.undo = undoPoint{lost: b.sampler.lost, bounds: b.bounds, window: b.window, left: cruise}
}

// adaptToRound answers the losses of the round that has just ended.
func (b *bbr) adaptToRound(ack *Ack) {
	round := &b.round.tally
	excessive := b.excessive(round.lost, round.lost+round.acked, round.queued)
	switch {
	case b.phase == startup:
		// The first window leaves in a burst, and what that loses says little about the rate.
		if excessive && round.lost >= startupLossPackets*b.config.MaxChunk && b.round.count > 1 && round.rate > 0 {
			b.bounds.ceiling, b.undo.left = max(b.pipe(), round.volume), startup
			b.enterDrain()
		}
	case round.rate == 0 || b.phase == probeRTT:
	case b.collapsed():
		b.bandwidth, b.cycle = twoPeriodMax{current: round.rate}, cycle{}
		b.enterProbeRTT()
	case b.overflowed() && b.round.count > b.yieldedIn+1:
		b.yield(ack.Now)
	case b.phase.probing():
	case excessive: // §5.5.10.3
		b.bounds.rate = max(round.rate, bbrBeta*b.rate())
		b.bounds.volume = max(round.volume, int(bbrBeta*float64(min(b.bounds.volume, b.window))))
	case b.round.windowFull || b.config.AvoidanceStep > 0:
		b.bounds.widen(max(b.config.MaxChunk, b.config.AvoidanceStep), ack.SmoothedRTT)
	}
}

// collapsed reports whether the path has lost most of its rate. Left to expire, the old estimate
// would keep a deep queue full for two cycles of very long rounds.
func (b *bbr) collapsed() bool {
	round := &b.round.tally

	return !round.appLimited && round.rate*collapseFactor < b.bandwidth.get() &&
		b.delay.queue() > collapseFactor*max(b.delay.min, hostDelay)
}

// yield answers the overflow of a long queue as the loss-based flows that share it do. The draft's
// response, to keep what was delivered, leaves a newcomer no room.
func (b *bbr) yield(now time.Duration) {
	b.yieldedIn = b.round.count
	if !b.round.tally.appLimited {
		b.bounds.ceiling = min(b.bounds.ceiling, int(yieldBeta*float64(min(b.window, max(b.round.tally.volume, b.window/2)))))
	}
	if b.phase == probeUp {
		b.undo.left = probeUp
		b.enterDown(now)
	}
}

// widen lets so many more bytes through in a round trip.
func (b *bounds) widen(step int, rtt time.Duration) {
	b.ceiling += min(step, unlimited-b.ceiling)
	b.volume += min(step, unlimited-b.volume)
	b.rate += float64(step) / max(rtt, shortPath).Seconds()
}

func (b *bbr) atCeiling() bool {
	return (b.round.windowFull || b.round.wasFull) && b.window >= b.bounds.ceiling
}

// raiseCeiling lifts the ceiling while a probe presses on it, twice as fast each round (§5.3.3.5).
func (b *bbr) raiseCeiling(ack *Ack) {
	if b.phase == probeUp && b.atCeiling() {
		step := max(b.cycle.step, b.config.AvoidanceStep)
		growth := math.Ceil(float64(step) * float64(ack.Bytes) / float64(b.window))
		b.bounds.ceiling = int(min(float64(b.bounds.ceiling)+growth, unlimited))
	}
}

func (b *bbr) ceilingWithHeadroom() int {
	if b.bounds.ceiling == unlimited {
		return unlimited
	}

	return max(b.bounds.ceiling-max(b.config.MaxChunk, int(headroom*float64(b.bounds.ceiling))), b.minPipe())
}

// TimedOut leaves room for one packet; each SACK then doubles it, up to the model's (§5.6.4.4).
func (b *bbr) TimedOut(time.Duration) {
	if b.window > b.config.MaxChunk {
		b.startEpisode()
	}
	b.window = b.config.MaxChunk
}

func (b *bbr) Undo() {
	was := &b.undo.bounds
	b.bounds = bounds{max(b.bounds.ceiling, was.ceiling), max(b.bounds.volume, was.volume), max(b.bounds.rate, was.rate)}
	b.round.tally.lost, b.round.tally.queued, b.round.tally.standing = 0, false, false
	if b.phase == probeRTT {
		return
	}
	b.window = max(b.window, b.undo.window)
	switch b.undo.left {
	case startup:
		b.enterStartup()
	case probeUp:
		b.cycle.tooHigh = false
		b.enterRefill()
	default:
	}
	b.undo.left = cruise
}
