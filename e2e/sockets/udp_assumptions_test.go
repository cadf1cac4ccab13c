package sockets

import (
	"encoding/binary"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/sctp/sctp/udp"
)

// These tests pin down what the library assumes of Linux's UDP sockets.

func setOption(t *testing.T, socket *net.UDPConn, level, option, value int) {
	t.Helper()
	raw, err := socket.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	require.NoError(t, err)
}

// refusedSocket is connected to a port that answers with ICMP "port unreachable": the socket
// that holds the port is connected to someone else.
func refusedSocket(t *testing.T) *net.UDPConn {
	t.Helper()
	socket, err := net.DialUDP("udp4", nil, udpAddr(stockSockets(t)[0].LocalAddr()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func TestStockSocketReportsAnICMPErrorOnce(t *testing.T) {
	socket := refusedSocket(t)
	send(t, socket, "refused")
	_, err := read(t, socket, 10)
	require.ErrorIs(t, err, syscall.ECONNREFUSED)
	send(t, socket, "the socket still works")
}

func TestBatchingConnTakesAnICMPErrorForLoss(t *testing.T) {
	conn, err := udp.NewConn(refusedSocket(t))
	require.NoError(t, err)
	defer conn.Close()
	for range 10 {
		send(t, conn, "refused")
	}
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	_, err = conn.ReadPackets()
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestFullReceiveBufferDropsTheNewestPacketsSilently(t *testing.T) {
	sockets := connectedSockets(t)
	closeAtEnd(t, pair[net.Conn]{sockets[0], sockets[1]})
	require.NoError(t, sockets[1].SetReadBuffer(8<<10))
	const count = 100
	for i := range uint16(count) {
		send(t, sockets[0], string(binary.BigEndian.AppendUint16(make([]byte, packetSize), i)))
	}
	var kept uint16
	for packet := make([]byte, packetSize+2); ; kept++ {
		require.NoError(t, sockets[1].SetReadDeadline(time.Now().Add(100*time.Millisecond)))
		if _, err := sockets[1].Read(packet); err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			break
		}
		require.Equal(t, kept, binary.BigEndian.Uint16(packet[packetSize:]))
	}
	assert.Less(t, kept, uint16(count))
}

func TestKernelSegmentsUpTo64PacketsAnd65507Bytes(t *testing.T) {
	sockets := connectedSockets(t)
	closeAtEnd(t, pair[net.Conn]{sockets[0], sockets[1]})
	segment := func(size, total int) error {
		setOption(t, sockets[0], unix.SOL_UDP, unix.UDP_SEGMENT, size)
		_, err := sockets[0].Write(make([]byte, total))
		return err
	}
	require.NoError(t, segment(10, 64*10))
	for range 64 {
		require.Len(t, receive(t, sockets[1]), 10)
	}
	require.ErrorIs(t, segment(10, 1000*10), syscall.EINVAL)
	require.NoError(t, segment(1200, 65507))
	require.ErrorIs(t, segment(1200, 65508), syscall.EMSGSIZE)
}

func TestBatchingConnStaysWithinTheKernelsLimits(t *testing.T) {
	sockets := connectedSockets(t)
	conn, err := udp.NewConn(sockets[0])
	require.NoError(t, err)
	closeAtEnd(t, pair[net.Conn]{conn, sockets[1]})
	for size, count := range map[int]int{10: 150, 1400: 60, 30000: 3} {
		require.NoError(t, conn.WritePackets(slices.Repeat([][]byte{make([]byte, size)}, count)))
		for range count {
			require.Len(t, receive(t, sockets[1]), size)
		}
	}
}

// The kernel fragments a packet above the path's MTU, but refuses a batch of them.
func TestBatchingConnSendsPacketsAboveThePathMTU(t *testing.T) {
	receiver, err := net.ListenUDP("udp6", &net.UDPAddr{IP: net.IPv6loopback})
	require.NoError(t, err)
	socket, err := net.DialUDP("udp6", nil, udpAddr(receiver.LocalAddr()))
	require.NoError(t, err)
	closeAtEnd(t, pair[net.Conn]{socket, receiver})
	setOption(t, socket, unix.SOL_IPV6, unix.IPV6_MTU, 1280)

	setOption(t, socket, unix.SOL_UDP, unix.UDP_SEGMENT, 2000)
	_, err = socket.Write(make([]byte, 4000))
	require.Error(t, err)
	setOption(t, socket, unix.SOL_UDP, unix.UDP_SEGMENT, 0)

	conn, err := udp.NewConn(socket)
	require.NoError(t, err)
	require.NoError(t, conn.WritePackets([][]byte{make([]byte, 2000), make([]byte, 2000)}))
	assert.Len(t, receive(t, receiver), 2000)
	assert.Len(t, receive(t, receiver), 2000)
}
