package udp

import (
	"bytes"
	"encoding/binary"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 30 * time.Second

func cloned(packets [][]byte) [][]byte {
	clones := make([][]byte, len(packets))
	for i, packet := range packets {
		clones[i] = bytes.Clone(packet)
	}
	return clones
}

func keep(t *testing.T, conn net.Conn, err error) *Conn {
	t.Helper()
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	c, ok := conn.(*Conn)
	require.True(t, ok)
	return c
}

func listen(t *testing.T, config ListenConfig) *Listener {
	t.Helper()
	l, err := config.Listen("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dial(t *testing.T, to net.Addr) *Conn {
	t.Helper()
	conn, err := Dial("udp", to.String())
	return keep(t, conn, err)
}

func accept(t *testing.T, l *Listener) *Conn {
	t.Helper()
	conn, err := l.Accept()
	return keep(t, conn, err)
}

func send(t *testing.T, conn net.Conn, packet string) {
	t.Helper()
	n, err := conn.Write([]byte(packet))
	require.NoError(t, err)
	require.Equal(t, len(packet), n)
}

func receive(t *testing.T, conn net.Conn) string {
	t.Helper()
	buffer := make([]byte, 1<<16)
	n, err := conn.Read(buffer)
	require.NoError(t, err)
	return string(buffer[:n])
}

func connect(t *testing.T, l *Listener) (dialed, accepted *Conn) {
	t.Helper()
	dialed = dial(t, l.Addr())
	send(t, dialed, "hello")
	accepted = accept(t, l)
	require.Equal(t, "hello", receive(t, accepted))
	return dialed, accepted
}

// eachKind runs a test with a dialed conn under test, and then with an accepted one.
func eachKind(t *testing.T, test func(t *testing.T, conn, peer *Conn)) {
	t.Helper()
	t.Run("dialed", func(t *testing.T) {
		dialed, accepted := connect(t, listen(t, ListenConfig{}))
		test(t, dialed, accepted)
	})
	t.Run("accepted", func(t *testing.T) {
		dialed, accepted := connect(t, listen(t, ListenConfig{}))
		test(t, accepted, dialed)
	})
}

func TestPacketsArriveWholeAndInOrder(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		assert.Equal(t, conn.LocalAddr(), peer.RemoteAddr())
		for _, sizes := range [][]int{{1200}, {0, 0, 3, 0}, {1200, 1200, 1200, 90, 1200, 7}, {9000, 1, 9000}} {
			var packets []string
			for i := range 2 * len(sizes) {
				packets = append(packets, string(bytes.Repeat([]byte{byte(i)}, sizes[i%len(sizes)])))
			}
			for _, packet := range packets {
				send(t, conn, packet)
			}
			for _, packet := range packets {
				require.Equal(t, packet, receive(t, peer))
			}
		}
	})
}

func TestBatchCallsMixWithSingleOnes(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		packets := [][]byte{[]byte("one"), []byte("two"), []byte("six"), []byte("ten")}
		require.NoError(t, peer.WritePackets(packets))
		got := [][]byte{[]byte(receive(t, conn))}
		for len(got) < len(packets) {
			more, err := conn.ReadPackets()
			require.NoError(t, err)
			got = append(got, cloned(more)...)
		}
		assert.Equal(t, packets, got)
	})
}

func TestShortBufferDropsTheRestOfThePacket(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		send(t, peer, "too long")
		send(t, peer, "next")
		buffer := make([]byte, 3)
		n, err := conn.Read(buffer)
		require.NoError(t, err)
		assert.Equal(t, "too", string(buffer[:n]))
		assert.Equal(t, "next", receive(t, conn))
	})
}

func TestOversizedPacketFailsItsOwnWrite(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		send(t, conn, "before")
		_, err := conn.Write(make([]byte, 70000))
		require.Error(t, err)
		send(t, conn, "after")
		assert.Equal(t, "before", receive(t, peer))
		assert.Equal(t, "after", receive(t, peer))
	})
}

func blockedRead(conn net.Conn) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := conn.Read(make([]byte, 1))
		result <- err
	}()
	return result
}

func TestDeadlines(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		read := blockedRead(conn)
		require.NoError(t, conn.SetDeadline(time.Now().Add(5*time.Millisecond)))
		var timeout net.Error
		require.ErrorAs(t, <-read, &timeout)
		assert.True(t, timeout.Timeout())

		require.NoError(t, conn.SetDeadline(time.Unix(0, 1)))
		_, err := conn.Write([]byte("late"))
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.ErrorIs(t, conn.WritePackets([][]byte{{1}}), os.ErrDeadlineExceeded)
		_, err = conn.ReadPackets()
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)

		require.NoError(t, conn.SetDeadline(time.Time{}))
		send(t, conn, "ping")
		send(t, peer, receive(t, peer))
		assert.Equal(t, "ping", receive(t, conn))
	})
}

func TestCloseSendsWhatWasWrittenAndEndsCalls(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		read := blockedRead(conn)
		for _, packet := range []byte("abcdef") {
			_, _ = conn.Write([]byte{packet}) // checked by what arrives; a check here would break the burst
		}
		require.NoError(t, conn.Close())
		for _, packet := range "abcdef" {
			assert.Equal(t, string(packet), receive(t, peer))
		}
		require.ErrorIs(t, <-read, net.ErrClosed)
		_, err := conn.Write(nil)
		require.ErrorIs(t, err, net.ErrClosed)
		require.ErrorIs(t, conn.SetDeadline(time.Now()), net.ErrClosed)
		require.ErrorIs(t, conn.SetWriteDeadline(time.Now()), net.ErrClosed)
		require.ErrorIs(t, conn.Close(), net.ErrClosed)
	})
}

func TestConcurrentWritersKeepTheirOwnOrder(t *testing.T) {
	eachKind(t, func(t *testing.T, conn, peer *Conn) {
		const writers, rounds, burst = 4, 20, 20 // a round fits any kernel's buffer
		var next [writers]uint16
		for round := range uint16(rounds) {
			var group sync.WaitGroup
			for writer := range byte(writers) {
				group.Go(func() {
					for i := range uint16(burst) {
						_, err := conn.Write(binary.BigEndian.AppendUint16([]byte{writer}, round*burst+i))
						assert.NoError(t, err)
					}
				})
			}
			for range writers * burst {
				packet := []byte(receive(t, peer))
				require.Equal(t, next[packet[0]], binary.BigEndian.Uint16(packet[1:]))
				next[packet[0]]++
			}
			group.Wait()
		}
	})
}

func TestStockSocketSeesOrdinaryDatagrams(t *testing.T) {
	stock, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer stock.Close()
	require.NoError(t, stock.SetDeadline(time.Now().Add(patience)))

	require.NoError(t, dial(t, stock.LocalAddr()).WritePackets([][]byte{[]byte("one"), []byte("two")}))
	assert.Equal(t, "one", receive(t, stock))
	assert.Equal(t, "two", receive(t, stock))

	_, err = NewConn(stock)
	require.ErrorContains(t, err, "not connected")
}

func TestBadArguments(t *testing.T) {
	_, err := Dial("tcp", "127.0.0.1:1")
	require.ErrorContains(t, err, "unknown network")
	_, err = Listen("udp", "127.0.0.1")
	require.ErrorContains(t, err, "missing port")
	_, err = Listen("udp", listen(t, ListenConfig{}).Addr().String())
	require.Error(t, err)
	_, err = ListenConfig{Backlog: -1}.Listen("udp", "127.0.0.1:0")
	require.ErrorContains(t, err, "Backlog")
}
