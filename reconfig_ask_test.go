package sctp

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The node as the sender of requests: RFC 6525 §5.1 and §5.2.7.

func TestReconfigIsAnnouncedInInitAndInitAck(t *testing.T) {
	require.True(t, newScript(t).connect().offered.supports(chunkReconfig))
	require.True(t, newScript(t).serve().offered.supports(chunkReconfig))
}

func TestAPeerThatDidNotAnnounceReconfigGetsNoRequest(t *testing.T) {
	s := newScript(t, allowAll, asChannels)
	s.peer.extensions = nil
	st := s.connect().used(1)

	require.ErrorIs(t, s.closeStream(st), errors.ErrUnsupported)
	for _, direction := range []Direction{Outgoing, Incoming, Both} {
		_, err := s.resetStreams(direction, nil)
		require.ErrorIs(t, err, errors.ErrUnsupported)
	}
	_, err := s.core.resetAssociation()
	require.ErrorIs(t, err, errors.ErrUnsupported)
	_, err = s.core.addStreams(1, 1)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	s.expectNoRetry()
	require.False(t, st.out.state == outReset)

	// Nor can its own requests draw one.
	s.exchange(incomingReset(peerTSN, 2), resultDenied)
	s.exchange(addIncoming(peerTSN+1, 2), resultDenied)
	s.exchange(outgoingReset(peerTSN+2, peerTSN-1, 2), resultPerformed)
	s.expectNoRetry()
}

func TestOnlyOneRequestIsInFlight(t *testing.T) {
	s := plainRFC6525(t)
	s.reset(Outgoing, 1)
	s.addStreams(1, 0)
	s.reset(Outgoing, 2)
	s.reset(Outgoing, 3)
	for _, request := range []reconfigParam{
		ourReset(ourTSN, peerTSN-1, ourTSN-1, 1), addOutgoing(ourTSN+1, 1), ourReset(ourTSN+2, peerTSN-1, ourTSN-1, 2, 3),
	} {
		s.expectReconfig(request)
		s.expectNothing()
		s.sendReconfig(performed(request.seq))
	}
	s.expectNoRetry()
}

func TestAnUnansweredRequestIsRepeatedWithBackoffUntilTheAssociationFails(t *testing.T) {
	s := established(t, WithRTOMin(1000), WithRTOMax(60000), WithMaxRetransmits(4), WithMaxPathRetransmits(2), WithHeartbeatInterval(time.Hour))
	s.close(s.open(1))
	request := ourReset(ourTSN, peerTSN-1, ourTSN-1, 1)
	s.expectReconfig(request)
	for i := range 4 {
		require.Equal(t, time.Second<<i, s.awaitPacket())
		s.expectReconfig(request)
		require.Equal(t, i >= 2, len(eventsOf[PathEvent](s.node)) > 0, "the destination's errors are counted too")
	}
	s.advance(16*time.Second - 1)
	require.NoError(t, s.err)
	s.advance(1)
	require.ErrorIs(t, s.err, ErrPeerUnreachable)
}

func TestAResponseAloneStartsNoTimer(t *testing.T) {
	s := plainRFC6525(t)
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 1), resultPerformed)
	s.expectNoRetry()
}

func TestRuleA1NoMessageIsNumberedWhileItsStreamIsBeingReset(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st, other := s.used(1), s.used(2)
		s.reset(Outgoing, 1)
		s.expect(chunkReconfig)
		s.write(st, "held")
		s.write(other, "free")
		s.expectMessage(2, 1, "free")
		s.expectNothing()
	})
}

func TestRuleA1AResetOfAllStreamsHoldsNewStreamsToo(t *testing.T) {
	s := plainRFC6525(t)
	s.reset(Outgoing)
	s.expect(chunkReconfig)
	s.write(s.open(9), "held")
	s.expectNothing()
	s.sendReconfig(performed(ourTSN))
	s.expectMessage(9, 0, "held")
}

func TestRulesA2B1C1RequestsAreNumberedFromTheInitialTSNAndWrap(t *testing.T) {
	s := plainRFC6525(t, firstTSN(math.MaxUint32-1))
	s.reset(Outgoing, 1)
	s.expectReconfig(ourReset(math.MaxUint32-1, peerTSN-1, math.MaxUint32-2, 1))
	s.sendReconfig(performed(math.MaxUint32 - 1))
	s.reset(Incoming, 1)
	s.expectReconfig(incomingReset(math.MaxUint32, 1))
	s.sendReconfig(response(math.MaxUint32, resultNothingToDo))
	s.resetAssociation()
	s.expectReconfig(tsnReset(0))
	s.sendReconfig(response(0, resultDenied))
	s.reset(Outgoing, 1)
	s.expectReconfig(ourReset(1, peerTSN-1, math.MaxUint32-2, 1))
}

func TestRuleA3TheLastAssignedTSNIsOfAnyStreamAndStaysInARepeat(t *testing.T) {
	s := plainRFC6525(t)
	s.used(1)
	other := s.used(2)
	s.reset(Outgoing, 1)
	request := ourReset(ourTSN, peerTSN-1, ourTSN+1, 1)
	s.expectReconfig(request)
	s.write(other, "later")
	s.expectData()
	s.ackAll()
	s.awaitPacket()
	s.expectReconfig(request)
}

func TestRuleA4StreamsAndResponseNumberOfAnOutgoingReset(t *testing.T) {
	s := plainRFC6525(t)
	s.exchange(addOutgoing(peerTSN, 1), resultPerformed)
	s.reset(Outgoing, 4, 7)
	s.expectReconfig(ourReset(ourTSN, peerTSN, ourTSN-1, 4, 7)) // the next expected number, less one
	s.sendReconfig(performed(ourTSN))
	s.sendReconfig(incomingReset(peerTSN+1, 5, 6))
	s.expectReconfig(performed(peerTSN+1), ourReset(ourTSN+1, peerTSN+1, ourTSN-1, 5, 6)) // copied
	s.sendReconfig(performed(ourTSN + 1))
	s.reset(Outgoing)
	s.expectReconfig(ourReset(ourTSN+2, peerTSN+1, ourTSN-1)) // all streams: none is listed
}

func TestRulesA5B3C3RequestsShareAChunkOnlyAsAllowed(t *testing.T) {
	d := joined(t, renumbering, allowAll, WithStreamCounts(10, 10))
	fromA, fromB := d.record()
	var calls call
	for _, n := range []*node{d.a, d.b} {
		for _, c := range []call{n.reset(Both, 1, 2), n.addStreams(1, 2), n.reset(Both), n.resetAssociation()} {
			calls = append(calls, c...)
		}
	}
	require.NoError(t, d.await(calls))
	for _, c := range chunksOf(append(*fromA, *fromB...), chunkReconfig) {
		var parsed reconfigChunk
		require.True(t, parsed.parse(c))
		if len(parsed.params) != 1 {
			require.Len(t, parsed.params, 2)
			require.Equal(t, paramResponse, parsed.params[0].kind)
			require.Contains(t, []paramType{paramResponse, paramOutgoingReset}, parsed.params[1].kind)
		}
	}
}

func TestRulesA6B4C4EveryKindOfRequestIsRepeatedOnTheTimer(t *testing.T) {
	for name, start := range everyRequest {
		t.Run(name, func(t *testing.T) {
			s := plainRFC6525(t)
			start(s.node)
			first, rto := s.expect(chunkReconfig), s.snapshot().RTO
			require.Equal(t, rto, s.awaitPacket())
			require.Equal(t, []chunk{first}, chunksOf(s.take(), chunkReconfig))
		})
	}
}

var everyRequest = map[string]func(*node) call{
	"outgoing reset": func(n *node) call { return n.reset(Outgoing, 1) },
	"incoming reset": func(n *node) call { return n.reset(Incoming, 1) },
	"SSN/TSN reset":  (*node).resetAssociation,
	"add outgoing":   func(n *node) call { return n.addStreams(1, 0) },
	"add incoming":   func(n *node) call { return n.addStreams(0, 1) },
}

func TestRuleB2AnIncomingResetListsItsStreamsOrNone(t *testing.T) {
	s := plainRFC6525(t)
	s.reset(Incoming, 3, 8)
	s.expectReconfig(incomingReset(ourTSN, 3, 8))
	s.sendReconfig(response(ourTSN, resultNothingToDo))
	s.reset(Incoming)
	s.expectReconfig(incomingReset(ourTSN + 1))
}

func TestRuleC2AnSSNTSNResetWaitsForOutstandingDataAndHoldsTheRest(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st := s.open(1)
		s.write(st, "outstanding")
		s.expectData()
		done := s.resetAssociation()
		s.write(st, "queued")
		s.expectNothing()
		s.ackAll()
		s.expectReconfig(tsnReset(ourTSN))
		s.expectNothing()

		s.sendReconfig(response(ourTSN, resultDenied))
		s.requireResult(done, ErrRequestDenied)
		require.EqualValues(t, ourTSN+1, s.expectMessage(1, 1, "queued").tsn)
	})
}

func TestOneSSNTSNResetIsSentIn30Seconds(t *testing.T) {
	s := plainRFC6525(t, WithHeartbeatInterval(time.Hour))
	s.resetAssociation()
	s.expectReconfig(tsnReset(ourTSN))
	s.sendReconfig(performedWithTSNs(ourTSN, 1, 2))
	s.advance(30*time.Second - 1)
	_, err := s.core.resetAssociation()
	require.ErrorIs(t, err, ErrRequestFailed)
	s.expectNothing()
	s.advance(1)
	s.resetAssociation()
	s.expectReconfig(tsnReset(ourTSN + 1))
}

func TestRuleH1AResponseToNoOpenRequestChangesNothing(t *testing.T) {
	s := plainRFC6525(t)
	st := s.used(1)
	s.sendReconfig(performed(ourTSN)) // before any request
	done := s.reset(Outgoing, 1)
	s.expectReconfig(ourReset(ourTSN, peerTSN-1, ourTSN, 1))
	s.sendReconfig(performed(ourTSN-1), response(ourTSN+1, resultDenied))
	s.requireWaiting(done)

	s.sendReconfig(performed(ourTSN))
	s.requireResult(done, nil)
	s.write(st, "zero")
	s.expectMessage(1, 0, "zero")
	s.sendReconfig(performed(ourTSN)) // again
	s.write(st, "one")
	s.expectMessage(1, 1, "one")
	s.ackAll()
	s.expectNoRetry()
	s.reset(Outgoing, 1)
	s.expectReconfig(ourReset(ourTSN+1, peerTSN-1, ourTSN+2, 1))
}

func TestAPeerThatKeepsPromptingARepeatDoesNotPutOffTheTimer(t *testing.T) {
	s := established(t)
	s.close(s.used(1))
	s.take()
	rto := s.paths.current.rto()
	for range 3 {
		s.advance(rto * 2 / 5)
		s.sendReconfig(incomingReset(peerTSN, 1))
		require.NotEmpty(t, reconfigsIn(s.take(), paramOutgoingReset))
	}
	require.Equal(t, 1, s.paths.current.errors, "only a timeout leaves a dead path")
}

func TestRuleH2InProgressIsAskedAgainWithoutCountingErrors(t *testing.T) {
	s := established(t, WithRTOMin(1000), WithMaxRetransmits(1), WithMaxPathRetransmits(1), WithHeartbeatInterval(24*time.Hour))
	done := s.close(s.open(1))
	request, start := ourReset(ourTSN, peerTSN-1, ourTSN-1, 1), s.now
	asked := 0
	for ; s.now.since(start) < 5*time.Minute; asked++ {
		s.awaitPacket()
		s.expectReconfig(request)
		s.sendReconfig(response(ourTSN, resultInProgress))
	}
	require.LessOrEqual(t, asked, int(5*time.Minute/s.snapshot().RTO)+3, "only the timer asks")
	s.requireWaiting(done)
	require.Empty(t, s.events)
	s.sendReconfig(performed(ourTSN))
	s.requireResult(done, nil)
}

func TestRulesH3H4EachFinalResultOfAnOutgoingReset(t *testing.T) {
	for result, want := range map[reconfigResult]error{
		0: nil, 1: nil, 2: ErrRequestDenied, 3: ErrRequestFailed, 4: ErrRequestFailed, 5: ErrRequestFailed, 99: ErrRequestFailed,
	} {
		withEachFormat(t, func(t *testing.T, format ClientOption) {
			s := plainRFC6525(t, format)
			st := s.used(1)
			done := s.reset(Outgoing, 1)
			s.expect(chunkReconfig)
			s.write(st, "queued")
			s.sendReconfig(response(ourTSN, result))
			s.requireResult(done, want)
			if want == nil {
				s.expectMessage(1, 0, "queued")
			} else {
				s.expectMessage(1, 1, "queued") // not renumbered, and not lost
			}
			require.ErrorIs(t, eventsOf[StreamResetEvent](s.node)[0].Err, want)
			s.ackAll()
			s.expectNoRetry()
		})
	}
}

func TestRuleH3ADenialOfAnyRequestIsReportedAndChangesNothing(t *testing.T) {
	for name, start := range everyRequest {
		t.Run(name, func(t *testing.T) {
			s := plainRFC6525(t)
			st := s.used(1)
			done := start(s.node)
			s.expect(chunkReconfig)
			s.sendReconfig(response(ourTSN, resultDenied))
			s.requireResult(done, ErrRequestDenied)
			require.Len(t, s.events, 1)
			s.write(st, "next")
			require.EqualValues(t, ourTSN+1, s.expectMessage(1, 1, "next").tsn)
			require.Equal(t, []int{100, 100}, []int{s.snapshot().OutgoingStreams, s.snapshot().IncomingStreams})
		})
	}
}

func TestRuleH4ResetsBothMessageCountersOfIData(t *testing.T) {
	s := plainRFC6525(t)
	st := s.used(1)
	st.out.reliability.unordered = true
	s.write(st, "u0", "u1")
	s.expectMessage(1, 0, "u0")
	s.expectMessage(1, 1, "u1")
	s.reset(Outgoing, 1)
	s.expect(chunkReconfig)
	s.sendReconfig(performed(ourTSN))
	s.write(st, "unordered")
	s.expectMessage(1, 0, "unordered")
	st.out.reliability.unordered = false
	s.write(st, "ordered")
	s.expectMessage(1, 0, "ordered")
}

func TestRuleH5DataGoesOnFromTheTSNsInTheResponse(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st := s.used(1)
		s.heard(peerTSN, 1)
		s.resetAssociation()
		s.expect(chunkReconfig)
		s.send(s.data(peerTSN+500, 1, 0, "ahead of the response")) // the peer will send it again
		s.sendReconfig(performedWithTSNs(ourTSN, peerTSN+500, math.MaxUint32))
		s.requireBothWaysFromZero(st, math.MaxUint32, peerTSN+500)
	})
}

func TestASuccessWithoutTSNsIsNoSSNTSNReset(t *testing.T) {
	s := plainRFC6525(t)
	st := s.used(1)
	done := s.resetAssociation()
	s.expect(chunkReconfig)
	s.sendReconfig(performed(ourTSN))
	s.requireResult(done, ErrRequestFailed)
	s.write(st, "next")
	require.EqualValues(t, ourTSN+1, s.expectMessage(1, 1, "next").tsn)
}

func TestRuleH6AddedStreamsAreUsedOnlyAfterTheResponse(t *testing.T) {
	s := plainRFC6525(t)
	s.addStreams(2, 0)
	s.expect(chunkReconfig)
	_, err := s.streams.open(100)
	require.ErrorIs(t, err, ErrInvalidStream)
	s.sendReconfig(performed(ourTSN))
	s.sendReconfig(performed(ourTSN))
	s.write(s.open(101), "new")
	s.expectMessage(101, 0, "new")
	_, err = s.streams.open(102)
	require.ErrorIs(t, err, ErrInvalidStream)
}

func TestRequestsBeyondTheStreamCountsAreRefusedLocally(t *testing.T) {
	s := plainRFC6525(t)
	for _, direction := range []Direction{Outgoing, Incoming} {
		_, err := s.resetStreams(direction, []streamID{1, 100})
		require.ErrorIs(t, err, ErrInvalidStream)
	}
	for _, counts := range [][2]uint16{{maxStreams - 99, 0}, {0, maxStreams - 99}} {
		_, err := s.core.addStreams(counts[0], counts[1])
		require.ErrorIs(t, err, ErrInvalidStream)
	}
	s.expectNothing()
}

func TestAnIncomingResetIsDoneOnlyWhenThePeersResetHasBeenPerformed(t *testing.T) {
	s := plainRFC6525(t)
	st := s.heard(peerTSN, 1)
	done := s.reset(Incoming, 1)
	s.expect(chunkReconfig)
	s.sendReconfig(performed(ourTSN))
	for i := range 300 { // a backlog of five minutes
		s.advance(time.Second)
		s.send(s.data(peerTSN+1+tsn(i), 1, 1+mid(i), "backlog"))
		s.answerHeartbeats()
	}
	s.sendReconfig(outgoingReset(peerTSN, peerTSN+301, 1).answering(ourTSN))
	s.requireWaiting(done)
	s.send(s.data(peerTSN+301, 1, 301, "last"))
	s.requireResult(done, nil)
	require.Len(t, s.read(st), 301)
}

func TestAPeerThatAcceptsARequestAndNeverActsGivesAnError(t *testing.T) {
	for _, name := range []string{"incoming reset", "add incoming"} {
		for _, result := range []reconfigResult{resultPerformed, resultNothingToDo} {
			s := plainRFC6525(t)
			s.heard(peerTSN, 1)
			done := everyRequest[name](s.node)
			for range 180 {
				sent := s.idle(time.Second)
				for _, request := range append(reconfigsIn(sent, paramIncomingReset), reconfigsIn(sent, paramAddIncoming)...) {
					s.sendReconfig(response(request.seq, result))
				}
			}
			s.requireResult(done, ErrRequestFailed)
			require.NoError(t, s.err)
		}
	}
}

func TestAPeerThatReportsReconfigAsUnknownFailsTheRequest(t *testing.T) {
	s := established(t)
	done := s.close(s.used(1))
	s.send(cause{causeUnrecognizedChunk, s.expect(chunkReconfig)}.chunk(chunkError, defaultMTU))
	s.requireResult(done, errors.ErrUnsupported)
	s.expectNoRetry()
}

func TestBothEndsAskTheSameAtOnce(t *testing.T) {
	long := strings.Repeat("x", 20000)
	for name, start := range everyRequest {
		t.Run(name, func(t *testing.T) {
			withEachFormat(t, func(t *testing.T, format ClientOption) {
				for lost := -1; lost < 45; lost++ {
					d := joined(t, renumbering, allowAll, format, WithStreamCounts(10, 10))
					d.dropNth(lost)
					a, b := d.a.open(1), d.b.open(1)
					d.a.write(a, "a1", long)
					d.b.write(b, "b1")
					calls := append(start(d.a), start(d.b)...)
					d.a.write(a, "a2")
					d.b.write(b, "b2")
					require.NoError(t, d.await(calls), "packet %d lost", lost)
					d.a.write(a, "a3")
					d.b.write(b, "b3")
					d.run(5 * time.Second)
					require.Equal(t, []string{"b1", "b2", "b3"}, d.a.read(a), "packet %d lost", lost)
					require.Equal(t, []string{"a1", long, "a2", "a3"}, d.b.read(b), "packet %d lost", lost)
					require.Equal(t, d.a.snapshot().OutgoingStreams, d.b.snapshot().IncomingStreams)
					require.Equal(t, d.b.snapshot().OutgoingStreams, d.a.snapshot().IncomingStreams)
				}
			})
		})
	}
}

func TestTheAnswerToOurSSNTSNResetIsNotTakenOnceThePeersOwnHasReplacedIt(t *testing.T) {
	s := newScript(t, renumbering, allowAll)
	s.peer.tag = math.MaxUint32 // so that the node gives way
	st := s.connect().open(1)
	done := s.resetAssociation()
	s.expect(chunkReconfig)
	s.sendReconfig(tsnReset(peerTSN))
	s.expectReconfig(performedWithTSNs(peerTSN, ourTSN, peerTSN+1<<31))
	s.sendReconfig(performedWithTSNs(ourTSN, peerTSN, ourTSN+1<<31))
	s.requireResult(done, nil)
	s.requireBothWaysFromZero(st, ourTSN, peerTSN+1<<31)
}

func TestACloseThatOvertakesTheAnswerToAnSSNTSNResetStillWaitsForItsData(t *testing.T) {
	s := established(t)
	st := s.heard(peerTSN, 1)
	s.resetAssociation()
	s.expect(chunkReconfig)
	s.exchange(outgoingReset(peerTSN, peerTSN+1, 1), resultInProgress)
	s.send(appendReconfig(nil, performedWithTSNs(ourTSN, peerTSN+1, 1)), s.data(peerTSN+1, 1, 0, "last"))
	require.Equal(t, []string{"last"}, s.read(st))
	require.True(t, atEOF(st))
}

func TestARequestAnsweredAtTheFirstTryEndsTheBackoff(t *testing.T) {
	s := established(t)
	rto := s.snapshot().RTO
	s.close(s.open(1))
	s.advance(5 * time.Second)
	s.sendReconfig(performed(ourTSN))
	require.Greater(t, s.snapshot().RTO, rto)
	s.close(s.open(2))
	s.sendReconfig(performed(ourTSN + 1))
	require.Equal(t, rto, s.snapshot().RTO)
}
