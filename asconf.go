package sctp

import (
	"cmp"
	"net/netip"
	"slices"
)

// addressState is the procedures that an association has only over UDP: the rules for the peer's
// addresses (RFC 9260 §5.1.2, §5.4, RFC 6951), AUTH (RFC 4895), and changes of address (RFC 5061).
type addressState struct {
	*env
	sourceSet
	paths *pathSet

	// tagTaken reports whether another association on the same sockets has a verification tag.
	tagTaken func(tag) bool
	auth     *authenticator // nil if the peer lacks AUTH
	sendKey  uint16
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
		init.tag = a.entropy.tag()
	}
	init.extensions = append(init.extensions, byte(chunkAuth), byte(chunkAsconf), byte(chunkAsconfAck))
	init.random, init.hmacs = make([]byte, authRandomSize), offeredHMACs
	a.entropy.fill(init.random)
	init.authChunks = append([]byte{byte(chunkAsconf), byte(chunkAsconfAck)}, a.settings.udp.authChunks...)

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
	case (len(a.settings.udp.authChunks) > 0 || peer.supports(chunkAsconf)) && !offersAuth(peer):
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
		if a.acceptable(addr, from.remote.Addr()) && a.paths.find(addr) == nil && !a.full() {
			why.info = appendAddressParam(why.info, addr)
		}
	}
	return why, why.info != nil
}

func (a *addressState) full() bool {
	return len(a.paths.all) >= cmp.Or(a.settings.udp.policy.MaxAddresses, maxAddresses)
}

// learn takes the peer's addresses and keys from its INIT or INIT ACK, which came from source.
func (a *addressState) learn(local, peer *initChunk, source netip.AddrPort) {
	// A peer on a wildcard socket may answer from an address that we did not ask. That one has yet to
	// be confirmed, so ours stay.
	if answering := a.paths.add(source, PathUnconfirmed); answering.state != PathUnconfirmed {
		a.settleOn(answering, peer.addresses)
	}
	for _, addr := range peer.addresses {
		if a.acceptable(addr, source.Addr()) && !a.full() {
			a.paths.add(netip.AddrPortFrom(addr, source.Port()), PathUnconfirmed)
		}
	}
	if p := a.paths.find(peer.primary); p != nil && a.settings.udp.policy.SetPrimary { // RFC 5061 §5.4
		a.paths.primary = p
	}

	a.auth, a.agreed.maxPacket = newAuthenticator(a.settings.udp.authKeys, local, peer), a.settings.mtu&^3
	if a.auth != nil && a.auth.signsRoutinely() {
		a.agreed.maxPacket -= maxAuthSize
	}
}

// settleOn carries on the handshake on the path that answered. Of the other addresses that the user
// gave, it drops those that the peer does not list, and avoids those that were silent.
func (a *addressState) settleOn(answering *path, listed []netip.Addr) {
	paths := a.paths
	for _, p := range paths.all {
		switch {
		case p == answering:
		case !slices.Contains(listed, p.route.remote.Addr()):
			a.paths.remove(p)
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
	p := a.paths.add(source, PathActive)
	if p.state = PathActive; source == from.remote {
		p.route = from
	}
	a.learn(&state.local, &state.peer, source)
}

// admitCookie checks the AUTH ahead of a COOKIE ECHO, if we asked for one (RFC 4895 §6.3).
func (a *addressState) admitCookie(state *cookie, chunks []byte, from route) bool {
	if a.state.up() && a.paths.find(from.remote.Addr()) == nil {
		a.foreign("a cookie from an address that is not the peer's")
		return false
	}
	// A peer that has restarted signs with the keys of the new handshake, which the cookie has.
	auth := newAuthenticator(a.settings.udp.authKeys, &state.local, &state.peer)
	if auth == nil || !auth.required.has(chunkCookieEcho) {
		return true
	}
	first, _ := cutChunk(chunks)
	if first.kind() != chunkAuth {
		a.drop(&a.stats.Drops.Unauthenticated, "a cookie that came without AUTH")
		return false
	}
	return a.authentic(auth, first, chunks)
}

// authentic checks an AUTH chunk against the rest of its packet, which begins with it (RFC 4895 §6.3).
func (a *addressState) authentic(auth *authenticator, raw chunk, signed []byte) bool {
	if len(raw) < authHeaderSize {
		a.malformed("an AUTH shorter than its header")
		return false
	}
	choice := authChoice{be.Uint16(raw[4:]), hmacID(be.Uint16(raw[6:]))}
	known := choice.hmac.hash() != nil
	if known && auth.verify(raw, choice, signed) {
		return true
	}
	if !known && a.state.up() {
		a.paths.sendError(cause{causeUnsupportedHMAC, raw[6:authHeaderSize]})
	}
	a.drop(&a.stats.Drops.Unauthenticated, "chunks behind an AUTH that is not valid")
	return false
}

// retag takes the keys and numbers that go with a new tag of the peer's (RFC 4895 §6.1).
func (a *addressState) retag(state *cookie) {
	if a.auth != nil && offersAuth(&state.peer) {
		a.auth, a.expected = newAuthenticator(a.settings.udp.authKeys, &state.local, &state.peer), requestSeq(state.peer.tsn)
	}
}

func (a *addressState) establish(local, peer *initChunk) {
	a.failAll(ErrAssociationRestarted)
	a.dynamic = a.auth != nil && peer.supports(chunkAsconf) && peer.supports(chunkAsconfAck)
	a.asconfAsker, a.asconfAnswerer = asconfAsker{next: requestSeq(local.tsn)}, asconfAnswerer{expected: requestSeq(peer.tsn)}
	a.changed = true
	a.paths.choose()
}

// admit checks the addresses of a packet whose tag is right.
func (a *addressState) admit(chunks []byte, from route) bool {
	switch to, p := a.local(from.local.Addr()), a.paths.find(from.remote.Addr()); {
	case to == nil, !to.usable() && findChunk(chunks, chunkAbort) != nil: // RFC 5061 §5.3.1
	case p != nil && p.route.remote != from.remote:
		a.rebound, a.refusedBefore = p, a.stats.Drops.Unauthenticated
		return true
	case p != nil, a.state == stateCookieWait, a.namesUs(chunks):
		return true
	}
	// No ABORT: one that was delayed would end the association if the address were added again.
	a.foreign("a packet between addresses that are not the association's")
	return false
}

// afterPacket follows the peer's UDP port (RFC 6951 §5.4), unless the packet failed authentication.
func (a *addressState) afterPacket(from route) {
	if a.rebound != nil && a.stats.Drops.Unauthenticated == a.refusedBefore {
		a.rebound.route.remote, a.changed = from.remote, true
	}
	a.rebound = nil
	a.sendAnswers(from)
}
