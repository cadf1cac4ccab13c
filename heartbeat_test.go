package sctp

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestASilentPeerEndsInAnErrorWhateverWeAreDoing(t *testing.T) { // RFC 9260 §8.1, §9.2
	for name, start := range map[string]func(*script){
		"idle":                  func(*script) {},
		"sending":               func(s *script) { s.write(s.open(1), numbered(50)...) },
		"closing a stream":      func(s *script) { s.close(s.open(1)) },
		"adding streams":        func(s *script) { s.addStreams(1, 1) },
		"shutting down":         (*script).beginShutdown,
		"waiting for a reset":   func(s *script) { s.close(s.open(1)); s.sendReconfig(response(ourTSN, resultInProgress)) },
		"skipping":              func(s *script) { s.write(s.unreliable(1, 0), "lost") },
		"probing a full window": func(s *script) { s.send(sackReport{cumulative: ourTSN - 1}.chunk()); s.write(s.open(1), "probe") },
	} {
		t.Run(name, func(t *testing.T) {
			s := established(t)
			start(s)
			s.advance(3 * time.Minute)
			require.ErrorIs(t, s.err, ErrPeerUnreachable)
			require.Less(t, len(s.take()), 200)
		})
	}
}

func TestBackoffStaysAtItsLimitOverHundredsOfTimeouts(t *testing.T) {
	s := established(t, WithRTOMax(60000), WithMaxRetransmits(300), WithHeartbeatInterval(24*time.Hour))
	s.write(s.open(1), "lost")
	s.advance(10 * time.Minute)
	s.take()
	s.awaitPacket()
	for range 280 {
		s.take()
		require.Equal(t, time.Minute, s.awaitPacket())
	}
	s.advance(time.Hour)
	require.ErrorIs(t, s.err, ErrPeerUnreachable)
}

func TestHeartbeatsAreEchoedByteForByte(t *testing.T) { // §8.3
	for _, s := range []*script{established(t), cookieEchoed(t)} {
		for _, heartbeat := range [][]byte{
			heartbeatChunk("odd"), heartbeatChunk(string(make([]byte, 1000))),
			newChunk(chunkHeartbeat, 0, nil), // as pion sends it
		} {
			s.send(heartbeat)
			want, _ := cutChunk(heartbeat)
			require.Equal(t, want.value(), s.expect(chunkHeartbeatAck).value())
		}
	}
}

func TestAnIdleAssociationKeepsItsHeartbeatIntervalForHours(t *testing.T) {
	d := joined(t)
	fromA, _ := d.record()
	d.run(5 * time.Hour)
	var last instant
	for _, p := range *fromA {
		if p.find(chunkHeartbeatAck) != nil {
			continue
		}
		require.Equal(t, []chunkType{chunkHeartbeat}, p.kinds())
		if last != 0 { // the interval, and an RTO with half of it as jitter
			require.InDelta(t, 30*time.Second+d.a.snapshot().RTO, p.at.since(last), float64(d.a.snapshot().RTO/2))
		}
		last = p.at
	}
	require.Less(t, d.now.since(last), 31*time.Second)
	d.a.write(d.a.open(1), "at once")
	d.run(duoDelay)
	require.Equal(t, []string{"at once"}, d.b.read(d.b.accepted()))
}

func TestAHeartbeatAckThatWeDidNotAskForProvesNothing(t *testing.T) {
	s := established(t)
	s.awaitPacket()
	answered := newChunk(chunkHeartbeatAck, 0, s.expect(chunkHeartbeat).value())
	s.advance(2 * scriptRTT)
	s.send(answered)
	rtt := s.snapshot().SRTT
	require.Greater(t, rtt, scriptRTT, "a true answer is a sample")

	for start := s.now; s.runTimer(start.add(3 * time.Minute)); {
		for _, heartbeat := range chunksOf(s.take(), chunkHeartbeat) {
			changed := bytes.Clone(heartbeat.value())
			changed[len(changed)-1] ^= 1
			zeros := appendParam(nil, paramHeartbeatInfo, make([]byte, len(changed)-tlvHeaderSize))
			s.send(answered, newChunk(chunkHeartbeatAck, 0, changed), newChunk(chunkHeartbeatAck, 0, zeros), newChunk(chunkHeartbeatAck, 0, nil))
		}
	}
	require.ErrorIs(t, s.err, ErrPeerUnreachable)
	require.Equal(t, rtt, s.snapshot().SRTT)
}
