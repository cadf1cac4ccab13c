package congestion

import "time"

type phase uint8

const (
	startup phase = iota
	drain
	probeDown
	cruise
	refill
	probeUp
	probeRTT
)

func (p phase) cycling() bool { return p >= probeDown && p <= probeUp }
func (p phase) probing() bool { return p == startup || p == refill || p == probeUp }

// gains is the table of §5.6.1.
var gains = [...]struct{ pacing, window float64 }{ //nolint:gochecknoglobals // A constant table.
	startup:   {2.77, 2},
	drain:     {0.5, 2},
	probeDown: {0.9, 2},
	cruise:    {1, 2},
	refill:    {1, 2},
	probeUp:   {1.25, 2.25},
	probeRTT:  {1, 2}, // probeRTTWindow bounds it
}

const (
	drainRounds      = 3
	leastProbeWait   = 2 * time.Second
	probeWaitSpread  = time.Second
	renoRounds       = 63 // §5.3.3.8.2
	probeRTTDuration = 200 * time.Millisecond
	squeezedRounds   = 3
	longerRoute      = 3 // times the round trip
	risesToRestart   = 3
)

// cycle is one turn of down, cruise, refill and up.
type cycle struct {
	startedAt time.Duration
	wait      time.Duration
	rounds    int
	settling  bool // the SACKs of the last probe are still coming
	feedback  bool // losses now are the probe's doing
	rises     int  // of the rate in this probe, with no queue

	step     int  // by how much the ceiling rises this round
	tooHigh  bool // the last probe ended in loss
	cautious bool // the last probe stopped at the ceiling (§5.3.3.6)
}

type rttProbe struct {
	drained, roundDone bool
	deep               bool // half the pipe was not little enough
	until              time.Duration
}

func (b *bbr) advancePhase(ack *Ack, sample rateSample) {
	if b.cycle.settling && b.round.started {
		b.settleProbe(sample)

		return
	}
	switch b.phase {
	case startup:
		if b.round.started && !sample.appLimited && sample.rate > 0 && !b.plateau.add(sample.rate) && b.plateau.reached() {
			b.enterDrain()
		}
	case drain:
		if ack.InFlight <= max(b.pipe(), b.minPipe()) || b.cycle.rounds > drainRounds {
			b.enterDown(ack.Now)
		}
	case probeDown, cruise:
		if b.timeToProbe(ack.Now) {
			b.enterRefill()
		} else if ack.InFlight <= min(b.ceilingWithHeadroom(), max(b.pipe(), b.minPipe())) {
			b.phase = cruise
		}
	case refill:
		if b.round.started {
			b.enterUp(sample)
		}
	case probeUp:
		b.continueUp(ack, sample)
	case probeRTT:
		b.continueProbeRTT(ack)
	}
}

func (b *bbr) enterStartup() {
	b.phase, b.filledPipe, b.plateau, b.bounds = startup, false, plateau{}, noBounds()
	b.cycle = cycle{}
}

func (b *bbr) enterDrain() { b.phase, b.filledPipe, b.cycle.rounds = drain, true, 0 }

func (b *bbr) enterDown(now time.Duration) {
	b.phase = probeDown
	b.cycle.startedAt, b.cycle.settling = now, true
	b.cycle.wait = leastProbeWait + time.Duration(b.chance()*float64(probeWaitSpread))
	b.cycle.rounds = int(2 * b.chance())
	b.round.tally = tally{}
	b.restartRound()
}

// settleProbe ends the cycle a round after its probe, when the last of its samples is in (§5.5.6).
func (b *bbr) settleProbe(sample rateSample) {
	b.cycle.settling, b.cycle.feedback = false, false
	if !sample.appLimited {
		b.bandwidth.advance()
	}
	if b.cycle.cautious && !b.cycle.tooHigh {
		b.enterRefill()
	}
}

// timeToProbe probes no more often than a Reno flow of this size would cause a loss (§5.3.3.8).
func (b *bbr) timeToProbe(now time.Duration) bool {
	elapsed := now - b.cycle.startedAt
	rounds := min(max(min(b.pipe(), b.window)/b.config.MaxChunk, minPipePackets), renoRounds)

	return elapsed > b.cycle.wait || b.cycle.rounds >= rounds && elapsed >= time.Duration(rounds)*hostDelay
}

func (b *bbr) enterRefill() {
	b.phase = refill
	b.bounds.forgetRecent()
	b.cycle.cautious, b.cycle.settling = false, false
	b.restartRound()
}

func (b *bbr) enterUp(sample rateSample) {
	b.phase, b.plateau = probeUp, plateau{rate: sample.rate}
	b.cycle.feedback, b.cycle.step, b.cycle.rises = true, b.config.MaxChunk, 0
}

// continueUp follows §5.3.3.7.
func (b *bbr) continueUp(ack *Ack, sample rateSample) {
	if b.cycle.tooHigh && ack.PriorInFlight+b.config.MaxChunk > b.bounds.ceiling {
		b.cycle.tooHigh, b.cycle.cautious = false, true
		b.enterDown(ack.Now)

		return
	}
	if !b.round.started {
		return
	}
	b.cycle.step = min(2*b.cycle.step, b.window)
	if !sample.appLimited && b.plateau.add(sample.rate) && !b.queueing() {
		b.cycle.rises++
	}
	switch {
	case b.cycle.rises >= risesToRestart:
		b.enterStartup() // The path has grown a lot, and a quarter more a round is too slow to find out how much.
	case b.atCeiling():
		b.plateau.flatRounds = 0
	case b.plateau.reached():
		b.cycle.tooHigh = false
		b.enterDown(ack.Now)
	}
}

// windowSqueezed reports whether the round trip has outgrown the window, because the route is longer
// or another flow has filled the queue. It is then better measured now than when next due.
func (b *bbr) windowSqueezed() bool {
	round := &b.round.tally

	return b.phase.cycling() && b.round.windowFull && !round.appLimited &&
		round.rate < bbrBeta*b.bandwidth.get() && b.delay.queue() > max(b.delay.min, hostDelay)*3/2
}

func (b *bbr) enterProbeRTT() {
	b.phase, b.probeRTT, b.priorWindow = probeRTT, rttProbe{}, b.window
	b.delay.remeasure()
	b.cycle.settling, b.cycle.feedback, b.cycle.cautious = false, false, false
}

func (b *bbr) probeRTTWindow() int {
	if b.probeRTT.deep {
		return b.minPipe()
	}

	return max(b.volume(b.rate(), b.delay.min)/2, b.minPipe())
}

// continueProbeRTT follows §5.3.4.3.
func (b *bbr) continueProbeRTT(ack *Ack) {
	b.sampler.markLimited(ack.InFlight)
	probe := &b.probeRTT
	switch {
	case probe.drained:
		if probe.roundDone = probe.roundDone || b.round.started; probe.roundDone {
			b.leaveProbeRTTIfDue(ack.Now)
		}
	case ack.InFlight <= b.probeRTTWindow():
		probe.drained, probe.until = true, ack.Now+probeRTTDuration
		if b.delay.min < shortPath {
			probe.until = ack.Now + hostDelay // Half of so small a pipe is nearly a standstill.
		}
		b.restartRound()
	}
}

func (b *bbr) leaveProbeRTTIfDue(now time.Duration) {
	if !b.probeRTT.drained || now < b.probeRTT.until {
		return
	}
	if !b.probeRTT.deep && b.delay.probe > 2*max(b.delay.min, hostDelay) && b.probeRTTWindow() > b.minPipe() {
		// If the rate has just fallen, the queue is still ours, and adopting it would only deepen it.
		b.probeRTT = rttProbe{deep: true}

		return
	}
	if b.delay.probe > longerRoute*max(b.delay.min, hostDelay) {
		b.enterStartup() // What was measured through too small a window says little.
	}
	b.delay.measured(now)
	b.window = max(b.window, b.priorWindow)
	b.bounds.forgetRecent()
	if !b.filledPipe {
		b.phase = startup

		return
	}
	b.enterDown(now)
	b.phase = cruise
}
