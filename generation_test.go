package sctp

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pion/logging"
	"github.com/stretchr/testify/require"
)

// lossy loses, delays and copies packets at random.
func lossy(seed uint64, loss float64) func(*node, sentPacket) []time.Duration {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(*node, sentPacket) []time.Duration {
		switch luck := random.Float64() / loss; {
		case luck < 1:
			return dropped
		case luck < 1.5:
			return []time.Duration{duoDelay + time.Duration(random.Int64N(int64(2*duoRTT)))}
		case luck < 2:
			return []time.Duration{duoDelay, time.Duration(random.Int64N(int64(time.Second)))}
		}
		return arrives
	}
}

// numbered returns different messages, of which every third needs several packets.
func numbered(count int) (texts []string) {
	for i := range count {
		texts = append(texts, fmt.Sprint(i, strings.Repeat(".", i%3/2*3000+i)))
	}
	return texts
}

// readUntilEOF runs the duo, and returns what a stream delivers before the peer's reset.
func (d *duo) readUntilEOF(n *node, st *generation) (texts []string) {
	d.runUntil(func() bool {
		texts = append(texts, n.read(st)...)
		return atEOF(st)
	})
	return texts
}

func (d *duo) requireAllStreamsGone() {
	d.a.t.Helper()
	for _, n := range []*node{d.a, d.b} {
		require.NoError(n.t, n.err)
		require.Empty(n.t, n.streams.ids())
		require.False(n.t, n.reconfig.busy())
		require.Zero(n.t, n.snapshot().BufferedAmount)
	}
}

func TestACloseNeverOvertakesItsBacklogOnALossyPath(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(10) {
			d := joined(t, format)
			d.fate = lossy(seed, 0.1)
			st, texts := d.a.open(1), numbered(60)
			st.out.reliability.unordered = seed%2 == 1
			d.a.write(st, texts...)
			d.a.close(st)
			if got := d.readUntilEOF(d.b, d.b.open(1)); st.out.reliability.unordered {
				require.ElementsMatch(t, texts, got, "seed %d", seed)
			} else {
				require.Equal(t, texts, got, "seed %d", seed)
			}
		}
	})
}

func TestAReaderThatStartsAfterTheResetGetsEveryMessage(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format, asChannels)
		st, texts := d.a.open(1), numbered(10)
		d.a.write(st, texts...)
		d.a.close(st)
		d.run(time.Minute)
		d.requireAllStreamsGone()
		late := d.b.accepted()
		require.False(t, atEOF(late))
		require.Equal(t, texts, d.b.read(late))
		require.True(t, atEOF(late))
	})
}

func TestShutdownRightAfterACloseLosesNothing(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(20) {
			d := joined(t, format, asChannels)
			d.fate = lossy(seed, 0.1)
			st, texts := d.a.open(1), numbered(10)
			d.a.write(st, texts...)
			d.a.close(st)
			d.a.beginShutdown()
			d.runUntil(func() bool { return d.a.state == stateEnded })
			require.True(t, d.a.endedGracefully(), "seed %d: %v", seed, d.a.err)
			require.Equal(t, texts, d.b.read(d.b.accepted()), "seed %d", seed)
			d.runUntil(d.b.endedGracefully)
		}
	})
}

func TestEachDirectionOfACloseTakesOneRoundTripAndOneRequest(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format)
		fromA, fromB := d.record()
		a, b, start := d.a.open(1), d.b.open(1), d.now
		d.a.write(a, "last")
		confirmed := d.a.close(a)
		require.Equal(t, []string{"last"}, d.readUntilEOF(d.b, b))
		require.False(t, b.out.closed(), "the other half stays open")
		d.b.close(b)

		require.NoError(t, d.await(confirmed))
		require.Equal(t, duoRTT, d.now.since(start))
		d.runUntil(func() bool { return a.finished() && b.finished() })
		require.Equal(t, duoRTT+duoDelay, d.now.since(start))
		d.run(time.Minute)
		require.Len(t, reconfigsIn(*fromA, paramOutgoingReset), 1)
		require.Len(t, reconfigsIn(*fromB, paramOutgoingReset), 1)
	})
}

func TestACloseIsConfirmedOneRoundTripAfterTheEndOfABacklog(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format)
		fromA, _ := d.record()
		st := d.a.open(1)
		d.a.write(st, numbered(100)...)
		require.NoError(t, d.await(d.a.close(st)))
		var lastData instant
		for _, p := range *fromA {
			if p.find(chunkData) != nil || p.find(chunkIData) != nil {
				lastData = p.at
			}
		}
		require.Equal(t, duoRTT, d.now.since(lastData))
	})
}

func TestABacklogDoesNotHoldUpTheCloseOfAnotherStream(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format)
		bulk, brief := d.a.open(1), d.a.open(2)
		d.a.write(bulk, numbered(500)...)
		d.a.close(bulk)
		d.a.write(brief, "brief")
		start := d.now
		require.NoError(t, d.await(d.a.close(brief)))
		require.LessOrEqual(t, d.now.since(start), 3*duoRTT)
		require.NotZero(t, bulk.out.buffered)
	})
}

func TestClosingAnUnusedStreamTwiceSendsOneRequest(t *testing.T) {
	s := established(t)
	st := s.open(1)
	first, second := s.close(st), s.close(st)
	s.expectReconfig(ourReset(ourTSN, peerTSN-1, ourTSN-1, 1))
	s.sendReconfig(performed(ourTSN))
	s.requireResult(append(first, second...), nil)
	s.close(st)
	s.expectNoRetry()
	require.ErrorIs(t, s.queue(st, "late"), ErrStreamClosed)
}

func TestAResetOfAnIDNeverSeenIsAnsweredAndOffersNoStream(t *testing.T) {
	s := established(t)
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 7), resultPerformed)
	require.Equal(t, unseenGrace, s.awaitPacket(), "our user may yet open it")
	s.expectReconfig(ourReset(ourTSN, peerTSN, ourTSN-1, 7))
	require.Nil(t, s.accepted())

	s = established(t)
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 7), resultPerformed)
	require.True(t, atEOF(s.open(7)))
	s.expectNoRetry()

	s = established(t, asChannels)
	s.sendReconfig(outgoingReset(peerTSN, peerTSN-1, 7))
	s.expectReconfig(performed(peerTSN), ourReset(ourTSN, peerTSN, ourTSN-1, 7))
	s.sendReconfig(performed(ourTSN))
	require.Nil(t, s.accepted())
	require.Empty(t, s.streams.ids())
}

func TestARefusedCloseIsVisibleHoldsUpNoOtherAndCanBeTriedAgain(t *testing.T) {
	for result, want := range map[reconfigResult]error{
		resultDenied: ErrRequestDenied, resultWrongSSN: ErrRequestFailed, resultBusy: ErrRequestFailed, resultBadSequence: ErrRequestFailed,
	} {
		s := established(t)
		st, other := s.used(1), s.used(2)
		refused, later := s.close(st), s.close(other)
		s.expect(chunkReconfig)
		s.exchange(outgoingReset(peerTSN, peerTSN-1, 1), resultPerformed)
		next := s.open(1)
		s.write(next, "queued")

		s.sendReconfig(response(ourTSN, result))
		s.requireResult(refused, want)
		require.False(t, st.finished())
		require.ErrorIs(t, s.queue(st, "closed"), ErrStreamClosed)
		require.ErrorIs(t, s.queue(next, "the id is not free"), want)
		s.expectReconfig(ourReset(ourTSN+1, peerTSN, ourTSN+1, 2))
		s.sendReconfig(performed(ourTSN + 1))
		s.requireResult(later, nil)
		s.expectNoRetry()

		again := s.close(st)
		s.expectReconfig(ourReset(ourTSN+2, peerTSN, ourTSN+1, 1))
		s.sendReconfig(performed(ourTSN + 2))
		s.requireResult(again, nil)
		s.expectReconfig(performed(peerTSN))
		s.expectMessage(1, 0, "queued")
	}
}

func TestAnOldRequestResetsNothingOnceTheIDIsInUseAgain(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.heard(peerTSN, 1)
		request := outgoingReset(peerTSN, peerTSN, 1)
		s.exchange(request, resultPerformed)
		s.send(s.data(peerTSN+1, 1, 0, "new 0"))
		s.exchange(request, resultPerformed)
		for seq := requestSeq(peerTSN + 1); seq < peerTSN+4; seq++ {
			s.exchange(outgoingReset(seq, peerTSN+1, 2), resultPerformed)
		}
		s.exchange(request, resultBadSequence)
		s.send(s.data(peerTSN+2, 1, 1, "new 1"))
		st := s.accepted()
		require.Equal(t, []string{"new 0", "new 1"}, s.read(st))
		require.False(t, atEOF(st))
	})
}

func TestAReopenedIDSendsOnlyAfterTheAnswerAndBehindOurOwnAnswer(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		old := s.used(1)
		s.close(old)
		s.expect(chunkReconfig)
		_, err := s.streams.open(1)
		require.ErrorIs(t, err, ErrStreamClosed)
		s.exchange(outgoingReset(peerTSN, peerTSN-1, 1), resultPerformed)
		fresh := s.open(1)
		require.NotSame(t, old, fresh)
		s.write(fresh, "new")
		s.expectNothing()

		s.sendReconfig(performed(ourTSN))
		for range 2 { // a retransmission too
			s.awaitPacket()
			s.expectReconfig(performed(peerTSN))
			require.Len(t, s.last.chunks, 2, "the answer and the data share a packet")
			s.expectMessage(1, 0, "new")
		}
		s.ackAll()
		s.write(fresh, "safe now")
		s.expectMessage(1, 1, "safe now")
	})
}

func TestAHalfClosedStreamKeepsReceivingAndTheNextStartsAfresh(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format)
		old, peer := d.a.open(1), d.b.open(1)
		d.a.write(old, "question")
		old.out.reliability.unordered, old.out.reliability.kind = true, ReliabilityTypeRexmit
		require.NoError(t, d.await(d.a.close(old)))
		d.b.write(peer, "answer 1", "answer 2")
		d.b.close(peer)
		d.runUntil(old.finished)

		fresh := d.a.open(1) // with the old one unread
		require.False(t, fresh.out.reliability.unordered || fresh.out.reliability.kind != ReliabilityTypeReliable)
		require.Empty(t, d.a.read(fresh))
		d.a.write(fresh, "anew")
		d.run(duoRTT)
		require.Equal(t, []string{"answer 1", "answer 2"}, d.a.read(old))
		require.Equal(t, []string{"question"}, d.b.read(peer))
		require.Equal(t, []string{"anew"}, d.b.read(d.b.accepted()))
	})
}

func TestASkipCompletesADeferredResetOnce(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		old := s.heard(peerTSN, 1)
		request, skip := outgoingReset(peerTSN, peerTSN+2, 1), s.forward(peerTSN+1, skippedMessage{stream: 1, mid: 1})
		s.exchange(request, resultInProgress)
		s.send(s.data(peerTSN+2, 1, 2, "old"), s.data(peerTSN+3, 1, 0, "new 0"))
		s.send(skip)
		s.expectReconfig(performed(peerTSN))
		require.Equal(t, []string{"old"}, s.read(old))
		require.True(t, atEOF(old))

		s.exchange(request, resultPerformed)
		s.send(skip)
		s.send(s.data(peerTSN+4, 1, 1, "new 1"))
		require.Equal(t, []string{"new 0", "new 1"}, s.read(s.accepted()))
		require.Len(t, s.events, 1)
	})
}

func TestAResetThatListsNoStreamEndsThemAll(t *testing.T) {
	s := established(t)
	streams := []*generation{s.heard(peerTSN, 1), s.heard(peerTSN+1, 2), s.used(3)}
	s.exchange(outgoingReset(peerTSN, peerTSN+1), resultPerformed)
	for _, st := range streams {
		require.True(t, atEOF(st))
	}
	s.sendReconfig(incomingReset(peerTSN + 1))
	s.expectReconfig(performed(peerTSN+1), ourReset(ourTSN, peerTSN+1, ourTSN, 1, 2, 3)) // a close names its ids
	s.sendReconfig(performed(ourTSN))
	require.Empty(t, s.streams.ids())
}

func TestFiveThousandClosesGoInBatchesWithinFourSeconds(t *testing.T) {
	for _, mtu := range []uint32{defaultMTU, minMTU} {
		d := joined(t, asChannels, WithMTU(mtu))
		var streams []*generation
		for id := range streamID(5000) {
			streams = append(streams, d.a.open(id))
			require.NoError(t, d.a.queue(streams[id], "bye"))
		}
		fromA, _ := d.record()
		for _, st := range streams {
			d.a.close(st)
		}
		require.Less(t, d.runUntil(func() bool { return len(d.a.streams.lines)+len(d.b.streams.lines) == 0 }), 4*time.Second)

		var last instant
		for _, p := range *fromA {
			for _, request := range reconfigsIn([]sentPacket{p}, paramOutgoingReset) {
				require.LessOrEqual(t, len(request.streams), 128, "the longest list that every peer takes")
				require.GreaterOrEqual(t, p.at.since(last), duoRTT, "one request at a time")
				last = p.at
			}
		}
	}
}

func TestStreamsBeyondTheAgreedCounts(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := newScript(t, format, WithStreamCounts(8, 4))
		s.peer.inStreams = 2
		s.serve()
		require.LessOrEqual(t, s.offered.outStreams, s.peer.inStreams, "RFC 9260 §3.3.3")
		s.open(1)
		_, err := s.streams.open(2)
		require.ErrorIs(t, err, ErrInvalidStream)

		s.send(s.data(peerTSN, 4, 0, "beyond"), s.data(peerTSN+1, 3, 0, "within"))
		require.Equal(t, []byte{0, 4, 0, 0}, s.expectCause(chunkError, causeInvalidStream))
		require.EqualValues(t, peerTSN+1, s.expectSack().cumulative)
		incomingOnly := s.accepted()
		require.Equal(t, []string{"within"}, s.read(incomingOnly))
		require.Nil(t, s.accepted())

		require.ErrorIs(t, s.queue(incomingOnly, "no such half"), ErrInvalidStream)
		s.close(incomingOnly)
		s.exchange(outgoingReset(peerTSN, peerTSN+1, 3), resultPerformed)
		require.True(t, incomingOnly.finished())
	})
}

type countingWriter int

func (w *countingWriter) Write(p []byte) (int, error) {
	*w++
	return len(p), nil
}

func TestMemoryAndLogsStayFlatOver100000Rounds(t *testing.T) {
	const atOnce = 100
	d := joined(t, asChannels)
	var lines countingWriter
	d.a.log = logging.NewDefaultLeveledLoggerForScope("sctp", logging.LogLevelTrace, &lines)
	d.b.log, d.a.emits, d.b.emits = d.a.log, false, false

	done := 0
	heapAfter := func(rounds int) int64 {
		for ; done < rounds; done += atOnce {
			for i := range atOnce {
				id := streamID((done + i) % maxStreams)
				st := d.a.open(id)
				require.NoError(t, d.a.queue(st, "hello"))
				if i%2 == 0 {
					require.NoError(t, d.a.closeStream(st))
				} else { // by the peer, while we have data queued
					require.NoError(t, d.b.closeStream(d.b.streams.newGeneration(id)))
				}
			}
			d.runUntil(func() bool { return len(d.a.streams.lines)+len(d.b.streams.lines) == 0 })
			for range atOnce {
				require.Len(t, d.b.read(d.b.accepted()), 1)
			}
		}
		d.run(3 * trimDelay)
		var memory runtime.MemStats
		runtime.GC()
		runtime.GC() // and so the pools are empty
		runtime.ReadMemStats(&memory)
		return int64(memory.HeapAlloc)
	}
	early := heapAfter(1000)
	require.Less(t, heapAfter(100000)-early, int64(64<<10))
	require.Zero(t, lines)
	d.requireAllStreamsGone()
}

func TestAChangeToDataChannelModeAnswersEarlierResets(t *testing.T) {
	s := established(t)
	s.heard(peerTSN, 1)
	s.heard(peerTSN+1, 2)
	s.exchange(outgoingReset(peerTSN, peerTSN+1, 2), resultPerformed)
	s.setResetMode(ResetModeDataChannel)
	s.expectReconfig(ourReset(ourTSN, peerTSN, ourTSN-1, 2))
}

func TestAResetOfAllStreamsTakesOverClosesThatStillWaitForTheirData(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(10) {
			d := joined(t, format, asChannels)
			d.fate = lossy(seed, 0.1)
			texts := map[streamID][]string{1: numbered(1), 2: numbered(30), 3: numbered(5)}
			for id := range streamID(3) {
				d.a.write(d.a.open(id+1), texts[id+1]...)
			}
			closes := d.a.close(d.a.open(1), d.a.open(2))
			require.NoError(t, d.await(append(d.a.reset(Outgoing), closes...)), "seed %d", seed)
			d.run(time.Minute)
			d.requireAllStreamsGone()
			for range texts {
				st := d.b.accepted()
				require.Equal(t, texts[st.id], d.b.read(st), "seed %d", seed)
			}
		}
	})
}

func TestClosingALaterGenerationAsksAgainForTheRefusedClose(t *testing.T) {
	s := established(t)
	s.close(s.used(1))
	s.expect(chunkReconfig)
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 1), resultPerformed)
	later := s.open(1)
	waiting := s.close(later)
	s.sendReconfig(response(ourTSN, resultDenied))
	s.requireResult(waiting, ErrRequestDenied)

	waiting = s.close(later)
	for seq := requestSeq(ourTSN + 1); seq <= ourTSN+2; seq++ {
		s.requireWaiting(waiting)
		s.expectReconfig(ourReset(seq, peerTSN, ourTSN, 1))
		s.sendReconfig(performed(seq))
	}
	s.requireResult(waiting, nil)
}

func TestTwoEndsInDataChannelModeDoNotAnswerEachOtherForEver(t *testing.T) {
	d := joined(t, asChannels)
	d.b.open(1) // which only one end knows when all streams are reset
	d.b.reset(Outgoing)
	d.a.reset(Incoming, 1)
	d.a.close(d.a.open(2))
	d.run(10 * time.Second)
	fromA, fromB := d.record()
	d.run(time.Minute)
	require.Empty(t, chunksOf(append(*fromA, *fromB...), chunkReconfig))
}
