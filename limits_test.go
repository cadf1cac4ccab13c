package sctp

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The bounds that docs/limits.md states.
const (
	statedWindow     = 1 << 20
	statedReassembly = 16 << 20
	statedPerStream  = 600
	statedReplies    = 512 << 10
	// floodPatience is a hundred times what a flood takes, so only work that grows with it exceeds it.
	floodPatience = time.Minute
)

func liveHeap() int {
	runtime.GC() // the second empties the pools
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// flood is a peer that ignores windows and answers.
type flood struct {
	*script
	base  int
	began time.Time
	next  tsn
	seq   requestSeq
}

func newFlood(t *testing.T, options ...ClientOption) *flood {
	t.Helper()
	s := newScript(t, options...)
	s.peer.inStreams, s.peer.outStreams = maxStreams, maxStreams
	s.connect().emits = false
	bystander := established(t)
	t.Cleanup(func() {
		bystander.send(bystander.data(peerTSN, 1, 0, "still here"))
		require.Equal(t, []string{"still here"}, bystander.read(bystander.accepted()))
	})
	return &flood{script: s, base: liveHeap(), began: time.Now(), next: peerTSN, seq: peerTSN}
}

// pour sends chunks in packets of the usual size, until count or the end of the association.
func (f *flood) pour(count int, chunk func(i int) []byte) {
	var packet []byte
	for i := 0; i < count && f.state.up(); i++ {
		if packet = append(packet, chunk(i)...); len(packet) > 1000 || i == count-1 {
			f.send(packet)
			packet, f.outgoing = nil, nil
		}
	}
}

func (f *flood) tsn() tsn {
	f.next++
	return f.next - 1
}

func (f *flood) request(p reconfigParam) []byte {
	p.seq = f.seq
	f.seq++
	return appendReconfig(nil, p)
}

func (f *flood) requireWithin(bound int) {
	f.t.Helper()
	require.LessOrEqual(f.t, liveHeap()-f.base, 2*bound)
	require.Less(f.t, time.Since(f.began), floodPatience)
	runtime.KeepAlive(f.core)
}

func TestFragmentsThatNeverEndMeetTheReassemblyLimit(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, size := range []int{1, 129, 1100} {
			const limit = 2 << 20
			f, text := newFlood(t, format, WithMaxReassemblySize(limit)), strings.Repeat("x", size)
			sent := 0
			fragment := func(int) []byte {
				data := dataChunk{tsn: f.tsn(), fsn: fsn(sent)}
				if sent++; sent == 1 {
					data.flags = flagBegins
				}
				return f.fragment(data, text)
			}
			f.pour(limit/max(size, 128), fragment)
			require.NoError(t, f.err)
			f.requireWithin(limit)
			f.pour(limit/max(size, 128)/8, fragment)
			require.ErrorContains(t, f.err, "WithMaxReassemblySize")
			f.requireWithin(32 << 10)
		}
	})
}

func TestWholeMessagesThatWaitForOneNeverSentMeetTheSameLimit(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		f := newFlood(t, format, WithMaxReassemblySize(2<<20))
		f.pour(20_000, func(i int) []byte { return f.data(f.tsn(), 1, mid(i+1), "x") })
		require.ErrorContains(t, f.err, "WithMaxReassemblySize")

		f = newFlood(t, format, WithMaxReassemblyQueueEntries(10))
		f.pour(10, func(i int) []byte { return f.data(f.tsn(), 1, mid(i+1), "x") })
		require.NoError(t, f.err)
		f.send(f.data(f.tsn(), 1, 11, "x"))
		require.ErrorContains(t, f.err, "WithMaxReassemblyQueueEntries")
	})
}

func TestOneByteMessagesToAStalledReaderStayWithinTheWindow(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, farAhead := range []bool{false, true} {
			f := newFlood(t, format)
			if farAhead { // so that every other chunk fills a gap
				f.send(f.data(peerTSN+60_000, 2, 0, "x"))
			}
			f.pour(50_000, func(i int) []byte { return f.data(f.tsn(), 1, mid(i), "x") })
			require.NoError(t, f.err)
			require.NotZero(t, f.stats.Drops.NoRoom)
			require.Zero(t, f.receiver.free())
			f.requireWithin(statedWindow)
		}
	})
}

func TestAGapAtEveryOtherTSNStaysWithinTheLimits(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for flags, bound := range map[uint8]int{flagBegins | flagEnds: statedWindow, 0: statedReassembly} {
			f := newFlood(t, format)
			f.pour(40_000, func(i int) []byte {
				return f.fragment(dataChunk{tsn: peerTSN + tsn(2*i+1), mid: mid(i + 1), fsn: 1, flags: flags}, "x")
			})
			require.NoError(t, f.err)
			require.NotZero(t, f.stats.Drops.NoRoom)
			f.requireWithin(bound)

			f.send(f.data(peerTSN, 1, 0, "the gap is filled"))
			require.Len(t, f.read(f.open(1)), 1)
			require.Greater(t, len(f.expectSack().gaps), 250)
		}
	})
}

func TestDataOnEveryStreamWithNobodyAccepting(t *testing.T) {
	f := newFlood(t, WithMaxReceiveBufferSize(8<<20))
	f.pour(maxStreams, func(i int) []byte { return f.data(f.tsn(), streamID(i), 0, "x") })
	f.requireWithin((8<<20 + maxStreams*statedPerStream) / 2)
	for id := range streamID(maxStreams) {
		if st := f.accepted(); st == nil || st.id != id {
			t.Fatalf("stream %d was dropped", id)
		}
	}
}

func TestNumbersFarOutOfRangeChangeNothing(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		f := newFlood(t, format)
		f.write(f.open(1), "one", "two", "three")
		f.pour(30_000, func(i int) []byte {
			far := tsn(1<<31 - 100 - i)
			return [][]byte{
				f.forward(peerTSN+far, skippedMessage{mid: 9, stream: 1}),
				sackOf(ourTSN + far),
				sackOf(ourTSN-1, gapBlock{2, 65535}),
				f.data(peerTSN+far, 1, 0, "x"),
			}[i%4]
		})
		f.requireWithin(32 << 10)
		require.Equal(t, len("onetwothree"), f.sender.buffered)
		f.send(f.data(peerTSN, 1, 0, "hello"))
		require.Equal(t, []string{"hello"}, f.read(f.open(1)))

		f.pour(10_000, func(i int) []byte { return f.forward(peerTSN + tsn(i+1)*maxForward) })
		f.requireWithin(32 << 10)
	})
}

func TestDataBehindADeferredResetCountsAgainstTheWindow(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		f := newFlood(t, format)
		missing := f.tsn()
		f.send(f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: missing, streams: []streamID{1}}))
		f.pour(30_000, func(i int) []byte { return f.data(f.tsn(), 1, mid(i), "x") })
		require.NotZero(t, f.stats.Drops.NoRoom)
		f.requireWithin(statedWindow)

		f.send(f.data(missing, 1, 0, "last"))
		require.Equal(t, []string{"last"}, f.read(f.accepted()))
		require.Len(t, f.read(f.accepted()), int(f.receiver.received.Cumulative()-missing))
		require.Equal(t, statedWindow, f.receiver.free())
	})
}

func TestEndlessResetRequestsAreRefusedInTheEnd(t *testing.T) {
	lastAnswer := func(f *flood, lastTSN tsn) reconfigResult {
		f.send(f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: lastTSN, streams: []streamID{1}}))
		var answer reconfigChunk
		require.True(t, answer.parse(f.expect(chunkReconfig)))
		return answer.params[0].result
	}
	t.Run("deferred for ever", func(t *testing.T) {
		f := newFlood(t)
		f.pour(40_000, func(i int) []byte {
			return f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: peerTSN + 1<<20 - tsn(i), streams: []streamID{streamID(i % 3)}})
		})
		require.Equal(t, resultBusy, lastAnswer(f, peerTSN+1))
		f.requireWithin(4 << 20)
	})
	t.Run("answered by resets that the peer ignores", func(t *testing.T) {
		f := newFlood(t, WithResetMode(ResetModeDataChannel), WithStreamCounts(100, 100))
		f.pour(30_000, func(int) []byte {
			return f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: peerTSN - 1, streams: []streamID{1}})
		})
		require.Equal(t, resultDenied, lastAnswer(f, peerTSN-1))
		f.requireWithin((200 + spareWaitingStreams) * statedPerStream)
	})
	t.Run("of all streams, while many are open", func(t *testing.T) {
		for _, mode := range []ResetMode{ResetModeEOF, ResetModeRenumber} {
			f := newFlood(t, WithResetMode(mode))
			f.pour(8000, func(i int) []byte { return f.data(f.tsn(), streamID(i), 0, "x") })
			f.pour(50, func(i int) []byte { // in one packet
				return f.request(reconfigParam{kind: paramOutgoingReset + paramType(i%2), lastTSN: f.next - 1})
			})
			require.Equal(t, requestSeq(peerTSN+4), f.reconfig.expected, "the rest are ignored")
			f.requireWithin(statedWindow + 8000*statedPerStream)
		}
	})
	t.Run("for more streams", func(t *testing.T) {
		f := newFlood(t, WithStreamCounts(1, 1))
		f.pour(30_000, func(int) []byte { return f.request(reconfigParam{kind: paramAddIncoming, count: 1}) })
		f.requireWithin(32 << 10)
	})
}

func TestFloodsQueueLittleBehindAConnThatDoesNotWrite(t *testing.T) {
	for name, packet := range map[string]func(f *flood) []byte{
		"HEARTBEAT": func(f *flood) []byte {
			return f.packet(f.header.tag, newChunk(chunkHeartbeat, 0, appendParam(nil, paramHeartbeatInfo, make([]byte, 1000))))
		},
		"INIT":           func(f *flood) []byte { return f.packet(0, f.initChunk()) },
		"unknown chunks": func(f *flood) []byte { return f.packet(f.header.tag, newChunk(0xff, 0, make([]byte, 1000))) },
		"RE-CONFIG": func(f *flood) []byte {
			return f.packet(f.header.tag, f.request(reconfigParam{kind: paramTSNReset}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFlood(t)
			for range 10_000 {
				f.receive(packet(f), route{}) // and never transmit
			}
			require.NotZero(t, f.stats.Drops.Replies)
			f.requireWithin(statedReplies)
			f.send(f.data(peerTSN, 1, 0, "hello"))
			require.Equal(t, []string{"hello"}, f.read(f.accepted()))
		})
	}
}

func TestOnePacketDrawsFewReplies(t *testing.T) {
	f := newFlood(t)
	var heartbeats, invalid [][]byte
	for range 200 {
		heartbeats = append(heartbeats, newChunk(chunkHeartbeat, 0, nil))
	}
	f.send(heartbeats...)
	require.LessOrEqual(t, len(f.take()), maxRepliesPerPacket)

	for range 50 {
		invalid = append(invalid, f.data(f.tsn(), maxStreams, 0, "x"))
	}
	f.send(invalid...)
	require.LessOrEqual(t, len(f.take()), maxRepliesPerPacket+1)
}

// workOf returns the allocations that a function makes.
func workOf(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs
}

func TestThePacketThatCompletesManyResetsTouchesEachHeldChunkOnce(t *testing.T) {
	const count = 2000
	f := newFlood(t)
	missing := f.tsn()
	f.pour(count, func(int) []byte {
		return f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: missing, streams: []streamID{1}})
	})
	f.pour(count, func(i int) []byte { return f.data(f.tsn(), 1, mid(i), "x") })
	require.Less(t, workOf(func() { f.send(f.data(missing, 2, 0, "x")) }), uint64(20*count))
	require.Len(t, f.read(f.open(1)), count)
}

func TestARequestForAllStreamsVisitsOnlyThoseThatItChanges(t *testing.T) {
	for _, mode := range []ResetMode{ResetModeEOF, ResetModeRenumber} {
		f := newFlood(t, allowAll, WithResetMode(mode))
		f.pour(5000, func(i int) []byte { return f.data(f.tsn(), streamID(i), 0, "x") })
		f.send(f.request(reconfigParam{kind: paramOutgoingReset, lastTSN: f.next - 1}), f.request(reconfigParam{kind: paramIncomingReset}))
		visited := []int{setHeard, setWritten}
		if mode == ResetModeEOF {
			visited = []int{setReceiving, setClosable}
		}
		for _, set := range visited {
			require.Empty(t, f.streams.sets[set], "mode %v", mode)
		}
		require.Len(t, f.streams.lines, 5000)
	}
}
