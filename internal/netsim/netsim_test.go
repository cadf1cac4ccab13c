package netsim

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ms = time.Millisecond

// writeNumbered writes packets of 100 bytes that start with their number.
func writeNumbered(t *testing.T, conn net.Conn, count uint32) {
	t.Helper()
	buf := make([]byte, 100)
	for i := range count {
		binary.BigEndian.PutUint32(buf, i)
		_, err := conn.Write(buf)
		require.NoError(t, err)
	}
}

// readAll returns the numbers of the packets that arrive within a second, and when they did.
func readAll(t *testing.T, conn net.Conn) (numbers []uint32, times []time.Duration) {
	t.Helper()
	start, buf := time.Now(), make([]byte, 100)
	require.NoError(t, conn.SetReadDeadline(start.Add(time.Second)))
	for {
		if _, err := conn.Read(buf); err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)

			return numbers, times
		}
		numbers, times = append(numbers, binary.BigEndian.Uint32(buf)), append(times, time.Since(start))
	}
}

func TestBottleneckIsSharedAndDropsItsTail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := NewLink(1, Profile{Rate: Mbps, Overhead: 25, Delay: 10 * ms, Queue: 3 * ms})
		a, b := Pipe(link, NewLink(2, Profile{}))
		c, d := Pipe(link, NewLink(3, Profile{}))
		writeNumbered(t, c, 2)
		writeNumbered(t, a, 5)
		_, times := readAll(t, b)
		assert.Equal(t, []time.Duration{13 * ms, 14 * ms}, times)
		numbers, _ := readAll(t, d)
		assert.Equal(t, []uint32{0, 1}, numbers)
		assert.Equal(t, Stats{Written: 7, WrittenBytes: 700, Carried: 4, Overflowed: 3, LongestWait: 3 * ms}, link.Stats())
	})
}

func TestImpairmentsFollowTheirChancesAndTheSeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := func(seed uint64) ([]uint32, Stats) {
			a, b := NewPair(seed, Profile{
				Loss: 0.1, Reorder: 0.2, ReorderDelay: 5 * ms, Duplicate: 0.05, DuplicateDelay: 50 * ms,
			})
			writeNumbered(t, a, 10000)
			numbers, times := readAll(t, b)
			assert.InDelta(t, 50*ms, slices.Max(times), float64(5*ms))

			return numbers, a.Out().Stats()
		}
		numbers, stats := run(1)
		assert.InEpsilon(t, 1000, stats.Lost, 0.15)
		assert.InEpsilon(t, 1800, stats.Reordered, 0.15)
		assert.InEpsilon(t, 450, stats.Duplicated, 0.15)
		assert.Len(t, numbers, 10000-stats.Lost+stats.Duplicated)
		assert.False(t, slices.IsSorted(numbers))
		same, _ := run(1)
		other, _ := run(2)
		assert.Equal(t, numbers, same)
		assert.NotEqual(t, numbers, other)
	})
}

func TestBurstsHaveTheirMeanLength(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := NewPair(1, Profile{BurstLoss: 0.02, BurstLength: 8})
		writeNumbered(t, a, 20000)
		numbers, _ := readAll(t, b)
		bursts := 0
		for i := 1; i < len(numbers); i++ {
			if numbers[i] != numbers[i-1]+1 {
				bursts++
			}
		}
		assert.InDelta(t, 8, float64(a.Out().Stats().Lost)/float64(bursts), 1)
	})
}

func TestCorruptionSparesTheWritersBytes(t *testing.T) {
	a, b := NewPair(1, Profile{Corrupt: 1})
	sent, got := []byte{0}, []byte{0}
	_, err := a.Write(sent)
	require.NoError(t, err)
	_, err = b.Read(got)
	require.NoError(t, err)
	assert.Zero(t, sent[0])
	assert.Contains(t, []byte{1, 2, 4, 8, 16, 32, 64, 128}, got[0])
}

func TestChangesWhileRunning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := NewPair(1, Profile{MTU: 99})
		writeNumbered(t, a, 1)
		a.Out().Set(Profile{Down: true})
		writeNumbered(t, a, 1)
		a.Out().SetDown(false)
		b.In().SetFilter(func(packet []byte) bool {
			if packet[3] == 1 {
				b.Inject(packet, ms)
			}

			return packet[3] > 1
		})
		writeNumbered(t, a, 4)
		numbers, _ := readAll(t, b)
		assert.Equal(t, []uint32{2, 3, 1}, numbers)
		assert.Equal(t, Stats{Written: 6, WrittenBytes: 600, Carried: 2, Filtered: 2, Outage: 1, TooBig: 1}, a.Out().Stats())
	})
}

func TestCloseEndsEveryRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := NewPair(1, Profile{})
		for range 2 {
			go func() {
				_, err := a.Read(nil)
				assert.ErrorIs(t, err, net.ErrClosed)
			}()
		}
		require.NoError(t, a.SetWriteDeadline(time.Now().Add(ms)))
		time.Sleep(ms)
		_, err := a.Write(nil)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.NoError(t, a.Close())
		_, err = a.Write(nil)
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestNoAllocationOnceWarm(t *testing.T) {
	a, b := NewPair(1, Profile{})
	buf := make([]byte, 1200)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		_, _ = a.Write(buf)
		_, _ = b.Read(buf)
	}))
}

func TestNetworkRoutesByAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := NewNetwork(1, Profile{Delay: ms})
		a, err := network.Listen(netip.MustParseAddrPort("192.0.2.1:0"))
		require.NoError(t, err)
		b, err := network.Listen(netip.MustParseAddrPort("192.0.2.2:9"))
		require.NoError(t, err)
		_, err = network.Listen(b.AddrPort())
		require.ErrorIs(t, err, errAddressInUse)
		arrives := func(from, to *PacketConn) bool {
			_, err := from.WriteTo([]byte{1}, to.LocalAddr())
			require.NoError(t, err)
			require.NoError(t, to.SetDeadline(time.Now().Add(2*ms)))
			defer to.SetDeadline(time.Time{}) //nolint:errcheck // It cannot fail.
			_, source, _ := to.ReadFromUDPAddrPort(nil)

			return source == from.AddrPort()
		}
		hostA, hostB := a.AddrPort().Addr(), b.AddrPort().Addr()

		network.SetDown(hostA, true)
		assert.False(t, arrives(a, b))
		assert.False(t, arrives(b, a))
		network.SetDown(hostA, false)
		network.Link(hostA, hostB).SetDown(true)
		assert.False(t, arrives(a, b))
		assert.True(t, arrives(b, a))
		network.SetLink(hostA, hostB, NewLink(1, Profile{}))
		assert.True(t, arrives(a, b))

		require.NoError(t, b.Close())
		_, err = network.Listen(b.AddrPort())
		require.NoError(t, err)
	})
}

func TestWrapperDelaysBothWaysAndFlushesOnClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner, b := NewPair(1, Profile{})
		a := WrapConn(inner, NewLink(1, Profile{Delay: 3 * ms}), NewLink(2, Profile{Delay: 5 * ms}))
		writeNumbered(t, a, 1)
		_, times := readAll(t, b)
		assert.Equal(t, []time.Duration{3 * ms}, times)
		writeNumbered(t, b, 1)
		_, times = readAll(t, a)
		assert.Equal(t, []time.Duration{5 * ms}, times)

		writeNumbered(t, a, 2)
		require.NoError(t, a.Close())
		numbers, _ := readAll(t, b)
		assert.Equal(t, []uint32{0, 1}, numbers)
	})
}
