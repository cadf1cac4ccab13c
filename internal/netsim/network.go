package netsim

import (
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"net"
	"net/netip"
	"sync"
)

const firstEphemeralPort = 49152

var (
	errAddressInUse = errors.New("address in use")
	errBadAddress   = errors.New("not a specific UDP address")
)

type route struct{ from, to netip.Addr }

// Network joins addressed endpoints. Each ordered pair of IP addresses has a link of its own.
type Network struct {
	seed    uint64
	profile Profile

	mu    sync.Mutex
	conns map[netip.AddrPort]*PacketConn
	links map[route]*Link
	down  map[netip.Addr]bool
}

// NewNetwork returns a network whose links start with the given profile.
func NewNetwork(seed uint64, profile Profile) *Network {
	return &Network{
		seed:    seed,
		profile: profile,
		conns:   map[netip.AddrPort]*PacketConn{},
		links:   map[route]*Link{},
		down:    map[netip.Addr]bool{},
	}
}

// Listen binds an address, which cannot be a wildcard. Port 0 picks a free port.
func (n *Network) Listen(addr netip.AddrPort) (*PacketConn, error) {
	addr = unmap(addr)
	if !addr.IsValid() || addr.Addr().IsUnspecified() {
		return nil, fmt.Errorf("listen on %v: %w", addr, errBadAddress)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if addr.Port() == 0 {
		addr = netip.AddrPortFrom(addr.Addr(), firstEphemeralPort)
		for n.conns[addr] != nil && addr.Port() < math.MaxUint16 {
			addr = netip.AddrPortFrom(addr.Addr(), addr.Port()+1)
		}
	}
	if n.conns[addr] != nil {
		return nil, fmt.Errorf("listen on %v: %w", addr, errAddressInUse)
	}
	conn := &PacketConn{
		endpoint: endpoint{local: net.UDPAddrFromAddrPort(addr), inbox: newInbox()},
		network:  n,
		addr:     addr,
	}
	n.conns[addr] = conn

	return conn, nil
}

// Link returns the link that carries packets from one address to another.
func (n *Network) Link(from, to netip.Addr) *Link {
	n.mu.Lock()
	defer n.mu.Unlock()

	return n.link(route{from.Unmap(), to.Unmap()})
}

// SetLink replaces that link. Give several pairs one link and they share its bottleneck.
func (n *Network) SetLink(from, to netip.Addr, link *Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links[route{from.Unmap(), to.Unmap()}] = link
}

// SetDown cuts or restores all traffic to and from an address.
func (n *Network) SetDown(addr netip.Addr, down bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.down[addr.Unmap()] = down
}

func (n *Network) link(r route) *Link {
	if n.links[r] == nil {
		// Seeded by its addresses, so that the order of first use does not matter.
		hash := fnv.New64a()
		_, _ = hash.Write(append(r.from.AsSlice(), r.to.AsSlice()...))
		n.links[r] = newLink(n.seed, hash.Sum64(), n.profile)
	}

	return n.links[r]
}

// lookUp returns no inbox when the packet cannot arrive. The link's filter still sees it.
func (n *Network) lookUp(from netip.Addr, to netip.AddrPort) (*Link, *inbox) {
	n.mu.Lock()
	defer n.mu.Unlock()
	link, conn := n.link(route{from, to.Addr()}), n.conns[to]
	if conn == nil || n.down[from] || n.down[to.Addr()] {
		return link, nil
	}

	return link, conn.inbox
}

func unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// PacketConn is a net.PacketConn on a Network. Its addresses are *net.UDPAddr.
type PacketConn struct {
	endpoint
	network *Network
	addr    netip.AddrPort
}

// AddrPort is the bound address.
func (c *PacketConn) AddrPort() netip.AddrPort { return c.addr }

// ReadFrom implements net.PacketConn. The address must not be changed.
func (c *PacketConn) ReadFrom(buf []byte) (int, net.Addr, error) {
	return c.inbox.get(buf)
}

// ReadFromUDPAddrPort is as in net.UDPConn.
func (c *PacketConn) ReadFromUDPAddrPort(buf []byte) (int, netip.AddrPort, error) {
	n, from, err := c.inbox.get(buf)
	udp, _ := from.(*net.UDPAddr)

	return n, udp.AddrPort(), err
}

// WriteTo implements net.PacketConn.
func (c *PacketConn) WriteTo(data []byte, to net.Addr) (int, error) {
	udp, _ := to.(*net.UDPAddr)

	return c.WriteToUDPAddrPort(data, udp.AddrPort())
}

// WriteToUDPAddrPort is as in net.UDPConn.
func (c *PacketConn) WriteToUDPAddrPort(data []byte, to netip.AddrPort) (int, error) {
	if !to.IsValid() {
		return 0, errBadAddress
	}
	link, inbox := c.network.lookUp(c.addr.Addr(), unmap(to))

	return c.send(link, packet{data: data, addr: c.local}, inbox)
}

// Close frees the address.
func (c *PacketConn) Close() error {
	if c.shut() {
		c.network.mu.Lock()
		defer c.network.mu.Unlock()
		delete(c.network.conns, c.addr)
	}

	return nil
}
