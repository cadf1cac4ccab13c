package udpsock

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func setOption(t *testing.T, s *Socket, level, option, value int) {
	t.Helper()
	raw, err := s.udp.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	require.NoError(t, err)
}

func TestABatchCrossesTheKernelInOnePiece(t *testing.T) {
	to := listen(t, loopback)
	setOption(t, to, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1) // another control message beside GRO's
	packets := adjacent(append(slices.Repeat([]int{1200}, 50), 300)...)
	for _, from := range []*Socket{listen(t, loopback), connected(t, to.LocalAddr())} {
		assert.Equal(t, 1, exchange(t, from, to, packets))
		assert.Equal(t, 1, exchange(t, from, to, cloned(packets)))
		assert.Equal(t, 2, exchange(t, from, to, adjacent(slices.Repeat([]int{10}, MaxBatchPackets+2)...)))
		assert.Equal(t, 2, exchange(t, from, to, adjacent(slices.Repeat([]int{1400}, 50)...)))
	}
}

func TestRefusedBatchGoesPacketByPacket(t *testing.T) {
	from, to := listen(t, loopback), listen(t, loopback)
	setOption(t, from, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) // the kernel does not segment without checksums
	assert.Equal(t, 3, exchange(t, from, to, adjacent(500, 500, 500)))

	setOption(t, from, unix.SOL_SOCKET, unix.SO_NO_CHECK, 0)
	assert.Equal(t, 1, exchange(t, from, to, adjacent(500, 500, 500)))
}

func TestBatchLargerThanTheBufferKeepsItsWholePackets(t *testing.T) {
	from, to := listen(t, loopback), listen(t, loopback)
	to.buffer = to.buffer[:1200]
	packets := adjacent(500, 500, 500)
	require.NoError(t, from.WritePackets(packets, to.LocalAddr()))
	got, _, err := to.ReadPackets()
	require.NoError(t, err)
	assert.Equal(t, packets[:2], got)
}

func TestFullReceiveBufferLosesWholePacketsOnly(t *testing.T) {
	from, to := listen(t, loopback), listen(t, loopback)
	require.NoError(t, to.udp.SetReadBuffer(1))
	packets := adjacent(1000, 1000)
	for range 100 {
		require.NoError(t, from.WritePackets(packets, to.LocalAddr()))
	}
	got, _, err := to.ReadPackets()
	require.NoError(t, err)
	assert.Equal(t, packets, got)
}

func TestSendThatReportsAnICMPErrorIsRepeated(t *testing.T) {
	to := connected(t, listen(t, loopback).LocalAddr())
	from := connected(t, to.LocalAddr())
	for _, sizes := range [][]int{{10}, {10, 10}} {
		require.NoError(t, from.WritePacket([]byte("refused"), to.LocalAddr()))

		// Turn the receiver toward the sender, whose socket now holds the error.
		old := to.RemoteAddr().Port()
		reconnect(t, to, from.LocalAddr().Port())
		exchange(t, from, to, adjacent(sizes...))
		reconnect(t, to, old)
	}
}

func reconnect(t *testing.T, s *Socket, port uint16) {
	t.Helper()
	raw, err := s.udp.SyscallConn()
	require.NoError(t, err)
	peer := &unix.SockaddrInet4{Addr: loopback.Addr().As4(), Port: int(port)}
	require.NoError(t, raw.Control(func(fd uintptr) { err = unix.Connect(int(fd), peer) }))
	require.NoError(t, err)
}
