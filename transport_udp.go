package sctp

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sctp/sctp/internal/udpsock"
)

// endpoint is a set of UDP sockets with one port, and the associations that share them (RFC 6951).
// Its lock is taken inside an association's, never the other way round.
type endpoint struct {
	settings *settings
	port     uint16
	// listener gets the packets that belong to no association. It is nil for Dial.
	listener *Listener

	mu      sync.RWMutex
	sockets map[netip.AddrPort]*socket
	byTag   map[tag]*Association
	byPeer  map[peerKey]*Association
	// opening puts the opening and closing of sockets in order, so that an address is never bound twice.
	opening sync.Mutex
}

// peerKey tells peers apart when their packets do not carry our tag. It includes the UDP port,
// since programs on one host each have their own SCTP ports.
type peerKey struct {
	remote              netip.AddrPort
	source, destination uint16
}

// socket stays open for as long as a listener or an association holds it.
type socket struct {
	*udpsock.Socket
	addr   netip.AddrPort
	holds  int
	failed atomic.Bool
}

func newEndpoint(s *settings) (*endpoint, error) {
	switch {
	case s.conn != nil:
		return nil, errors.New("sctp: WithNetConn: the option is not for Dial and Listen")
	case s.snap != nil:
		return nil, errors.New("sctp: WithSNAP: the option is not for Dial and Listen")
	case s.acceptZeroChecksum:
		return nil, errors.New("sctp: WithEnableZeroChecksum: the option is only for use over DTLS")
	}
	s.overUDP()
	return &endpoint{
		settings: s, sockets: map[netip.AddrPort]*socket{}, byTag: map[tag]*Association{}, byPeer: map[peerKey]*Association{},
	}, nil
}

// bind opens the first sockets, all on one port, and holds each once.
func (e *endpoint) bind(local []netip.AddrPort) (held []*socket, err error) {
	if len(local) == 0 {
		local = []netip.AddrPort{{}}
	}
	if len(local) > maxAddresses {
		return nil, fmt.Errorf("sctp: more than %d local addresses", maxAddresses)
	}
	for _, addr := range local {
		if e.port != 0 && addr.Port() != 0 && addr.Port() != e.port {
			return nil, errors.New("sctp: the local addresses must have one UDP port")
		}
		e.port = max(e.port, addr.Port())
	}
	// A port that the system picked for the first address may be taken on the next.
	const tries = 8
	for try, given := 1, e.port; ; try++ {
		if held, err = e.bindAll(local); err == nil || given != 0 || len(local) == 1 || try == tries {
			return held, err
		}
		e.port = 0
	}
}

func (e *endpoint) bindAll(local []netip.AddrPort) (held []*socket, err error) {
	for _, addr := range local {
		s, err := e.hold(netip.AddrPortFrom(addr.Addr().Unmap(), e.port))
		if err != nil {
			return nil, errors.Join(err, e.release(held...))
		}
		if e.port = s.addr.Port(); slices.Contains(held, s) {
			_ = e.release(s) // the same address twice; the first hold keeps it open
		} else {
			held = append(held, s)
		}
	}
	return held, nil
}

func (e *endpoint) hold(addr netip.AddrPort) (*socket, error) {
	e.opening.Lock()
	defer e.opening.Unlock()
	if s := e.holdOpen(addr); s != nil {
		return s, nil
	}
	opened, err := e.open(addr)
	if err != nil {
		return nil, fmt.Errorf("sctp: %w", err)
	}
	s := &socket{Socket: opened, addr: netip.AddrPortFrom(addr.Addr(), opened.LocalAddr().Port()), holds: 1}
	e.mu.Lock()
	e.sockets[s.addr] = s
	e.mu.Unlock()
	go e.readLoop(s)
	return s, nil
}

func (e *endpoint) holdOpen(addr netip.AddrPort) *socket {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.sockets[addr]
	if s != nil {
		s.holds++
	}
	return s
}

func (e *endpoint) open(addr netip.AddrPort) (*udpsock.Socket, error) {
	listen := e.settings.udp.listen
	if listen == nil {
		return udpsock.Listen(addr)
	}
	conn, err := listen(addr)
	if err != nil {
		return nil, err
	}
	if udp, ok := conn.(*net.UDPConn); ok {
		return udpsock.Adopt(udp), nil
	}
	return udpsock.Wrap(conn), nil
}

func (e *endpoint) release(sockets ...*socket) (err error) {
	if len(sockets) == 0 {
		return nil
	}
	e.opening.Lock()
	defer e.opening.Unlock()
	for _, s := range sockets {
		e.mu.Lock()
		s.holds--
		unused := s.holds == 0
		if unused {
			delete(e.sockets, s.addr)
		}
		e.mu.Unlock()
		if unused {
			err = errors.Join(err, s.Close())
		}
	}
	return err
}

func (e *endpoint) tagTaken(t tag) bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.byTag[t] != nil
}

// find returns the association that a packet claims to be for, or nil. That checks the rest.
func (e *endpoint) find(packet []byte, from netip.AddrPort) *Association {
	if len(packet) < packetHeaderSize {
		return nil
	}
	header := parsePacketHeader(packet)
	e.mu.RLock()
	defer e.mu.RUnlock()
	if a := e.byTag[header.tag]; a != nil {
		return a
	}
	return e.byPeer[peerKey{from, header.source, header.destination}]
}

func (e *endpoint) readLoop(s *socket) {
	for {
		packets, remote, err := s.ReadPackets()
		if err != nil {
			e.onSocketError(s, err)
			return
		}
		from := route{s.addr, remote}
		for len(packets) > 0 {
			n := 1
			if a := e.find(packets[0], remote); a != nil {
				for n < len(packets) && len(packets[n]) >= packetHeaderSize && be.Uint64(packets[n]) == be.Uint64(packets[0]) {
					n++
				}
				a.receive(packets[:n], from)
			} else if e.listener != nil {
				e.listener.onStray(packets[0], from)
			}
			packets = packets[n:]
		}
	}
}

func (e *endpoint) works(local netip.AddrPort) bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.sockets[local] != nil && !e.sockets[local].failed.Load()
}

// onSocketError ends whatever has no other socket. One that we closed ourselves has no users.
func (e *endpoint) onSocketError(s *socket, err error) {
	e.mu.RLock()
	if s.holds == 0 {
		e.mu.RUnlock()
		return
	}
	users := slices.Collect(maps.Values(e.byTag))
	e.mu.RUnlock()
	s.failed.Store(true)
	if e.listener != nil {
		e.listener.onSocketError(err)
	}
	for _, a := range users {
		_ = a.withAddresses(func(c *core) error {
			if !slices.ContainsFunc(c.localAddresses(), func(l localAddress) bool { return e.works(l.addr) }) {
				c.onTransportError(err)
			}
			return nil
		})
	}
}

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
	var locals []netip.AddrPort
	for _, s := range sockets {
		t.sockets[s.addr] = e.holdOpen(s.addr)
		locals = append(locals, s.addr)
	}
	a.transport = t
	a.core.useUDP(locals, e.tagTaken)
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
		for _, p := range c.pathInfos() {
			key := peerKey{p.Addr, c.agreed.header.destination, c.agreed.header.source}
			// An address that is merely claimed must not take its true owner's handshake.
			if p.State != PathUnconfirmed && e.byPeer[key] == nil {
				t.peers, e.byPeer[key] = append(t.peers, key), t.owner
			}
		}
		unused = t.holdOnly(c.localAddresses())
	}
	e.mu.Unlock()
	_ = e.release(unused...) // the address is out of use whatever Close says
}

func (t *udpTransport) holdOnly(locals []localAddress) (unused []*socket) {
	for _, l := range locals {
		if s := t.endpoint.sockets[l.addr]; s != nil && t.sockets[l.addr] == nil {
			s.holds++
			t.sockets[l.addr] = s
		}
	}
	for addr, s := range t.sockets {
		if !slices.ContainsFunc(locals, func(l localAddress) bool { return l.addr.Addr() == addr.Addr() }) {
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
