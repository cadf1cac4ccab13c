package sctp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
)

// udpTransport is one association's share of an endpoint. The endpoint's lock guards it.
type udpTransport struct {
	endpoint *endpoint
	owner    *Association
	sockets  map[netip.AddrPort]*socket
	tag      tag
	peers    []peerKey
	closed   bool
}

// newMember returns an association that has not started, on sockets that the caller holds.
func (e *endpoint) newMember(sockets []*socket, clock clock, random entropy) *Association {
	a := newAssociation(e.settings, clock, random)
	t := &udpTransport{endpoint: e, owner: a, sockets: map[netip.AddrPort]*socket{}}
	state := &addressState{core: &a.core, tagTaken: e.tagTaken, sendKey: e.settings.udp.sendKey}
	for _, s := range sockets {
		t.sockets[s.addr] = e.holdOpen(s.addr)
		state.locals = append(state.locals, localAddress{addr: s.addr})
	}
	a.transport, a.core.addresses = t, state
	return a
}

// write sends each run of packets with one route in one call.
func (t *udpTransport) write(out *outbox) (failure error) {
	for packets, routes := out.packets, out.routes; len(packets) > 0; {
		n := 1
		for n < len(routes) && routes[n] == routes[0] {
			n++
		}
		t.endpoint.mu.RLock()
		s := t.sockets[routes[0].local]
		t.endpoint.mu.RUnlock()
		if s != nil {
			failure = cmp.Or(s.WritePackets(packets[:n], routes[0].remote), failure)
		}
		packets, routes = packets[n:], routes[n:]
	}
	return failure
}

// follow brings the endpoint into line with the association's tag and addresses.
func (t *udpTransport) follow(c *core) {
	e := t.endpoint
	var unused []*socket
	e.mu.Lock()
	if !t.closed {
		t.unregister()
		t.tag, e.byTag[c.agreed.localTag] = c.agreed.localTag, t.owner
		for _, p := range c.paths.all {
			key := peerKey{p.route.remote, c.agreed.header.destination, c.agreed.header.source}
			// An address that is merely claimed must not take its true owner's handshake.
			if p.state != PathUnconfirmed && e.byPeer[key] == nil {
				t.peers, e.byPeer[key] = append(t.peers, key), t.owner
			}
		}
		unused = t.holdOnly(c.addresses)
	}
	e.mu.Unlock()
	_ = e.release(unused...) // the address is out of use whatever Close says
}

func (t *udpTransport) holdOnly(state *addressState) (unused []*socket) {
	for _, l := range state.locals {
		if s := t.endpoint.sockets[l.addr]; s != nil && t.sockets[l.addr] == nil {
			s.holds++
			t.sockets[l.addr] = s
		}
	}
	for addr, s := range t.sockets {
		if state.local(addr.Addr()) == nil {
			unused = append(unused, s)
			delete(t.sockets, addr)
		}
	}
	return unused
}

func (t *udpTransport) unregister() {
	if t.endpoint.byTag[t.tag] == t.owner {
		delete(t.endpoint.byTag, t.tag)
	}
	for _, key := range t.peers {
		delete(t.endpoint.byPeer, key)
	}
	t.peers = nil
}

func (t *udpTransport) close(bool) error {
	t.endpoint.mu.Lock()
	t.unregister()
	held := slices.Collect(maps.Values(t.sockets))
	t.sockets, t.closed = nil, true
	t.endpoint.mu.Unlock()
	return t.endpoint.release(held...)
}
