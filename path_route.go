package sctp

import (
	"math/bits"
	"net/netip"
	"slices"
)

type localState uint8

const (
	localActive   localState = iota
	localAdding              // not a source until the peer has agreed (RFC 5061 F1)
	localLeaving             // its removal waits to be sent
	localRemoving            // no longer a source, but still a destination (F4)
)

type localAddress struct {
	addr  netip.AddrPort
	state localState
}

func (l localAddress) usable() bool { return l.state == localActive || l.state == localLeaving }

// reaches reports whether a socket on this address can send to remote. The zero address stands for
// a socket that takes both families.
func (l localAddress) reaches(remote netip.Addr) bool {
	return !l.addr.Addr().IsValid() || l.addr.Addr().Is4() == remote.Is4()
}

func wildcard(addr netip.Addr) bool { return !addr.IsValid() || addr.IsUnspecified() }

// sourceSet is our own addresses, which an association has only over UDP.
type sourceSet struct {
	locals []localAddress
	// changed says that the tag or either end's addresses differ from what the sockets' owner knows.
	changed bool
	// probeAt is when the next unconfirmed address may be probed.
	probeAt instant
}

// maxProbeSources bounds the local addresses from which a failed path is probed at once.
const maxProbeSources = 3

func (s *sourceSet) boundToAll() bool {
	return slices.ContainsFunc(s.locals, func(l localAddress) bool { return wildcard(l.addr.Addr()) })
}

func (s *sourceSet) canReach(remote netip.Addr) bool {
	return slices.ContainsFunc(s.locals, func(l localAddress) bool { return l.reaches(remote) })
}

func (s *sourceSet) local(addr netip.Addr) *localAddress {
	for i := range s.locals {
		if s.locals[i].addr.Addr() == addr {
			return &s.locals[i]
		}
	}
	return nil
}

func (s *sourceSet) isAdding(addr netip.Addr) bool {
	l := s.local(addr)
	return l != nil && l.state == localAdding
}

// sourceFor picks the local address that looks nearest to a remote one.
func (s *sourceSet) sourceFor(remote netip.Addr) (best netip.AddrPort) {
	longest := -1
	for _, l := range s.locals {
		if shared := sharedBits(l.addr.Addr(), remote); l.usable() && l.reaches(remote) && shared > longest {
			best, longest = l.addr, shared
		}
	}
	return best
}

func sharedBits(a, b netip.Addr) int {
	x, y := a.As16(), b.As16()
	if high := be.Uint64(x[:]) ^ be.Uint64(y[:]); high != 0 {
		return bits.LeadingZeros64(high)
	}
	return 64 + bits.LeadingZeros64(be.Uint64(x[8:])^be.Uint64(y[8:]))
}

// usableRoute replaces a source that may not be used now. With none left, the result has no source,
// and the packet is lost.
func (s *sourceSet) usableRoute(r route) route {
	if l := s.local(r.local.Addr()); l == nil || !l.usable() {
		r.local = s.sourceFor(r.remote.Addr())
	}
	return r
}

// sources returns the local addresses that can reach the path, its own first.
func (p *path) sources() (sources []netip.AddrPort) {
	for _, l := range p.set.sources.locals {
		if l.usable() && l.reaches(p.route.remote.Addr()) {
			sources = append(sources, l.addr)
		}
	}
	at := max(slices.Index(sources, p.route.local), 0)
	return slices.Concat(sources[at:], sources[:at])
}

// tryNextSource moves a path that has timed out to the next local address, in case the fault is at
// this end (RFC 9260 §6.4.1).
func (p *path) tryNextSource() {
	if sources := p.sources(); len(sources) > 1 {
		p.route.local = sources[1]
	}
}

// canSend reports whether anything but an ASCONF or a probe may leave on the path.
func (p *path) canSend() bool {
	return p.state != PathUnconfirmed && p.set.sources.usableRoute(p.route).local.Port() != 0
}

// controlRoute returns the route of a control packet. It has no source if the packet may not leave:
// an address that is not confirmed gets only probes and their like (RFC 9260 §5.4, RFC 5061 F1), and
// one that was deleted gets nothing (F13).
func (s *pathSet) controlRoute(packet *controlPacket) route {
	kind, p, usable := chunk(packet.chunks).kind(), s.find(packet.to.remote.Addr()), s.sources.usableRoute(packet.to)
	switch {
	case kind == chunkAsconfAck && usable.local.Port() == 0:
		// Both ends are swapping their only address. The peer knows the one to which it has just sent.
		return packet.to
	case packet.bare, kind == chunkAsconfAck:
	case p != nil && packet.anySource && s.sources.isAdding(packet.to.local.Addr()) && p.sources() == nil:
		return packet.to // no probe can confirm the path until this ASCONF has been answered
	case p == nil, p.state == PathUnconfirmed && kind != chunkHeartbeat && kind != chunkHeartbeatAck:
		return route{}
	case packet.anySource:
		return packet.to
	}
	return usable
}

// mayProbe lets one probe an RTO go to unconfirmed addresses, whatever their number, so that a peer
// cannot aim a stream of them at others (RFC 9260 §5.4, HB.Max.Burst). The least tried goes first.
// If it is not this path's turn, its timer is set for the next.
func (p *path) mayProbe() bool {
	s := p.set
	next := s.now.add(s.current.rto())
	switch {
	case s.now < s.sources.probeAt:
		p.heartbeat.dueAt = s.sources.probeAt
	case slices.ContainsFunc(s.all, func(other *path) bool {
		return other.state == PathUnconfirmed && other.errors < p.errors && other.heartbeat.dueAt.due(s.now)
	}):
		p.heartbeat.dueAt = next
	default:
		s.sources.probeAt = next
		return true
	}
	return false
}

// onProbeAnswered keeps the local address that the answer came to, since that one works both ways.
func (p *path) onProbeAnswered() {
	s := p.set
	l := s.sources.local(s.heardFrom.local.Addr())
	if l != nil && l.addr != p.route.local && l.usable() && l.reaches(p.route.remote.Addr()) {
		p.route.local = l.addr
		p.rescueFlight()
	}
	for _, other := range s.all {
		if other != p && other.state != PathActive {
			other.rescueFlight()
		}
	}
	if p.state == PathUnconfirmed {
		s.sources.probeAt, s.sources.changed = 0, true
		s.probeDoubtful()
	}
}

// rescueFlight sends again at once what is in flight on a route that has been timing out, now that
// another is known to work. Its timer would be slow, and would blame the new route.
func (p *path) rescueFlight() {
	if p.errors > 0 && p.inFlight > 0 {
		p.loss.loseAll()
		p.set.flight.sortLost()
	}
}

// stranded reports whether no local address of the path's family stays.
func (p *path) stranded() bool {
	sources := p.set.sources
	return sources != nil && !slices.ContainsFunc(sources.locals, func(l localAddress) bool {
		return l.state != localRemoving && l.reaches(p.route.remote.Addr())
	})
}

// abandonUnreachable takes paths out of use when the last local address of their family goes.
func (s *pathSet) abandonUnreachable() {
	for _, p := range s.all {
		if p.state != PathUnconfirmed && p.stranded() {
			p.errors = s.settings.maxPathRetransmits + 1
			p.setState(PathInactive)
			p.probeNow()
		}
	}
}

// rescueStranded is called when the peer has answered a change. It discards what arrives later from a
// deleted address, and on a path that has no source left only the timer would notice.
func (s *pathSet) rescueStranded() {
	for _, p := range s.all {
		if p.stranded() {
			p.rescueFlight()
		}
	}
}

// reachable reports whether the peer has an address of the same family as a local one.
func (s *pathSet) reachable(local netip.Addr) bool {
	return slices.ContainsFunc(s.all, func(p *path) bool { return p.route.remote.Addr().Is4() == local.Is4() })
}
