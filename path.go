package sctp

import (
	"time"

	"github.com/sctp/sctp/internal/congestion"
)

// path is one way to the peer, with all that is measured of it.
type path struct {
	env        *env
	set        *pathSet
	route      route
	congestion congestion.Controller
	rtt        rttEstimator
	pacer      pacer
	loss       lossDetector
	heartbeat  heartbeat

	inFlight                    int
	lastSent                    instant // of data
	retransmitAt                instant // T3-rtx
	timedOutAt, sourceChangedAt instant
	errors                      int
	state                       PathState
}

func (s *pathSet) newPath(state PathState) *path {
	config := s.settings.congestion
	config.Seed = s.entropy.uint64()
	p := &path{env: s.env, set: s, state: state, congestion: congestion.New(config)}
	p.loss.path = p
	return p
}

func (p *path) rto() time.Duration { return p.rtt.rto(p.env.settings) }

func (p *path) sampleRTT(rtt time.Duration) { p.rtt.sample(rtt, p.env.now, p.env.settings) }

func (p *path) deadline() instant {
	return p.retransmitAt.or(p.loss.deadline()).or(p.heartbeat.dueAt)
}

func (p *path) hasOtherSources() bool { return p.set.sources != nil && len(p.set.sources.locals) > 1 }

func (p *path) setState(state PathState) {
	if p.state != state {
		p.state = state
		p.env.emit(PathEvent{p.route.remote, state})
		p.set.choose()
		p.set.flight.stirred = true
	}
}

// answered records proof that the path and the peer work (RFC 9260 §8.1, §8.2).
func (p *path) answered() {
	if p.set.heard(); p.state == PathActive || !p.stranded() {
		p.errors = 0
		p.setState(PathActive)
	}
}

// timedOut records that something sent on the path went unanswered, and reports whether the
// association lives on. blamePeer counts it against the association too.
func (p *path) timedOut(blamePeer bool) bool {
	e := p.env
	// What left before the source last changed says nothing of the present one. Two timers would
	// otherwise change it there and back for ever.
	sourceTried := p.sourceChangedAt == 0 || e.now.since(p.sourceChangedAt) >= p.rto()
	p.rtt.backOff()
	p.timedOutAt = e.now
	p.errors = min(p.errors, e.settings.maxPathRetransmits) + 1
	// Probes choose among a few sources, but stop at shutdown.
	if p.set.sources != nil && sourceTried && (p.state == PathUnconfirmed || e.state >= stateShutdownSent) {
		p.tryNextSource()
		p.sourceChangedAt = e.now
	}
	switch {
	case p.state == PathUnconfirmed:
	case p.errors > e.settings.maxPathRetransmits:
		p.setState(PathInactive)
	case len(p.set.all) > 1: // RFC 7829 §3.2
		p.setState(PathPotentiallyFailed)
	}
	if p.set.choose(); len(p.set.all) > 1 || p.hasOtherSources() {
		p.set.probeDoubtful()
	}
	if len(p.set.all) > 1 {
		p.probeIfFailed()
	}
	if blamePeer {
		p.set.unanswered()
	}
	return e.state.up()
}

const (
	// pacingQuantum is how far sending may run ahead of its schedule. Timers are no finer than this.
	pacingQuantum = time.Millisecond
	// maxCatchUp bounds the lateness that is made up when a busy host wakes the sender late.
	maxCatchUp = 10 * time.Millisecond
	// idleBurst is how many packets may leave at once after a pause.
	idleBurst = 10
)

// pacer spreads one path's packets over the round trip.
type pacer struct {
	next  instant // when the next packet is due
	burst int     // packets that may still leave unpaced
	// late is how long after it was due the sender last woke; waiting says that it has yet to.
	late    time.Duration
	waiting bool
}

// readyAt returns zero if a packet may leave now.
func (p *pacer) readyAt(now instant) instant {
	if p.burst > 0 || p.next <= now.add(pacingQuantum) {
		return 0
	}
	p.waiting = true
	return p.next
}

// resume is called when sending starts again with nothing in flight. The burst is no more than the
// rate would have sent in the pause.
func (p *pacer) resume(now instant, rate float64, packetSize int) {
	if p.burst = idleBurst; rate > 0 {
		p.burst = int(min(rate*now.since(p.next).Seconds()/float64(packetSize), idleBurst))
	}
}

// sent records a packet. rate is in bytes a second, and zero for no pacing.
func (p *pacer) sent(now instant, bytes int, rate float64, rtt time.Duration) {
	if p.waiting {
		p.late, p.waiting = min(now.since(p.next), rtt/4, maxCatchUp), false
	}
	if p.burst > 0 {
		p.burst--
		p.next = now
	}
	if rate > 0 {
		p.next = max(p.next, now.add(-max(p.late, pacingQuantum))).add(time.Duration(float64(bytes) / rate * float64(time.Second)))
	}
}
