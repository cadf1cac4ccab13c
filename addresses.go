package sctp

import (
	"cmp"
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

// addressState is what an association has only over UDP: its own addresses, and the rules for the
// peer's (RFC 9260 §5.1.2, §5.4, RFC 6951).
type addressState struct {
	core   *core
	locals []localAddress
	// tagTaken reports whether another association on the same sockets has a verification tag.
	tagTaken func(tag) bool
	// changed says that the tag or either end's addresses differ from what the sockets' owner knows.
	changed bool
	sendKey uint16
	// probeAt is when the next unconfirmed address may be probed.
	probeAt instant
	// rebound is the path of the packet in hand, if that came from a new UDP port. refusedBefore is
	// then the count of unauthenticated chunks before it.
	rebound       *path
	refusedBefore uint64

	dynamic bool // both ends have RFC 5061
	asconfAsker
	asconfAnswerer
}

func (a *addressState) addToOffer(init *initChunk) {
	for a.tagTaken(init.tag) {
		init.tag = a.core.entropy.tag()
	}
	init.extensions = append(init.extensions, byte(chunkAuth), byte(chunkAsconf), byte(chunkAsconfAck))
	init.random, init.hmacs = make([]byte, authRandomSize), offeredHMACs
	a.core.entropy.fill(init.random)
	init.authChunks = append([]byte{byte(chunkAsconf), byte(chunkAsconfAck)}, a.core.settings.udp.authChunks...)

	// A lone address is left to the packet's source, which a NAT may rewrite (RFC 6951 §5.7).
	if len(a.locals) > 1 && !a.boundToAll() {
		for _, l := range a.locals {
			if l.usable() {
				init.addresses = append(init.addresses, l.addr.Addr())
			}
		}
	}
	for _, family := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if a.canReach(family) {
			init.addressTypes = be.AppendUint16(init.addressTypes, uint16(addressType(family)))
		}
	}
}

func (a *addressState) boundToAll() bool {
	return slices.ContainsFunc(a.locals, func(l localAddress) bool { return wildcard(l.addr.Addr()) })
}

func (a *addressState) canReach(remote netip.Addr) bool {
	return slices.ContainsFunc(a.locals, func(l localAddress) bool { return l.reaches(remote) })
}

// tailor leaves out of an INIT ACK the addresses of a family that the peer lacks (RFC 9260 §5.1.2).
func (*addressState) tailor(ack, peer *initChunk, from route) {
	if peer.addressTypes == nil {
		return
	}
	supported := map[paramType]bool{addressType(from.remote.Addr()): true}
	for _, addr := range peer.addresses {
		supported[addressType(addr)] = true
	}
	for list := peer.addressTypes; len(list) >= 2; list = list[2:] {
		supported[paramType(be.Uint16(list))] = true
	}
	ack.addresses = slices.DeleteFunc(slices.Clone(ack.addresses), func(addr netip.Addr) bool { return !supported[addressType(addr)] })
}

// faultIn applies RFC 4895 §6.1 and RFC 5061 §6.
func (a *addressState) faultIn(peer *initChunk) (cause, bool) {
	switch {
	case peer.random != nil && len(peer.random) != authRandomSize:
		return violation("RANDOM is not 32 bytes"), true
	case (len(a.core.settings.udp.authChunks) > 0 || peer.supports(chunkAsconf)) && !offersAuth(peer):
		return missingParam(paramRandom), true
	}
	return cause{}, false
}

// acceptable reports whether an address that the peer names, in a packet from source, may be probed.
// A remote peer must not be able to aim packets at this host's own services, or at many hosts.
func (a *addressState) acceptable(addr, source netip.Addr) bool {
	if addr == source {
		return true
	}
	return a.canReach(addr) && !addr.Is4In6() && (addr.IsGlobalUnicast() || (addr.IsLoopback() && source.IsLoopback()))
}

// newIn returns the cause for an INIT that would add addresses to a live association (§5.2.2).
func (a *addressState) newIn(peer *initChunk, from route) (cause, bool) {
	why := cause{code: causeNewAddresses}
	for _, addr := range append([]netip.Addr{from.remote.Addr()}, peer.addresses...) {
		if a.acceptable(addr, from.remote.Addr()) && a.core.paths.find(addr) == nil && !a.full() {
			why.info = appendAddressParam(why.info, addr)
		}
	}
	return why, why.info != nil
}

func (a *addressState) full() bool {
	return len(a.core.paths.all) >= cmp.Or(a.core.settings.udp.policy.MaxAddresses, maxAddresses)
}

// addPath returns the path to an address, making it if need be.
func (a *addressState) addPath(remote netip.AddrPort, state PathState) *path {
	paths := &a.core.paths
	p := paths.find(remote.Addr())
	if p != nil {
		return p
	}
	if p = paths.find(netip.Addr{}); p == nil { // the first takes the place of the nameless one
		p = newPath(a.core, route{}, state)
		paths.all = append(paths.all, p)
	}
	p.route, p.state, a.changed = route{a.sourceFor(remote.Addr()), remote}, state, true
	return p
}

// learn takes the peer's addresses and keys from its INIT or INIT ACK, which came from source.
func (a *addressState) learn(local, peer *initChunk, source netip.AddrPort) {
	c := a.core
	// A peer on a wildcard socket may answer from an address that we did not ask. That one has yet to
	// be confirmed, so ours stay.
	if answering := a.addPath(source, PathUnconfirmed); answering.state != PathUnconfirmed {
		a.settleOn(answering, peer.addresses)
	}
	for _, addr := range peer.addresses {
		if a.acceptable(addr, source.Addr()) && !a.full() {
			a.addPath(netip.AddrPortFrom(addr, source.Port()), PathUnconfirmed)
		}
	}
	if p := c.paths.find(peer.primary); p != nil && c.settings.udp.policy.SetPrimary { // RFC 5061 §5.4
		c.paths.primary = p
	}

	c.auth, c.agreed.maxPacket = newAuthenticator(c, local, peer), c.settings.mtu&^3
	if c.auth != nil && c.auth.signsRoutinely() {
		c.agreed.maxPacket -= maxAuthSize
	}
}

// settleOn carries on the handshake on the path that answered. Of the other addresses that the user
// gave, it drops those that the peer does not list, and avoids those that were silent.
func (a *addressState) settleOn(answering *path, listed []netip.Addr) {
	paths := &a.core.paths
	for _, p := range paths.all {
		switch {
		case p == answering:
		case !slices.Contains(listed, p.route.remote.Addr()):
			a.removePath(p)
		case p.rtt.backoffs > 0:
			p.state, p.errors = PathPotentiallyFailed, 1
		}
	}
	paths.current = answering
}

// learnFromCookie confirms only the address to which the cookie was sent (RFC 9260 §5.4).
func (a *addressState) learnFromCookie(state *cookie, from route) {
	source := netip.AddrPortFrom(state.sentTo.WithZone(from.remote.Addr().Zone()), from.remote.Port())
	if listed := state.local.addresses; listed != nil {
		a.locals = slices.DeleteFunc(a.locals, func(l localAddress) bool { return !slices.Contains(listed, l.addr.Addr()) })
	}
	p := a.addPath(source, PathActive)
	if p.state = PathActive; source == from.remote {
		p.route = from
	}
	a.learn(&state.local, &state.peer, source)
}

// admitCookie checks the AUTH ahead of a COOKIE ECHO, if we asked for one (RFC 4895 §6.3).
func (a *addressState) admitCookie(state *cookie, chunks []byte, from route) bool {
	c := a.core
	if c.state.up() && c.paths.find(from.remote.Addr()) == nil {
		c.foreign("a cookie from an address that is not the peer's")
		return false
	}
	// A peer that has restarted signs with the keys of the new handshake, which the cookie has.
	auth := newAuthenticator(c, &state.local, &state.peer)
	if auth == nil || !auth.required.has(chunkCookieEcho) {
		return true
	}
	first, _ := cutChunk(chunks)
	if first.kind() != chunkAuth {
		c.drop(&c.stats.Drops.Unauthenticated, "a cookie that came without AUTH")
		return false
	}
	return auth.verify(first, chunks)
}

func (a *addressState) establish(local, peer *initChunk) {
	a.failAll(ErrAssociationRestarted)
	a.dynamic = a.core.auth != nil && peer.supports(chunkAsconf) && peer.supports(chunkAsconfAck)
	a.asconfAsker, a.asconfAnswerer = asconfAsker{next: requestSeq(local.tsn)}, asconfAnswerer{expected: requestSeq(peer.tsn)}
	a.changed = true
	a.core.paths.choose()
}

func (a *addressState) local(addr netip.Addr) *localAddress {
	for i := range a.locals {
		if a.locals[i].addr.Addr() == addr {
			return &a.locals[i]
		}
	}
	return nil
}

// admit checks the addresses of a packet whose tag is right.
func (a *addressState) admit(chunks []byte, from route) bool {
	c := a.core
	switch to, p := a.local(from.local.Addr()), c.paths.find(from.remote.Addr()); {
	case to == nil, !to.usable() && findChunk(chunks, chunkAbort) != nil: // RFC 5061 §5.3.1
	case p != nil && p.route.remote != from.remote:
		a.rebound, a.refusedBefore = p, c.stats.Drops.Unauthenticated
		return true
	case p != nil, c.state == stateCookieWait, a.namesUs(chunks):
		return true
	}
	// No ABORT: one that was delayed would end the association if the address were added again.
	c.foreign("a packet between addresses that are not the association's")
	return false
}

// afterPacket follows the peer's UDP port (RFC 6951 §5.4), unless the packet failed authentication.
func (a *addressState) afterPacket(from route) {
	if a.rebound != nil && a.core.stats.Drops.Unauthenticated == a.refusedBefore {
		a.rebound.route.remote, a.changed = from.remote, true
	}
	a.rebound = nil
	a.sendAnswers(from)
}

func (a *addressState) removePath(p *path) {
	c, paths := a.core, &a.core.paths
	p.loss.loseAll()
	c.sender.sortLost()
	paths.all, a.changed = slices.DeleteFunc(slices.Clone(paths.all), func(other *path) bool { return other == p }), true
	if paths.primary == p { // RFC 5061 F12
		paths.primary = paths.all[0]
		for _, other := range paths.all {
			if other.betterThan(paths.primary) {
				paths.primary = other
			}
		}
	}
	if paths.choose(); c.sender.chunks.Len() > 0 {
		paths.current.retransmitAt = paths.current.retransmitAt.or(c.now.add(paths.current.rto()))
	}
}
