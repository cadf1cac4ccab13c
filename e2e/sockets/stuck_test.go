package sockets

import (
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// cloggedConn is a socket whose next writes block until their deadline, as on a full TCP connection.
type cloggedConn struct {
	net.Conn
	// clog is a pipe that nobody reads, and blocks is how many writes go there.
	clog            net.Conn
	blocks          atomic.Int32
	blocked, closed chan struct{}
}

func clogged(t *testing.T, conn net.Conn) (c *cloggedConn, unclog func()) {
	clog, other := net.Pipe()
	unclog = func() { _ = other.Close() }
	t.Cleanup(unclog)
	return &cloggedConn{Conn: conn, clog: clog, blocked: make(chan struct{}, 2), closed: make(chan struct{})}, unclog
}

func (c *cloggedConn) Write(p []byte) (int, error) {
	if c.blocks.Add(-1) < 0 {
		return c.Conn.Write(p)
	}
	c.blocked <- struct{}{}
	return c.clog.Write(p)
}

func (c *cloggedConn) SetWriteDeadline(t time.Time) error { return c.clog.SetWriteDeadline(t) }

func (c *cloggedConn) Close() error {
	close(c.closed)
	return c.Conn.Close()
}

func (c *cloggedConn) isClosed() bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

func TestCloseDuringAStuckWriteOnDTLSv3(t *testing.T) {
	stuck := func(t *testing.T, writes int32) (socket *cloggedConn, unclog func(), closeErr error) {
		sockets := stockSockets(t)
		socket, unclog = clogged(t, sockets[0])
		ends := associate(t, withDTLSv3(t, pair[net.Conn]{socket, sockets[1]}))
		stream := openStreams(t, ends)[0]
		socket.blocks.Store(writes)
		_, err := stream.Write([]byte("stuck"))
		require.NoError(t, err)
		<-socket.blocked
		return socket, unclog, ends[0].Close()
	}
	t.Run("the socket is closed", func(t *testing.T) {
		socket, _, err := stuck(t, 1)
		require.NoError(t, err)
		require.True(t, socket.isClosed())
	})
	t.Run("the closing alert is stuck too", func(t *testing.T) {
		socket, unclog, err := stuck(t, 2)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		unclog()
		<-socket.closed
	})
}
