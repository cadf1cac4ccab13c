package sctp

import (
	"time"

	"github.com/sctp/sctp/internal/congestion"
)

// PathState says whether one of the peer's addresses can carry data.
type PathState uint8

// The states of a path.
const (
	// PathUnconfirmed has not yet answered a heartbeat, and gets no data (RFC 9260 §5.4).
	PathUnconfirmed PathState = iota
	// PathActive answers.
	PathActive
	// PathPotentiallyFailed has just timed out, and is avoided if there is another (RFC 7829).
	PathPotentiallyFailed
	// PathInactive has timed out many times in a row.
	PathInactive
)

// String returns the state in words.
func (s PathState) String() string {
	return enumName(s, "unconfirmed", "active", "potentially failed", "inactive")
}

// path is one way to the peer, with all that is measured of it.
type path struct {
	core       *core
	route      route
	congestion congestion.Controller
	rtt        rttEstimator
	pacer      pacer
	loss       lossDetector
	heartbeat  heartbeat

	inFlight     int
	lastSent     instant // of data
	retransmitAt instant // T3-rtx
	timedOutAt   instant
	errors       int
	state        PathState
}

func newPath(c *core, to route, state PathState) *path {
	config := c.settings.congestion
	config.Seed = c.entropy.uint64()
	p := &path{core: c, route: to, state: state, congestion: congestion.New(config)}
	p.loss.path = p
	return p
}

func (p *path) rto() time.Duration { return p.rtt.rto(p.core.settings) }

func (p *path) sampleRTT(rtt time.Duration) { p.rtt.sample(rtt, p.core.now, p.core.settings) }

func (p *path) deadline() instant {
	return p.retransmitAt.or(p.loss.deadline()).or(p.heartbeat.dueAt)
}

func (p *path) hasOtherSources() bool {
	return p.core.addresses != nil && len(p.core.addresses.locals) > 1
}

func (p *path) setState(state PathState) {
	if p.state != state {
		p.state = state
		p.core.emit(PathEvent{p.route.remote, state})
		p.core.paths.choose()
		p.core.sender.unblock()
	}
}

// answered records proof that the path and the peer work (RFC 9260 §8.1, §8.2).
func (p *path) answered() {
	if p.core.paths.heard(); p.state == PathActive || !p.stranded() {
		p.errors = 0
		p.setState(PathActive)
	}
}

// timedOut records that something sent on the path went unanswered, and reports whether the
// association lives on. blamePeer counts it against the association too.
func (p *path) timedOut(blamePeer bool) bool {
	c := p.core
	p.rtt.backOff()
	p.timedOutAt = c.now
	p.errors = min(p.errors, c.settings.maxPathRetransmits) + 1
	// Probes choose among a few sources, but stop at shutdown.
	if c.addresses != nil && (p.state == PathUnconfirmed || c.state >= stateShutdownSent) {
		c.addresses.tryNextSource(p)
	}
	switch {
	case p.state == PathUnconfirmed:
	case p.errors > c.settings.maxPathRetransmits:
		p.setState(PathInactive)
	case len(c.paths.all) > 1: // RFC 7829 §3.2
		p.setState(PathPotentiallyFailed)
	}
	if c.paths.choose(); len(c.paths.all) > 1 || p.hasOtherSources() {
		c.paths.probeDoubtful()
	}
	if len(c.paths.all) > 1 {
		p.probeIfFailed()
	}
	if blamePeer {
		c.paths.unanswered()
	}
	return c.state.up()
}
