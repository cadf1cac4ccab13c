package sctp

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// unreliable opens a stream that retransmits each message so many times.
func (n *node) unreliable(id streamID, retransmissions uint32) *generation {
	st := n.open(id)
	st.out.reliability.kind, st.out.reliability.limit = ReliabilityTypeRexmit, retransmissions
	return st
}

func (n *node) timed(id streamID, milliseconds uint32) *generation {
	st := n.open(id)
	st.out.reliability.kind, st.out.reliability.limit = ReliabilityTypeTimed, milliseconds
	return st
}

// awaitForward lets time pass until the node skips, and returns the data that it sent meanwhile.
func (s *script) awaitForward() (forward forwardChunk, data []dataChunk) {
	s.t.Helper()
	for {
		s.awaitPacket()
		sent := s.take()
		data = append(data, dataIn(s.t, sent)...)
		if found := chunksOf(sent, chunkForwardTSN, chunkIForwardTSN); len(found) > 0 {
			require.True(s.t, forward.parse(found[0]))
			require.Equal(s.t, s.agreed.interleaved, forward.interleaved)
			return forward, data
		}
	}
}

func TestAMessageIsRetransmittedExactlyAsOftenAsItsLimitAllows(t *testing.T) { // RFC 7496 §3.1
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for limit := range 4 {
			s := established(t, format)
			st := s.unreliable(1, uint32(limit))
			s.write(st, "lost")
			forward, data := s.awaitForward()
			require.Len(t, data, 1+limit)
			require.Equal(t, forwardChunk{ourTSN, []skippedMessage{{stream: 1}}, s.agreed.interleaved}, forward)
			stats := s.snapshot()
			require.Zero(t, stats.BufferedAmount+stats.BytesInFlight+st.out.buffered)
			require.Equal(t, peerWindow, stats.PeerWindow)
			require.EqualValues(t, 1, stats.MessagesAbandoned)
		}
	})
}

func TestAMessageIsRetransmittedOnlyWithinItsLifetime(t *testing.T) { // RFC 3758 §4.1 TR2, TR4
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.write(s.timed(1, 1000), "lost")
		s.advance(time.Second)
		require.Greater(t, len(dataIn(t, s.take())), 1)
		forward, data := s.awaitForward()
		require.Empty(t, data)
		require.EqualValues(t, ourTSN, forward.cumulative)
	})
}

func TestAMessageThatExpiresInTheQueueIsNeverSentAndLeavesNoHole(t *testing.T) { // TR3
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.send(sackReport{cumulative: ourTSN - 1}.chunk())
		st := s.timed(1, 50)
		s.write(st, "expires")
		st.out.reliability.kind = ReliabilityTypeReliable
		s.write(st, "stays")
		s.advance(51 * time.Millisecond)
		s.ackAll()
		require.EqualValues(t, ourTSN, s.expectMessage(1, 0, "stays").tsn)
		s.ackAll()
		s.expectNoRetry()
		require.Zero(t, st.out.buffered)
	})
}

func TestAMessageGivenUpHalfSentIsSkippedWholeAndFreesThePeersWindow(t *testing.T) { // §3.5 A3
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, unordered := range []bool{false, true} {
			for _, lost := range []int{-1, 0, 3} { // with none lost, the peer has all that was sent
				d := joined(t, format)
				d.dropNth(lost)
				st := d.a.timed(1, 20)
				st.out.reliability.unordered = unordered
				d.a.write(st, strings.Repeat("x", 200000))
				st.out.reliability.kind = ReliabilityTypeReliable
				d.a.write(st, "next")
				d.run(time.Second)
				require.Less(t, d.a.stats.BytesSent, uint64(50000))
				require.Equal(t, []string{"next"}, d.b.read(d.b.accepted()))
				require.Equal(t, d.b.snapshot().ReceiveBuffer, d.b.snapshot().ReceiveWindow)
				require.True(t, d.a.sender.idle())
				require.Zero(t, d.a.snapshot().BufferedAmount)
			}
		}
	})
}

func TestASkipNamesEachStreamOnceAndUnorderedMessagesOnlyWithIData(t *testing.T) { // §3.2, RFC 8260 §2.3.1
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		st := s.unreliable(1, 0)
		for _, st.out.reliability.unordered = range []bool{false, true, false, false, true} {
			s.write(st, "lost")
		}
		s.write(s.open(2), "reliable")
		s.write(st, "lost behind a reliable one")
		s.take()
		s.advance(defaultMinRTO - 1)
		s.take()
		forward, _ := s.awaitForward()
		want := []skippedMessage{{stream: 1, mid: 2}}
		if s.agreed.interleaved {
			want = append(want, skippedMessage{stream: 1, mid: 1, unordered: true})
		}
		require.ElementsMatch(t, want, forward.skipped)
		require.EqualValues(t, ourTSN+4, forward.cumulative)
	})
}

func TestALostSkipIsRepeatedUntilItIsAcknowledged(t *testing.T) { // §3.5 C3, C5
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.write(s.unreliable(1, 0), "lost")
		first, _ := s.awaitForward()
		for range 5 {
			again, _ := s.awaitForward()
			require.Equal(t, first, again)
		}
		s.advance(2 * scriptRTT)
		s.send(sackOf(ourTSN - 1))
		require.Equal(t, first, s.expectForward())
		s.ackAll()
		s.expectNoRetry()
	})
}

func TestASkipOfMoreStreamsThanFitAPacketGoesInParts(t *testing.T) { // §3.5 C4
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := newScript(t, format, WithInitialCwnd(100000))
		s.peer.inStreams = 1000
		s.connect()
		for id := range streamID(1000) {
			require.NoError(t, s.queue(s.unreliable(id, 0), "x"))
		}
		for named := 0; named < 1000; {
			forward, _ := s.awaitForward()
			named += len(forward.skipped)
			require.EqualValues(t, ourTSN+named-1, forward.cumulative, "it passes no message that it does not name")
			s.send(sackOf(forward.cumulative))
		}
	})
}

func TestOddSkipsStillLetLaterMessagesThrough(t *testing.T) { // §3.6
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.send(s.forward(peerTSN, skippedMessage{stream: 1})) // the first of a stream not yet seen
		require.Nil(t, s.accepted())
		s.send(s.data(peerTSN+1, 1, 1, "one"), s.data(peerTSN+3, 1, 3, "stranded"), s.data(peerTSN+5, 1, 5, "five"))
		st := s.accepted()
		s.take()

		s.send(s.forward(peerTSN+1, skippedMessage{stream: 1, mid: 9})) // stale
		require.EqualValues(t, peerTSN+1, s.expectSack().cumulative)
		require.Equal(t, []string{"one"}, s.read(st))

		s.send(s.forward(peerTSN+4, skippedMessage{stream: 1, mid: 4}, skippedMessage{stream: 1, mid: 2}, skippedMessage{stream: 500}))
		sack := s.expectSack()
		require.Equal(t, sackReport{cumulative: peerTSN + 5, window: sack.window}, sack)
		s.send(s.data(peerTSN+2, 1, 2, "skipped, and late"), s.data(peerTSN+6, 1, 6, "six"))
		require.Equal(t, []string{"stranded", "five", "six"}, s.read(st))
	})
}

func TestAReliableStreamKeepsMovingBesideAnUnreliableOneUnderLoss(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(6) {
			d := joined(t, format)
			d.fate = lossy(seed, 0.1)
			reliable, unreliable, texts := d.a.open(1), d.a.unreliable(2, 0), numbered(100)
			unreliable.out.reliability.unordered = seed%2 == 0
			d.a.write(unreliable, texts...)
			d.a.write(reliable, texts...)
			d.a.close(reliable, unreliable)
			require.Equal(t, texts, d.readUntilEOF(d.b, d.b.open(1)), "seed %d", seed)
			got := d.readUntilEOF(d.b, d.b.open(2))
			require.Subset(t, texts, got, "seed %d", seed)
			require.GreaterOrEqual(t, len(got)+int(d.a.stats.MessagesAbandoned), len(texts), "seed %d", seed)
			d.runUntil(d.a.sender.idle)
			require.NotZero(t, d.a.stats.MessagesAbandoned)
			require.Zero(t, d.a.snapshot().BytesInFlight+d.a.snapshot().BufferedAmount)
			require.Equal(t, d.b.snapshot().ReceiveBuffer, d.b.snapshot().ReceiveWindow, "seed %d", seed)
		}
	})
}

func TestNothingIsSkippedOnACleanPath(t *testing.T) { // RFC 7496 §3.1
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format)
		fromA, _ := d.record()
		st, texts := d.a.unreliable(1, 0), numbered(200)
		d.a.write(st, texts[:150]...)
		for _, text := range texts[150:] {
			d.run(170 * time.Millisecond)
			d.a.write(st, text)
		}
		d.run(time.Minute)
		require.Equal(t, texts, d.b.read(d.b.accepted()))
		require.Empty(t, chunksOf(*fromA, chunkForwardTSN, chunkIForwardTSN))
	})
}

func TestACloseBehindAbandonedDataCompletesAndTheNextStreamLosesNothing(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := joined(t, format, asChannels)
		d.dropNth(1)
		st := d.a.unreliable(1, 0)
		d.a.write(st, "arrives", "lost")
		require.NoError(t, d.await(d.a.close(st)))
		require.Equal(t, []string{"arrives"}, d.readUntilEOF(d.b, d.b.accepted()))
		d.runUntil(st.finished)
		d.a.write(d.a.open(1), "new 0", "new 1")
		d.run(time.Second)
		require.Equal(t, []string{"new 0", "new 1"}, d.b.read(d.b.accepted()))
	})
}

func TestAPeerWithoutPartialReliabilityIsNeverAskedToSkip(t *testing.T) { // RFC 3758 §3.3.2
	s := newScript(t)
	s.peer.forwardTSN, s.peer.extensions = false, nil
	s.connect()
	s.write(s.timed(1, 1), "sent until it arrives")
	s.advance(20 * time.Second)
	s.expectNothing(chunkData)
	require.Zero(t, s.stats.MessagesAbandoned)

	s.send(s.forward(peerTSN))
	s.expectCause(chunkError, causeUnrecognizedChunk)
}

func TestALateSkipOfMessagesFromBeforeAResetSparesTheNextGeneration(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.send(s.forward(peerTSN+4, skippedMessage{stream: 1, mid: 4}))
		s.exchange(outgoingReset(peerTSN, peerTSN+4, 1), resultPerformed)
		// The peer has missed our SACK, and names the old message again beside a new one.
		s.send(s.forward(peerTSN+5, skippedMessage{stream: 1, mid: 4}, skippedMessage{stream: 2}))
		s.send(s.data(peerTSN+6, 1, 0, "new"))
		require.Equal(t, []string{"new"}, s.read(s.open(1)))
	})
}

func TestASkipDoesNotNameAMessageFromBeforeAConfirmedReset(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		s.write(s.unreliable(1, 0), "its SACK is lost")
		s.reset(Outgoing, 1)
		s.sendReconfig(performed(ourTSN))
		forward, _ := s.awaitForward()
		require.Equal(t, forwardChunk{cumulative: ourTSN, interleaved: s.agreed.interleaved}, forward)
	})
}

// sendOnce writes messages that are never retransmitted, a packet each, to a peer with this cookie.
func sendOnce(t *testing.T, cookie string, count int, options ...ClientOption) (*script, *generation) {
	s := newScript(t, append(options, WithInitialCwnd(64<<10))...)
	s.peer.cookie = []byte(cookie)
	st := s.connect().open(1)
	st.out.reliability.kind = ReliabilityTypeRexmit
	for range count {
		s.write(st, strings.Repeat("x", 1000))
		s.expectData()
	}
	return s, st
}

func TestForwardTSNToDcSCTPNamesNoMessageBeyondOneThatArrived(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s, _ := sendOnce(t, "dcSCTP00", 8, format)
		s.advance(time.Millisecond)
		s.send(sackOf(ourTSN-1, gapBlock{3, 3}, gapBlock{5, 8})) // messages 0, 1 and 3 are lost
		s.advance(5 * time.Millisecond)

		first, second := s.expectForward(), s.expectForward()
		require.EqualValues(t, ourTSN+1, first.cumulative)
		require.Equal(t, []skippedMessage{{mid: 1, stream: 1}}, first.skipped)
		require.EqualValues(t, ourTSN+3, second.cumulative)
		require.Equal(t, []skippedMessage{{mid: 3, stream: 1}}, second.skipped)
	})
}

func TestResetToUsrsctpWaitsUntilItsDataIsAcknowledged(t *testing.T) {
	s, st := sendOnce(t, "KAME-BSD 1.1", 1)
	s.close(st)
	s.expectNothing()
	s.awaitPacket()
	s.expectForward()
	s.expectNothing()
	s.ackAll()
	s.expect(chunkReconfig)
}

func TestUsrsctpIsAcknowledgedPromptly(t *testing.T) {
	s, _ := sendOnce(t, "KAME-BSD 1.1", 0)
	s.send(s.data(peerTSN, 1, 0, "first"))
	s.expectSack()
	s.send(s.data(peerTSN+1, 1, 1, "alone"))
	require.Equal(t, thinAckDelay, s.awaitPacket())
	require.EqualValues(t, peerTSN+1, s.expectSack().cumulative)
}

func TestForwardTSNIsTheProbeForOrderedMessagesThatHadTheirLastTry(t *testing.T) {
	s, _ := sendOnce(t, plainCookie, 2)
	require.Equal(t, leastSilence, s.awaitPacket())
	require.EqualValues(t, ourTSN+1, s.expectForward().cumulative)
}

func TestAFragmentThatFollowsTheSkipOfItsUnorderedMessageTakesNoRoom(t *testing.T) {
	s := established(t)
	s.send(s.fragment(dataChunk{tsn: peerTSN, stream: 1, flags: flagUnordered | flagBegins}, "first"))
	s.send(s.forward(peerTSN+1, skippedMessage{stream: 1, unordered: true}))
	s.send(s.fragment(dataChunk{tsn: peerTSN + 2, stream: 1, fsn: 2, flags: flagUnordered | flagEnds}, "late"))
	require.Zero(t, s.receiver.used())

	s.send(s.fragment(dataChunk{tsn: peerTSN + 3, stream: 1, mid: 1, flags: flagUnordered | flagBegins | flagEnds}, "next"))
	require.Equal(t, []string{"next"}, s.read(s.accepted()))
}
