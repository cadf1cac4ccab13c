package sctp

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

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
