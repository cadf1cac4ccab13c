package sctp

import (
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The rules are those of RFC 5061 §5, for the end that asks.

// untilAsconf lets time pass until an ASCONF is sent, and returns how long that took.
func (s *udpScript) untilAsconf() (waited time.Duration) {
	s.t.Helper()
	for len(chunksOf(s.outgoing, chunkAsconf)) == 0 {
		s.take()
		waited += s.awaitPacket()
	}
	return waited
}

func (s *udpScript) replace(old, fresh netip.Addr) call {
	s.t.Helper()
	return s.ask(s.addresses.change(addressRequest{paramAddAddress, fresh}, addressRequest{paramDeleteAddress, old}))
}

func TestAsconfRuleA1EachRequestHasItsOwnCorrelationID(t *testing.T) {
	s := dualHomed(t)
	s.replace(ourB, ourC)
	s.expectSigned(asconfOf(ourTSN, ourA, adding(1, ourC), deleting(2, ourB)))
}

func TestAsconfRuleA2NumbersStartAtTheFirstTSNAndWrap(t *testing.T) {
	s := singleHomed(t, firstTSN(math.MaxUint32))
	for _, seq := range []requestSeq{math.MaxUint32, 0, 1} {
		done := s.change(paramSetPrimary, ourA)
		s.expectSigned(asconfOf(seq, ourA, preferring(1, ourA)))
		s.answers(seq)
		s.requireResult(done, nil)
	}
}

func TestAsconfRuleA3AndRuleC1OnePacketIsOutstanding(t *testing.T) {
	s := singleHomed(t)
	first, second := s.change(paramAddAddress, ourB), s.change(paramAddAddress, ourC)
	s.expectSigned(asconfOf(ourTSN, ourA, adding(1, ourB)))
	s.expectNothing()
	s.answers(ourTSN)
	s.requireResult(first, nil)
	s.requireWaiting(second)
	s.expectSigned(asconfOf(ourTSN+1, ourA, adding(1, ourC)))
}

func TestAsconfRuleA4RuleB3AndRuleB5TheTimerIsTheRTOAndDoubles(t *testing.T) {
	s := singleHomed(t)
	rto := s.snapshot().RTO
	s.change(paramSetPrimary, ourA)
	for _, want := range []time.Duration{0, rto, 2 * rto, 4 * rto} {
		require.Equal(t, want, s.untilAsconf())
		s.take()
	}
}

func TestAsconfRuleA5TheAnswerStopsTheTimerAndClearsTheCounters(t *testing.T) {
	s := singleHomed(t, WithMaxRetransmits(2), WithMaxPathRetransmits(2))
	for seq := requestSeq(ourTSN); seq < ourTSN+3; seq++ {
		s.change(paramSetPrimary, ourA)
		for range 3 {
			s.untilAsconf()
			s.take()
		}
		s.answers(seq)
	}
	s.advance(10 * time.Second)
	s.expectNothing()
	require.NoError(t, s.err)
	require.Empty(t, eventsOf[PathEvent](s.node))
}

func TestAsconfRuleA6RuleA7AndRuleA8WhatAnAnswerMeans(t *testing.T) {
	add, remove := adding(1, ourC), deleting(2, ourB)
	for name, c := range map[string]struct {
		answers [][]byte
		err     error
		locals  []netip.Addr
	}{
		"A8 silence is success":                {nil, nil, []netip.Addr{ourA, ourC}},
		"A7 silence before a failure":          {[][]byte{refused(remove, causeNoAuthorization)}, ErrRequestDenied, []netip.Addr{ourA, ourB, ourC}},
		"A7 silence after a failure":           {[][]byte{refused(add, causeNoAuthorization)}, ErrRequestDenied, []netip.Addr{ourA, ourB}},
		"A7 success after a failure":           {[][]byte{refused(add, causeNoAuthorization), succeeded(2)}, ErrRequestDenied, []netip.Addr{ourA}},
		"A6 ids count, and not the order":      {[][]byte{succeeded(2), refused(add, causeNoAuthorization)}, ErrRequestDenied, []netip.Addr{ourA}},
		"A6 an id that is not ours is ignored": {[][]byte{refused(adding(9, ourC), causeNoAuthorization)}, nil, []netip.Addr{ourA, ourC}},
	} {
		t.Run(name, func(t *testing.T) {
			s := dualHomed(t)
			done := s.replace(ourB, ourC)
			s.answers(ourTSN, c.answers...)
			s.requireResult(done, c.err)
			var want []localAddress
			for _, addr := range c.locals {
				want = append(want, localAddress{addr: netip.AddrPortFrom(addr, scriptUDPPort)})
			}
			require.Equal(t, want, s.addresses.locals)
		})
	}
}

func TestAsconfRuleA9APeerThatDoesNotKnowTheChunkGetsNoMore(t *testing.T) {
	s := singleHomed(t)
	first, queued := s.change(paramAddAddress, ourB), s.change(paramSetPrimary, ourA)
	s.send(cause{causeUnrecognizedChunk, s.expect(chunkAsconf)}.chunk(chunkError, defaultMTU))
	s.requireResult(first, errors.ErrUnsupported)
	s.requireResult(queued, errors.ErrUnsupported)
	_, err := s.addresses.change(addressRequest{paramSetPrimary, ourA})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	s.advance(10 * time.Second)
	s.expectNothing()
}

func TestAsconfRuleB1AndRuleB2TimeoutsCountAgainstPathAndPeer(t *testing.T) {
	s := singleHomed(t, WithMaxRetransmits(3), WithMaxPathRetransmits(1), WithHeartbeatInterval(0))
	s.change(paramSetPrimary, ourA)
	s.advance(20 * time.Second)
	require.Len(t, chunksOf(s.take(), chunkAsconf), 1+3)
	require.Equal(t, []PathEvent{{s.from.remote, PathInactive}}, eventsOf[PathEvent](s.node))
	require.ErrorIs(t, s.err, ErrPeerUnreachable)
}

func TestAsconfRuleB4TheSameChunkGoesToAnotherAddress(t *testing.T) {
	s := dualHomed(t)
	s.change(paramSetPrimary, ourB)
	for _, want := range []route{between(ourA, peerA), between(ourB, peerB)} {
		s.untilAsconf()
		s.expectSigned(asconfOf(ourTSN, ourA, preferring(1, ourB)))
		require.Equal(t, want, s.last.to)
	}
}

func TestAsconfRuleC2HeldRequestsJoinARetransmissionInOrder(t *testing.T) { // §5.5
	s := dualHomed(t)
	calls := []call{s.change(paramSetPrimary, ourB), s.change(paramDeleteAddress, ourA), s.change(paramAddAddress, ourC)}
	s.take()
	s.untilAsconf()
	s.expectSigned(asconfOf(ourTSN, ourA, preferring(1, ourB)))
	s.expectSigned(asconfOf(ourTSN+1, ourB, deleting(1, ourA)))
	s.expectSigned(asconfOf(ourTSN+2, ourB, adding(1, ourC))) // named as if the deletion were done
	require.Equal(t, []chunkType{chunkAuth, chunkAsconf, chunkAsconf, chunkAsconf}, s.last.kinds())
	s.send(s.signed(asconfAckOf(ourTSN), asconfAckOf(ourTSN+1), asconfAckOf(ourTSN+2)))
	for _, done := range calls {
		s.requireResult(done, nil)
	}
}

func TestAsconfRuleC4NothingIsSentAfterShutdownAck(t *testing.T) {
	s := singleHomed(t)
	s.change(paramSetPrimary, ourA)
	s.take()
	s.send(newChunk(chunkShutdown, 0, be.AppendUint32(nil, ourTSN-1)))
	s.expect(chunkShutdownAck)
	s.requests(peerTSN, adding(1, peerB))
	s.advance(2 * time.Second)
	s.expectNothing(chunkShutdownAck)
	s.requirePeerHas(peerA)
}

func TestAsconfRuleC5ABundleFitsThePacket(t *testing.T) {
	s := singleHomed(t, WithMTU(minMTU))
	var calls []call
	for range 20 {
		calls = append(calls, s.change(paramSetPrimary, ourA))
	}
	for next := requestSeq(ourTSN); next < ourTSN+20; {
		s.take()
		s.untilAsconf()
		for range chunksOf(s.take(), chunkAsconf) { // the harness checks each packet's size
			s.answers(next)
			next++
		}
	}
	s.requireResult(calls[19], nil)
}

func TestAsconfRuleF0AnAnswerToNothingAborts(t *testing.T) {
	for _, seq := range []requestSeq{ourTSN, ourTSN + 1<<31 - 1} {
		s := singleHomed(t)
		s.answers(ourTSN - 1)
		s.expectNothing()
		s.answers(seq)
		require.Empty(t, s.expectCause(chunkAbort, causeIllegalAsconfAck))
	}
	s := singleHomed(t)
	done := s.change(paramSetPrimary, ourA)
	s.answers(ourTSN + 1)
	s.requireWaiting(done)
	require.NoError(t, s.err, "with a request outstanding it is only dropped")
}

func TestAsconfRuleF1AndRuleF2ANewAddressIsASourceOnlyOnceAgreed(t *testing.T) {
	s := singleHomed(t)
	s.change(paramAddAddress, ourB)
	s.take()
	early := between(ourB, peerA)
	s.sendOn(early, heartbeatChunk("info"), s.data(peerTSN, 1, 0, "early"))
	require.Equal(t, []string{"early"}, s.read(s.accepted()))
	require.NotEmpty(t, s.outgoing)
	for _, p := range s.take() {
		require.Equal(t, between(ourA, peerA), p.to, "%v", p.kinds())
	}
	s.answers(ourTSN)
	s.sendOn(early, heartbeatChunk("info"))
	s.expect(chunkHeartbeatAck)
	require.Equal(t, early, s.last.to)
}

func TestAsconfRuleF3aAndRuleF3bWhatWasNotUnderstoodIsNotAskedAgain(t *testing.T) {
	add, remove, prefer := addressRequest{paramAddAddress, ourC}, addressRequest{paramDeleteAddress, ourB}, addressRequest{paramSetPrimary, ourA}
	for name, c := range map[string]struct{ unknown, barred, allowed addressRequest }{
		"F3a": {add, remove, prefer},
		"F3b": {prefer, prefer, add},
	} {
		t.Run(name, func(t *testing.T) {
			s := dualHomed(t)
			done, queued := s.ask(s.addresses.change(c.unknown)), s.ask(s.addresses.change(c.barred))
			s.take()
			s.answers(ourTSN, refused(adding(1, ourC), causeUnrecognizedParams))
			s.requireResult(done, errors.ErrUnsupported)
			s.requireResult(queued, errors.ErrUnsupported)
			s.expectNothing()
			_, err := s.addresses.change(c.barred)
			require.ErrorIs(t, err, errors.ErrUnsupported)
			s.ask(s.addresses.change(c.allowed))
			s.expect(chunkAsconf)
		})
	}
}

func TestAsconfRuleF4AndRuleF6ADeletedAddressReceivesButDoesNotSend(t *testing.T) {
	s := dualHomed(t)
	done := s.change(paramDeleteAddress, ourA)
	s.send(heartbeatChunk("info"), s.data(peerTSN, 1, 0, "late"))
	require.Equal(t, []string{"late"}, s.read(s.accepted()))
	s.write(s.open(1), "out")
	s.advance(5 * time.Second)
	require.Greater(t, len(chunksOf(s.outgoing, chunkAsconf)), 2)
	for _, p := range s.take() {
		require.Equal(t, ourB, p.to.local.Addr(), "%v", p.kinds())
	}
	s.send(newChunk(chunkAbort, 0, nil)) // §5.3.1
	require.NoError(t, s.err)

	s.answers(ourTSN)
	s.requireResult(done, nil)
	s.take()
	s.send(heartbeatChunk("info"))
	require.Empty(t, chunksOf(s.take(), chunkHeartbeatAck, chunkAbort))
}

func TestAsconfRuleF5TheLastAddressStays(t *testing.T) {
	s := dualHomed(t)
	s.change(paramDeleteAddress, ourA)
	s.change(paramAddAddress, ourC)
	_, err := s.addresses.change(addressRequest{paramDeleteAddress, ourB})
	require.ErrorIs(t, err, ErrRequestFailed, "the addition may yet be refused")
}

func TestAsconfRuleF10ARefusedAddressIsNotUsed(t *testing.T) {
	s := singleHomed(t)
	done := s.change(paramAddAddress, ourB)
	s.take()
	s.answers(ourTSN, refused(adding(1, ourB), causeResourceShortage))
	s.requireResult(done, ErrRequestDenied)
	s.sendOn(between(ourB, peerA), heartbeatChunk("info"))
	s.expectNothing()
	require.Equal(t, between(ourA, peerA), s.routeOfData())
}

func TestAsconfSwapOfTheOnlyAddressNamesTheOldAndLeavesFromTheNew(t *testing.T) { // §5.3.2
	s := singleHomed(t)
	done := s.replace(ourA, ourB)
	s.expectSigned(asconfOf(ourTSN, ourA, adding(1, ourB), deleting(2, ourA)))
	require.Equal(t, between(ourB, peerA), s.last.to)
	s.write(s.open(1), "held")
	s.expectNothing()
	s.sendOn(between(ourB, peerA), s.signed(asconfAckOf(ourTSN)))
	s.requireResult(done, nil)
	s.expectMessage(1, 0, "held")
	require.Equal(t, between(ourB, peerA), s.last.to)
}

func TestAsconfNeedsThePeersSupportAndAnAuthenticAnswer(t *testing.T) { // §4.1.2, §4.2.7
	s := newUDPScript(t, []netip.Addr{ourA}, []netip.Addr{peerA})
	s.peer.extensions = []byte{byte(chunkAuth)}
	_, err := s.start().addresses.change(addressRequest{paramAddAddress, ourB})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.Subset(t, s.offered.extensions, []byte{byte(chunkAuth), byte(chunkAsconf), byte(chunkAsconfAck)})

	s = singleHomed(t)
	done := s.change(paramAddAddress, ourB)
	s.send(asconfAckOf(ourTSN))
	s.requireWaiting(done)
}
