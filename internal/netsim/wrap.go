package netsim

import (
	"net"
	"sync"
	"time"
)

const (
	largestDatagram = 1 << 16
	flushTimeout    = time.Second
)

// WrapPacketConn returns a conn whose packets cross out before conn sends them, and in after conn
// has received them. It owns conn. Close sends at once whatever is still crossing out.
func WrapPacketConn(conn net.PacketConn, out, in *Link) net.PacketConn {
	return wrap(conn, out, in)
}

// WrapConn is [WrapPacketConn] for a connected conn.
func WrapConn(conn net.Conn, out, in *Link) net.Conn {
	return wrappedConn{wrap(connected{conn}, out, in), conn.RemoteAddr()}
}

type wrapper struct {
	endpoint
	conn     net.PacketConn
	out      *Link
	outbox   *inbox
	sender   sync.WaitGroup
	receiver sync.WaitGroup
}

func wrap(conn net.PacketConn, out, in *Link) *wrapper {
	w := &wrapper{
		endpoint: endpoint{local: conn.LocalAddr(), inbox: newInbox()},
		conn:     conn,
		out:      out,
		outbox:   newInbox(),
	}
	w.sender.Go(w.sendAll)
	w.receiver.Go(func() { w.receiveAll(in) })

	return w
}

func (w *wrapper) sendAll() {
	buf := make([]byte, largestDatagram)
	for {
		n, to, err := w.outbox.get(buf)
		if err != nil {
			return
		}
		_, _ = w.conn.WriteTo(buf[:n], to) // The writer has long returned: a failure is a loss.
	}
}

func (w *wrapper) receiveAll(in *Link) {
	buf := make([]byte, largestDatagram)
	for {
		n, from, err := w.conn.ReadFrom(buf)
		if err != nil {
			w.inbox.finish(err)

			return
		}
		in.carry(packet{data: buf[:n], addr: from}, w.inbox)
	}
}

func (w *wrapper) ReadFrom(buf []byte) (int, net.Addr, error) {
	return w.inbox.get(buf)
}

func (w *wrapper) WriteTo(data []byte, to net.Addr) (int, error) {
	return w.send(w.out, packet{data: data, addr: to}, w.outbox)
}

func (w *wrapper) Close() error {
	if !w.shut() {
		return nil
	}
	_ = w.conn.SetWriteDeadline(time.Now().Add(flushTimeout))
	w.outbox.finish(net.ErrClosed)
	w.sender.Wait()
	defer w.receiver.Wait()

	return w.conn.Close()
}

// connected makes a net.Conn a net.PacketConn that ignores addresses.
type connected struct{ net.Conn }

func (c connected) ReadFrom(buf []byte) (int, net.Addr, error) {
	n, err := c.Read(buf)

	return n, nil, err
}

func (c connected) WriteTo(data []byte, _ net.Addr) (int, error) { return c.Write(data) }

type wrappedConn struct {
	*wrapper
	remote net.Addr
}

func (c wrappedConn) Read(buf []byte) (int, error) {
	n, _, err := c.ReadFrom(buf)

	return n, err
}

func (c wrappedConn) Write(data []byte) (int, error) { return c.WriteTo(data, nil) }

func (c wrappedConn) RemoteAddr() net.Addr { return c.remote }
