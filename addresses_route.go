package sctp

import (
	"math/bits"
	"net/netip"
	"slices"
)

// maxProbeSources bounds the local addresses from which a failed path is probed at once.
const maxProbeSources = 3

// sourceFor picks the local address that looks nearest to a remote one.
func (a *addressState) sourceFor(remote netip.Addr) (best netip.AddrPort) {
	longest := -1
	for _, l := range a.locals {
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

// tryNextSource moves a path that has timed out to the next local address, in case the fault is at
// this end (RFC 9260 §6.4.1).
func (a *addressState) tryNextSource(p *path) {
	if sources := a.sourcesFor(p); len(sources) > 1 {
		p.route.local = sources[1]
	}
}

// usableRoute replaces a source that may not be used now. With none left, the result has no source,
// and the packet is lost.
func (a *addressState) usableRoute(r route) route {
	if l := a.local(r.local.Addr()); l == nil || !l.usable() {
		r.local = a.sourceFor(r.remote.Addr())
	}
	return r
}

// canSend reports whether anything but an ASCONF or a probe may leave on a path.
func (a *addressState) canSend(p *path) bool {
	return p.state != PathUnconfirmed && a.usableRoute(p.route).local.Port() != 0
}

// sourcesFor returns the local addresses that can reach a path, its own first.
func (a *addressState) sourcesFor(p *path) (sources []netip.AddrPort) {
	for _, l := range a.locals {
		if l.usable() && l.reaches(p.route.remote.Addr()) {
			sources = append(sources, l.addr)
		}
	}
	at := max(slices.Index(sources, p.route.local), 0)
	return slices.Concat(sources[at:], sources[:at])
}

// controlRoute returns the route of a control packet. It has no source if the packet may not leave:
// an address that is not confirmed gets only probes and their like (RFC 9260 §5.4, RFC 5061 F1), and
// one that was deleted gets nothing (F13).
func (a *addressState) controlRoute(packet *controlPacket) route {
	kind, p := chunk(packet.chunks).kind(), a.core.paths.find(packet.to.remote.Addr())
	switch {
	case kind == chunkAsconfAck && a.isAdding(packet.to.local.Addr()) && a.usableRoute(packet.to).local.Port() == 0:
		// Both ends are swapping their only address. The peer has sent to our new one, so it knows it.
		return packet.to
	case packet.bare, kind == chunkAsconfAck:
	case p != nil && packet.anySource && a.isAdding(packet.to.local.Addr()) && a.sourcesFor(p) == nil:
		return packet.to // no probe can confirm the path until this ASCONF has been answered
	case p == nil, p.state == PathUnconfirmed && kind != chunkHeartbeat && kind != chunkHeartbeatAck:
		return route{}
	case packet.anySource:
		return packet.to
	}
	return a.usableRoute(packet.to)
}

func (a *addressState) isAdding(addr netip.Addr) bool {
	l := a.local(addr)
	return l != nil && l.state == localAdding
}

// mayProbe lets one probe an RTO go to unconfirmed addresses, whatever their number, so that a peer
// cannot aim a stream of them at others (RFC 9260 §5.4, HB.Max.Burst). The least tried goes first.
// If it is not this path's turn, its timer is set for the next.
func (a *addressState) mayProbe(p *path) bool {
	c := a.core
	next := c.now.add(c.paths.current.rto())
	switch {
	case c.now < a.probeAt:
		p.heartbeat.dueAt = a.probeAt
	case slices.ContainsFunc(c.paths.all, func(other *path) bool {
		return other.state == PathUnconfirmed && other.errors < p.errors && other.heartbeat.dueAt.due(c.now)
	}):
		p.heartbeat.dueAt = next
	default:
		a.probeAt = next
		return true
	}
	return false
}

// onProbeAnswered keeps the local address that the answer came to, since that one works both ways.
func (a *addressState) onProbeAnswered(p *path) {
	c := a.core
	l := a.local(c.paths.heardFrom.local.Addr())
	if l != nil && l.addr != p.route.local && l.usable() && l.reaches(p.route.remote.Addr()) {
		p.route.local = l.addr
		a.rescueFlight(p)
	}
	for _, other := range c.paths.all {
		if other != p && other.state != PathActive {
			a.rescueFlight(other)
		}
	}
	if p.state == PathUnconfirmed {
		a.probeAt, a.changed = 0, true
		c.paths.probeDoubtful()
	}
}

// rescueFlight sends again at once what is in flight on a route that has been timing out, now that
// another is known to work. Its timer would be slow, and would blame the new route.
func (a *addressState) rescueFlight(p *path) {
	if p.errors > 0 && p.inFlight > 0 {
		p.loss.loseAll()
		a.core.sender.sortLost()
	}
}

// stranded reports whether no local address of the path's family stays.
func (p *path) stranded() bool {
	a := p.core.addresses
	return a != nil && !slices.ContainsFunc(a.locals, func(l localAddress) bool {
		return l.state != localRemoving && l.reaches(p.route.remote.Addr())
	})
}

// abandonUnreachable takes paths out of use when the last local address of their family goes.
func (a *addressState) abandonUnreachable() {
	for _, p := range a.core.paths.all {
		if p.state != PathUnconfirmed && p.stranded() {
			p.errors = a.core.settings.maxPathRetransmits + 1
			p.setState(PathInactive)
			p.probeNow()
		}
	}
}

// reachesPeer reports whether the peer has an address of the same family as a local one.
func (a *addressState) reachesPeer(local netip.Addr) bool {
	return slices.ContainsFunc(a.core.paths.all, func(p *path) bool { return p.route.remote.Addr().Is4() == local.Is4() })
}
