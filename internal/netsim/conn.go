package netsim

import (
	"net"
	"os"
	"sync/atomic"
	"time"
)

// endpoint is what every kind of conn here has in common.
type endpoint struct {
	local         net.Addr
	inbox         *inbox
	closed        atomic.Bool
	writeDeadline atomic.Pointer[time.Time]
}

// LocalAddr implements net.Conn and net.PacketConn.
func (e *endpoint) LocalAddr() net.Addr { return e.local }

// SetDeadline implements net.Conn and net.PacketConn.
func (e *endpoint) SetDeadline(t time.Time) error {
	e.inbox.setDeadline(t)

	return e.SetWriteDeadline(t)
}

// SetReadDeadline implements net.Conn and net.PacketConn.
func (e *endpoint) SetReadDeadline(t time.Time) error {
	e.inbox.setDeadline(t)

	return nil
}

// SetWriteDeadline implements net.Conn and net.PacketConn.
func (e *endpoint) SetWriteDeadline(t time.Time) error {
	e.writeDeadline.Store(&t)

	return nil
}

func (e *endpoint) send(link *Link, p packet, to *inbox) (int, error) {
	if e.closed.Load() {
		return 0, net.ErrClosed
	}
	if t := e.writeDeadline.Load(); t != nil && !t.IsZero() && !t.After(time.Now()) {
		return 0, os.ErrDeadlineExceeded
	}
	link.carry(p, to)

	return len(p.data), nil
}

// shut reports whether this call was the one that closed the endpoint.
func (e *endpoint) shut() bool {
	first := !e.closed.Swap(true)
	e.inbox.close()

	return first
}

// Conn is one end of a pair: a net.Conn that keeps message boundaries.
type Conn struct {
	endpoint
	peer *Conn
	out  *Link
}

// NewPair returns two conns joined by two links of their own, both with the given profile.
func NewPair(seed uint64, profile Profile) (a, b *Conn) {
	return Pipe(newLink(seed, 1, profile), newLink(seed, 2, profile))
}

// Pipe returns two conns joined by the given links, which other pairs may share.
func Pipe(aToB, bToA *Link) (a, b *Conn) {
	a, b = newConn(1, aToB), newConn(2, bToA)
	a.peer, b.peer = b, a

	return a, b
}

func newConn(host byte, out *Link) *Conn {
	local := &net.UDPAddr{IP: net.IP{192, 0, 2, host}, Port: 5000} // RFC 5737

	return &Conn{endpoint: endpoint{local: local, inbox: newInbox()}, out: out}
}

// Out is the link that carries what this end writes.
func (c *Conn) Out() *Link { return c.out }

// In is the link that carries what this end reads.
func (c *Conn) In() *Link { return c.peer.out }

// Inject makes a packet arrive at this end after the delay, bypassing the link and its filter.
func (c *Conn) Inject(data []byte, delay time.Duration) {
	c.inbox.put(packet{data: data, due: time.Now().Add(delay)}, intact)
}

// Read implements net.Conn.
func (c *Conn) Read(buf []byte) (int, error) {
	n, _, err := c.inbox.get(buf)

	return n, err
}

// Write implements net.Conn.
func (c *Conn) Write(data []byte) (int, error) {
	return c.send(c.out, packet{data: data}, c.peer.inbox)
}

// Close closes this end. What it has written still arrives.
func (c *Conn) Close() error {
	c.shut()

	return nil
}

// RemoteAddr implements net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return c.peer.local }
