package sockets

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests pin down what the library and its documentation assume of pion/dtls.

func eachDTLS(t *testing.T, test func(t *testing.T, version layer)) {
	t.Helper()
	for _, version := range dtlsVersions {
		t.Run(version.name, func(t *testing.T) { test(t, version) })
	}
}

func send(t *testing.T, conn net.Conn, packet string) {
	t.Helper()
	_, err := conn.Write([]byte(packet))
	require.NoError(t, err)
}

func read(t *testing.T, conn net.Conn, size int) (string, error) {
	t.Helper()
	limitReads(t, conn)
	buffer := make([]byte, size)
	n, err := conn.Read(buffer)
	return string(buffer[:n]), err
}

func receive(t *testing.T, conn net.Conn) string {
	t.Helper()
	packet, err := read(t, conn, 1<<16)
	require.NoError(t, err)
	return packet
}

func TestDTLSShortBufferLosesTheRecordWithATemporaryError(t *testing.T) {
	eachDTLS(t, func(t *testing.T, version layer) {
		conns := version.wrap(t, stockSockets(t))
		send(t, conns[0], "too long")
		send(t, conns[0], "next")
		_, err := read(t, conns[1], 4)
		var temporary interface{ Temporary() bool }
		require.ErrorAs(t, err, &temporary)
		assert.True(t, temporary.Temporary())
		require.NotErrorIs(t, err, io.ErrShortBuffer)
		assert.Equal(t, "next", receive(t, conns[1]))
	})
}

func TestDTLSDropsDatagramsOver8KiB(t *testing.T) {
	const largest = 8192 - 37 // less the record's header, nonce and tag
	eachDTLS(t, func(t *testing.T, version layer) {
		conns := version.wrap(t, batchingSockets(t))
		send(t, conns[0], string(make([]byte, largest+1)))
		send(t, conns[0], string(make([]byte, largest)))
		assert.Len(t, receive(t, conns[1]), largest)
	})
}

func TestDTLSOutlivesADeadline(t *testing.T) {
	eachDTLS(t, func(t *testing.T, version layer) {
		conns := version.wrap(t, batchingSockets(t))
		require.NoError(t, conns[0].SetDeadline(time.Unix(0, 1)))
		_, readErr := conns[0].Read(make([]byte, 10))
		_, writeErr := conns[0].Write([]byte("late"))
		for _, err := range []error{readErr, writeErr} {
			var timeout net.Error
			require.ErrorAs(t, err, &timeout)
			assert.True(t, timeout.Timeout())
		}
		require.NoError(t, conns[0].SetDeadline(time.Time{}))
		send(t, conns[0], "ping")
		send(t, conns[1], receive(t, conns[1]))
		assert.Equal(t, "ping", receive(t, conns[0]))
	})
}

func TestDTLSCloseIsEndOfFileAtBothEnds(t *testing.T) {
	for _, kind := range socketKinds {
		t.Run(kind.name, func(t *testing.T) {
			eachDTLS(t, func(t *testing.T, version layer) {
				sockets := kind.open(t)
				conns := version.wrap(t, sockets)
				blocked := make(chan error)
				go func() {
					_, err := conns[0].Read(make([]byte, 10))
					blocked <- err
				}()
				send(t, conns[0], "last")
				assert.Equal(t, "last", receive(t, conns[1]))
				require.NoError(t, conns[0].Close())

				require.ErrorIs(t, <-blocked, io.EOF)
				_, err := read(t, conns[1], 10)
				require.ErrorIs(t, err, io.EOF)
				_, err = conns[1].Write([]byte("late"))
				require.Error(t, err)
				require.ErrorIs(t, sockets[0].Close(), net.ErrClosed, "it closes the conn beneath")
			})
		})
	}
}

// refusing is a stock socket that gets ICMP "port unreachable" when the test says so.
// The kernel reports one to the next call, be it a read or a write.
type refusing struct {
	net.Conn
	reads, writes atomic.Bool
}

func refusal(op string) error {
	return &net.OpError{Op: op, Net: "udp", Err: os.NewSyscallError(op, syscall.ECONNREFUSED)}
}

func (c *refusing) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err == nil && c.reads.Swap(false) {
		return 0, refusal("read")
	}
	return n, err
}

func (c *refusing) Write(p []byte) (int, error) {
	if c.writes.Swap(false) {
		return 0, refusal("write")
	}
	return c.Conn.Write(p)
}

func refusingSockets(t *testing.T) (*refusing, pair[net.Conn]) {
	t.Helper()
	sockets := stockSockets(t)
	client := &refusing{Conn: sockets[0]}
	return client, pair[net.Conn]{client, sockets[1]}
}

func TestDTLSPassesOnICMPErrorsAndLivesOn(t *testing.T) {
	eachDTLS(t, func(t *testing.T, version layer) {
		socket, sockets := refusingSockets(t)
		conns := version.wrap(t, sockets)
		socket.reads.Store(true)
		socket.writes.Store(true)
		_, writeErr := conns[0].Write([]byte("lost"))
		send(t, conns[1], "lost")
		_, readErr := read(t, conns[0], 10)
		assert.True(t, errors.Is(writeErr, syscall.ECONNREFUSED), writeErr)
		assert.True(t, errors.Is(readErr, syscall.ECONNREFUSED), readErr)

		send(t, conns[0], "ping")
		send(t, conns[1], receive(t, conns[1]))
		assert.Equal(t, "ping", receive(t, conns[0]))
	})
}
