package udp

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/internal/udpsock"
)

// bench is a sender's socket and clock. The clock stands still until the test moves it.
type bench struct {
	sender   *sender
	now      atomic.Int64
	calls    chan [][]byte
	plain    bool
	batchErr error
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := &bench{calls: make(chan [][]byte, 100)}
	b.sender = &sender{socket: b, clock: func() time.Duration { return time.Duration(b.now.Load()) }}
	t.Cleanup(b.sender.close)
	return b
}

func (b *bench) SendsBatches() bool { return !b.plain }

func (b *bench) WritePacket(packet []byte, _ netip.AddrPort) error {
	b.calls <- [][]byte{bytes.Clone(packet)}
	return nil
}

func (b *bench) WritePackets(packets [][]byte, _ netip.AddrPort) error {
	b.calls <- cloned(packets)
	return b.batchErr
}

func (b *bench) advance(d time.Duration) { b.now.Add(int64(d)) }

func (b *bench) write(t *testing.T, packets ...string) {
	t.Helper()
	for _, packet := range packets {
		require.NoError(t, b.sender.write([]byte(packet)))
	}
}

// sent returns the calls made so far, with each call's packets joined by commas.
func (b *bench) sent() (calls []string) {
	for len(b.calls) > 0 {
		calls = append(calls, string(bytes.Join(<-b.calls, []byte(","))))
	}
	return calls
}

func TestLonePacketIsSentBeforeWriteReturns(t *testing.T) {
	b := newBench(t)
	for _, packet := range []string{"a", "b", "c"} {
		b.write(t, packet)
		assert.Equal(t, []string{packet}, b.sent())
		b.advance(burstGap)
	}
}

func TestAnswerIsSentBeforeWriteReturns(t *testing.T) {
	b := newBench(t)
	b.write(t, "request")
	b.sender.arrival.Store(true)
	b.write(t, "next request")
	assert.Equal(t, []string{"request", "next request"}, b.sent())
}

func TestBurstGoesTogetherWhenItEnds(t *testing.T) {
	b := newBench(t)
	b.write(t, "a", "b", "c")
	b.sender.arrival.Store(true)
	b.write(t, "d")
	assert.Equal(t, []string{"a"}, b.sent())
	b.advance(burstGap)
	b.sender.watcher.Wait()
	assert.Equal(t, []string{"b,c,d"}, b.sent())
}

func TestBurstThatGoesOnIsNotHeldForLong(t *testing.T) {
	b := newBench(t)
	b.write(t, "first", "x")
	const step = burstGap / 2
	for range maxHold/step - 1 {
		b.advance(step)
		b.write(t, "x")
	}
	assert.Equal(t, []string{"first"}, b.sent())
	b.advance(step)
	assert.Len(t, <-b.calls, int(maxHold/step))
}

func TestFullBatchGoesAtOnce(t *testing.T) {
	for size, count := range map[int]int{10: udpsock.MaxBatchPackets, 1200: udpsock.MaxBatchBytes / 1200} {
		b := newBench(t)
		b.write(t, slices.Repeat([]string{string(make([]byte, size))}, 1+count+1)...)
		require.Len(t, b.calls, 2)
		assert.Len(t, <-b.calls, 1)
		assert.Len(t, <-b.calls, count)
	}
}

func TestNothingOvertakesHeldPackets(t *testing.T) {
	b := newBench(t)
	huge := string(make([]byte, udpsock.MaxBatchBytes))
	b.write(t, "a", "b", huge, "c")
	require.NoError(t, b.sender.writeBatch([][]byte{[]byte("d"), []byte("e")}))
	b.write(t, "f")
	b.sender.close()
	assert.Equal(t, []string{"a", "b", huge, "c", "d,e", "f"}, b.sent())
	require.ErrorIs(t, b.sender.write(nil), net.ErrClosed)
	require.ErrorIs(t, b.sender.writeBatch(nil), net.ErrClosed)
}

func TestNothingIsHeldWithoutOffload(t *testing.T) {
	b := newBench(t)
	b.plain = true
	b.write(t, "a", "b", "c")
	assert.Equal(t, []string{"a", "b", "c"}, b.sent())
}

func TestNextWriteReportsAHeldPacketsFailureOnce(t *testing.T) {
	b := newBench(t)
	b.batchErr = errors.New("refused")
	b.write(t, "a", "b")
	b.advance(burstGap)
	b.sender.watcher.Wait()
	require.ErrorIs(t, b.sender.write([]byte("c")), b.batchErr)
	b.write(t, "d")
}
