package trace_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type record struct {
	at     int64
	flags  uint32
	packet string
}

// records takes a file apart by hand, so that the command's pcapng library stays
// out of this package's dependencies. e2e/tshark opens such files with tshark.
func records(t *testing.T, file []byte) []record {
	t.Helper()
	var kinds []uint32
	var all []record
	for len(file) > 0 {
		word := func(at uint32) uint32 { return binary.LittleEndian.Uint32(file[at:]) }
		size := word(4)
		require.Zero(t, size%4)
		require.Equal(t, size, word(size-4))
		if word(0) == 6 {
			all = append(all, record{int64(word(12))<<32 | int64(word(16)), word(size - 12), string(file[28 : 28+word(20)])})
		} else {
			kinds = append(kinds, word(0))
		}
		file = file[size:]
	}
	require.Equal(t, []uint32{0x0a0d0d0a, 1}, kinds)
	return all
}

func TestPacketsKeepTheirDirectionAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var file bytes.Buffer
		w, start := trace.NewWriter(&file), time.Now().UnixNano()
		packet := []byte("first")
		w.Tap(sctp.Outgoing, packet)
		clear(packet)
		time.Sleep(1234 * time.Nanosecond)
		w.Tap(sctp.Incoming, []byte("the next"))
		require.NoError(t, w.Flush())
		assert.Equal(t, []record{{start, 2, "first"}, {start + 1234, 1, "the next"}}, records(t, file.Bytes()))
	})
}

func TestEmptyTraceIsAFile(t *testing.T) {
	var file bytes.Buffer
	require.NoError(t, trace.NewWriter(&file).Flush())
	assert.Empty(t, records(t, file.Bytes()))
}

func TestPacketsReachTheFileWithoutFlush(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var file bytes.Buffer
		w := trace.NewWriter(&file)
		for n := 1; n <= 2; n++ {
			w.Tap(sctp.Outgoing, []byte("packet"))
			time.Sleep(100 * time.Millisecond)
			synctest.Wait()
			assert.Len(t, records(t, file.Bytes()), n)
		}
	})
}

func TestConcurrentTapsStayWholeAndInOrder(t *testing.T) {
	var file bytes.Buffer
	w := trace.NewWriter(&file)
	var taps sync.WaitGroup
	for letter := range byte(8) {
		taps.Go(func() {
			for size := range 500 {
				w.Tap(sctp.Incoming, bytes.Repeat([]byte{letter}, size+1))
			}
		})
	}
	taps.Wait()
	require.NoError(t, w.Flush())

	var sizes [8]int
	for _, r := range records(t, file.Bytes()) {
		letter := r.packet[0]
		sizes[letter]++
		require.Equal(t, string(bytes.Repeat([]byte{letter}, sizes[letter])), r.packet)
	}
	assert.Equal(t, [8]int{500, 500, 500, 500, 500, 500, 500, 500}, sizes)
}

func TestFlushReportsAnEarlierFailure(t *testing.T) {
	full := errors.New("the disk is full")
	reader, failing := io.Pipe()
	require.NoError(t, reader.CloseWithError(full))
	w := trace.NewWriter(failing)
	for range 200 {
		w.Tap(sctp.Outgoing, make([]byte, 1000))
	}
	assert.ErrorIs(t, w.Flush(), full)
}

func TestTapAllocatesNothingPerPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, packet := trace.NewWriter(io.Discard), make([]byte, 1191)
		assert.Zero(t, testing.AllocsPerRun(100, func() { w.Tap(sctp.Outgoing, packet) }))
	})
}
