package congestion

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	minPipePackets = 4
	smallFlowBonus = 3
	pacingMargin   = 0.99

	// shortPath is the round trip below which the hosts' schedulers, not the network, set the
	// timing. No timer is fine enough to pace such a path, so the window alone governs it.
	shortPath = 500 * time.Microsecond
	// hostDelay is the least round trip that a window is sized for.
	hostDelay = 2 * time.Millisecond
)

// bbr follows draft-ietf-ccwg-bbr, whose sections the comments cite. docs/congestion.md lists
// where it departs from the draft, and why.
type bbr struct {
	config Config
	random rand.PCG

	sampler     sampler
	bandwidth   twoPeriodMax // over two probing cycles
	delay       delayModel
	aggregation aggregation
	round       round
	bounds      bounds
	background  background
	undo        undoPoint

	phase      phase
	filledPipe bool
	plateau    plateau
	cycle      cycle
	probeRTT   rttProbe
	fromIdle   bool
	squeezed   int // rounds in a row
	yieldedIn  int // the round of the last yield

	window      int
	priorWindow int // to return to after ProbeRTT or a timeout
	pacingRate  float64
}

// round is the packet-timed round trip in progress (§5.5.1).
type round struct {
	count      int
	endsAt     int64 // when a packet sent at this count of delivered bytes is acknowledged
	started    bool  // by the SACK being handled
	windowFull bool
	wasFull    bool // in the round before
	tally      tally
}

func newBBR(config Config) *bbr {
	if config.InitialWindow <= 0 {
		config.InitialWindow = initialPackets * config.MaxChunk
	}
	b := &bbr{config: config, delay: newDelayModel(), bounds: noBounds(), window: config.InitialWindow}
	b.startEpisode()
	b.random.Seed(config.Seed, config.Seed^math.MaxUint32)

	return b
}

func (b *bbr) Window() int { return max(b.window, b.config.MinWindow) }

func (b *bbr) PacingRate() float64 {
	if !b.delay.known() || b.delay.min < shortPath {
		return 0
	}

	// A least window would mean nothing if pacing kept it from being used.
	return max(b.pacingRate, float64(b.config.MinWindow)/b.delay.min.Seconds())
}

func (b *bbr) AppLimited(inFlight int) { b.sampler.markLimited(inFlight) }

// Idle has nothing to do: pacing makes a restart at the old rate safe (§5.4.2).
func (*bbr) Idle(int) {}

func (b *bbr) Sent(now time.Duration, bytes, inFlight int) Stamp {
	if inFlight == 0 && b.sampler.limitedUntil != 0 {
		b.restartFromIdle(now)
	}
	if inFlight+bytes+b.config.MaxChunk > b.window {
		b.round.windowFull = true
	}

	return b.sampler.sent(now, bytes, inFlight)
}

// restartFromIdle follows §5.4.1.
func (b *bbr) restartFromIdle(now time.Duration) {
	b.fromIdle = true
	b.aggregation.since, b.aggregation.acked = now, 0
	if b.phase == probeRTT {
		b.leaveProbeRTTIfDue(now)
	}
	if b.phase.cycling() {
		b.pacingRate = b.rate() * pacingMargin
	}
}

func (b *bbr) Acked(ack *Ack) {
	rtt := ack.RTT
	if rtt < 0 && !b.delay.known() && ack.SmoothedRTT > 0 {
		rtt = ack.SmoothedRTT // A path that starts with retransmissions must be paced too.
	}
	delayStale := b.delay.add(ack.Now, rtt)
	sample := b.sampler.acked(ack, b.delay.min)
	if !sample.appLimited || sample.rate > b.bandwidth.get() {
		b.bandwidth.add(sample.rate)
	}
	b.learnBackground(ack.Bytes, false)
	b.round.tally.add(ack, sample)
	if b.round.started = ack.Newest.delivered >= b.round.endsAt; b.round.started {
		b.finishRound(ack, sample)
	}
	b.aggregation.add(ack, b.rate(), b.window)
	b.raiseCeiling(ack)
	b.advancePhase(ack, sample)
	if delayStale && !b.fromIdle && b.phase != probeRTT {
		b.enterProbeRTT()
	}
	b.fromIdle = false
	b.setPacingRate()
	b.setWindow(ack)
}

func (b *bbr) finishRound(ack *Ack, sample rateSample) {
	b.adaptToRound(ack)
	if b.squeezed++; !b.windowSqueezed() {
		b.squeezed = 0
	} else if b.squeezed >= squeezedRounds {
		b.enterProbeRTT()
	}
	b.round = round{count: b.round.count + 1, endsAt: b.sampler.delivered, started: true, wasFull: b.round.windowFull}
	b.round.tally.rate, b.round.tally.volume = sample.rate, sample.delivered
	b.cycle.rounds++
	if !b.filledPipe || b.round.count%aggregationRounds == 0 {
		b.aggregation.extra.advance()
	}
}

func (b *bbr) restartRound() { b.round.endsAt = b.sampler.delivered }

// rate is the bandwidth that the flow may use now.
func (b *bbr) rate() float64 { return min(b.bandwidth.get(), b.bounds.rate) }

func (b *bbr) minPipe() int { return minPipePackets * b.config.MaxChunk }

// volume is what a rate delivers in a round trip.
func (b *bbr) volume(rate float64, rtt time.Duration) int {
	if rtt == never {
		return b.config.InitialWindow
	}

	return int(min(rate*rtt.Seconds(), unlimited))
}

// pipe is how much the path holds without a queue, allowing for the hosts.
func (b *bbr) pipe() int { return b.volume(b.rate(), max(b.delay.min, hostDelay)) }

// setPacingRate follows §5.6.2.
func (b *bbr) setPacingRate() {
	gain := gains[b.phase].pacing
	rate := gain * b.rate() * pacingMargin
	if b.phase == probeUp {
		rate = max(rate, b.rate()+float64(b.config.AvoidanceStep)/max(b.delay.min, shortPath).Seconds())
	}
	if !b.filledPipe && b.delay.known() {
		// The first samples may include a delayed SACK, so the opening rate follows the minimum.
		opening := gain * float64(b.config.InitialWindow) / max(b.delay.min, shortPath).Seconds()
		rate = max(rate, opening, b.pacingRate)
	}
	b.pacingRate = rate
}

// setWindow follows §5.6.4.
func (b *bbr) setWindow(ack *Ack) {
	pipe := float64(b.pipe())
	target := gains[b.phase].window*pipe + b.aggregation.extra.get()
	// Flows limited by their windows keep whatever shares they have, unless the smaller gets a little more.
	target += smallFlowBonus * math.Sqrt(pipe*float64(b.config.MaxChunk))
	if b.phase == probeUp {
		target = max(target, pipe+float64(b.config.AvoidanceStep))
	}
	grown := float64(b.window) + float64(ack.Bytes)
	switch {
	case b.filledPipe:
		b.window = int(min(grown, target, unlimited))
	case float64(b.window) < target, b.bandwidth.get() == 0 && b.round.wasFull:
		b.window = int(min(grown, unlimited))
	}
	limit := b.bounds.ceiling
	switch b.phase {
	case cruise:
		limit = b.ceilingWithHeadroom()
	case probeRTT:
		limit = min(b.ceilingWithHeadroom(), b.probeRTTWindow())
	default:
	}
	b.window = max(min(b.window, limit, b.bounds.volume), b.minPipe())
}

// chance is uniform in [0, 1).
func (b *bbr) chance() float64 { return float64(b.random.Uint64()>>11) / (1 << 53) }
