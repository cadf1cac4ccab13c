package udpsock

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = netip.MustParseAddrPort("127.0.0.1:0")

func keep(t *testing.T, s *Socket) *Socket {
	t.Helper()
	t.Cleanup(func() { _ = s.Close() })
	require.NoError(t, s.SetReadDeadline(time.Now().Add(30*time.Second)))
	return s
}

func listen(t *testing.T, local netip.AddrPort) *Socket {
	t.Helper()
	s, err := Listen(local)
	require.NoError(t, err)
	return keep(t, s)
}

func wrapped(t *testing.T) *Socket {
	t.Helper()
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(loopback))
	require.NoError(t, err)
	return keep(t, Wrap(conn))
}

func connected(t *testing.T, remote netip.AddrPort) *Socket {
	t.Helper()
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(remote))
	require.NoError(t, err)
	return keep(t, Adopt(conn))
}

// adjacent returns packets of the given sizes that lie end to end, each filled with its index.
func adjacent(sizes ...int) [][]byte {
	var array []byte
	for i, size := range sizes {
		array = append(array, bytes.Repeat([]byte{byte(i)}, size)...)
	}
	array = append(array, 0)
	packets := make([][]byte, len(sizes))
	for i, size := range sizes {
		packets[i], array = array[:size], array[size:]
	}
	return packets
}

func cloned(packets [][]byte) [][]byte {
	clones := make([][]byte, len(packets))
	for i, packet := range packets {
		clones[i] = bytes.Clone(packet)
	}
	return clones
}

// exchange checks that the packets arrive as they were sent, and returns how many reads that took.
func exchange(t *testing.T, from, to *Socket, packets [][]byte) (reads int) {
	t.Helper()
	require.NoError(t, from.WritePackets(packets, to.LocalAddr()))
	var got [][]byte
	for ; len(got) < len(packets); reads++ {
		batch, sender, err := to.ReadPackets()
		require.NoError(t, err)
		require.Equal(t, from.LocalAddr(), sender)
		got = append(got, cloned(batch)...)
	}
	require.Equal(t, packets, got)
	return reads
}

func TestPacketsKeepTheirBoundariesAndOrder(t *testing.T) {
	batches := [][]int{
		{1200},
		{1200, 1200, 700},
		{700, 1200, 1200, 700, 700, 1},
		{0, 0, 5, 0, 5, 5, 0},
		{MaxBatchBytes, 1},
		{40000, 40000},
		slices.Repeat([]int{10}, 2*MaxBatchPackets+1),
		slices.Repeat([]int{1400}, MaxBatchPackets),
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		sizes := make([]int, 1+random.IntN(40))
		for i := range sizes {
			sizes[i] = 300 * random.IntN(4)
		}
		batches = append(batches, sizes)
	}
	for receiverName, to := range map[string]*Socket{"batching": listen(t, loopback), "plain": wrapped(t)} {
		senders := map[string]*Socket{"batching": listen(t, loopback), "plain": wrapped(t), "connected": connected(t, to.LocalAddr())}
		for senderName, from := range senders {
			t.Run(senderName+" to "+receiverName, func(t *testing.T) {
				for _, sizes := range batches {
					exchange(t, from, to, adjacent(sizes...))
					exchange(t, from, to, cloned(adjacent(sizes...)))
				}
			})
		}
	}
}

func TestPacketsOfOneArrayInAnotherOrder(t *testing.T) {
	packets := adjacent(100, 100, 100)
	packets[1], packets[2] = packets[2], packets[1]
	exchange(t, listen(t, loopback), listen(t, loopback), packets)
}

func TestMappedAddressesAreUnmapped(t *testing.T) {
	mapped := listen(t, netip.MustParseAddrPort("[::ffff:127.0.0.1]:0"))
	assert.Equal(t, loopback.Addr(), mapped.LocalAddr().Addr())

	both := listen(t, netip.AddrPort{})
	require.NoError(t, mapped.WritePacket([]byte("ping"), netip.AddrPortFrom(loopback.Addr(), both.LocalAddr().Port())))
	_, from, err := both.ReadPackets()
	require.NoError(t, err)
	require.Equal(t, mapped.LocalAddr(), from)

	require.NoError(t, both.WritePackets(adjacent(4, 4), from))
	packets, _, err := mapped.ReadPackets()
	require.NoError(t, err)
	assert.Len(t, packets[0], 4)
}

func TestConcurrentWritersDoNotMixTheirPackets(t *testing.T) {
	from := listen(t, loopback)
	var writers sync.WaitGroup
	for size := 100; size < 108; size++ {
		to := listen(t, loopback)
		packets := cloned(adjacent(size, size, size))
		writers.Go(func() {
			for range 50 {
				exchange(t, from, to, packets)
			}
		})
	}
	writers.Wait()
}

func TestPortUnreachableIsOnlyALoss(t *testing.T) {
	// A connected socket holds its port, and the kernel refuses packets from anyone but its peer.
	from := connected(t, connected(t, listen(t, loopback).LocalAddr()).LocalAddr())
	for range 3 {
		require.NoError(t, from.WritePackets(adjacent(10, 10), netip.AddrPort{}))
		require.NoError(t, from.WritePacket([]byte("lost"), netip.AddrPort{}))
	}
	require.NoError(t, from.SetReadDeadline(time.Now().Add(20*time.Millisecond)))
	_, _, err := from.ReadPackets()
	var timeout net.Error
	require.ErrorAs(t, err, &timeout)
	assert.True(t, timeout.Timeout())
}

func TestOversizedPacketIsAnError(t *testing.T) {
	from, to := listen(t, loopback), listen(t, loopback)
	assert.True(t, TooLarge(from.WritePackets(adjacent(MaxBatchBytes+1), to.LocalAddr())))
	exchange(t, from, to, adjacent(10, 10))
}

func TestCloseEndsCalls(t *testing.T) {
	s := listen(t, loopback)
	result := make(chan error)
	go func() {
		_, _, err := s.ReadPackets()
		result <- err
	}()
	require.NoError(t, s.Close())
	require.ErrorIs(t, <-result, net.ErrClosed)
	require.ErrorIs(t, s.WritePackets(adjacent(1, 1), s.LocalAddr()), net.ErrClosed)
}
