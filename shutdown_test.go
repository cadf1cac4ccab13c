package sctp

import (
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var shutdownAck = newChunk(chunkShutdownAck, 0, nil)

func shutdownChunk(cumulative tsn) []byte {
	return newChunk(chunkShutdown, 0, be.AppendUint32(nil, uint32(cumulative)))
}

func (s *script) expectShutdown(cumulative tsn) {
	s.t.Helper()
	require.Equal(s.t, shutdownChunk(cumulative), []byte(s.expect(chunkShutdown)))
}

func TestShutdownWaitsForOutstandingDataAndTakesNoMore(t *testing.T) { // RFC 9260 §9.2
	s := established(t)
	st := s.open(1)
	s.write(st, "outstanding")
	s.expectData()
	s.beginShutdown()
	s.expectNothing()
	require.ErrorIs(t, s.queue(st, "late"), ErrAssociationClosed)
	s.ackAll()
	s.expectShutdown(peerTSN - 1)
	s.send(shutdownAck)
	require.False(t, reflectsTag(s.expect(chunkShutdownComplete)))
	require.Equal(t, peerTag, s.last.tag)
	require.Equal(t, io.EOF, st.ended)
	require.Zero(t, s.deadline())
}

func TestDataAfterOurShutdownIsAnsweredWithAnotherAndTheTimerStartsAgain(t *testing.T) {
	s := established(t)
	s.beginShutdown()
	s.expectShutdown(peerTSN - 1)
	rto := s.snapshot().RTO
	s.advance(rto / 2)
	s.send(s.data(peerTSN+1, 1, 1, "second"))
	s.expectShutdown(peerTSN - 1)
	require.Equal(t, []gapBlock{{2, 2}}, s.expectSack().gaps)
	s.send(s.data(peerTSN, 1, 0, "first"))
	s.expectShutdown(peerTSN + 1)
	s.take()
	require.Equal(t, rto, s.awaitPacket())
	s.expectShutdown(peerTSN + 1)
	require.Equal(t, []string{"first", "second"}, s.read(s.accepted()))
}

func TestThePeersShutdownAcknowledgesDataAndWaitsForTheRest(t *testing.T) {
	s := established(t)
	st := s.open(1)
	s.write(st, "1", "22", "4444")
	s.send(sackOf(ourTSN-1, gapBlock{3, 3}))
	s.take()
	s.send(shutdownChunk(ourTSN))
	require.Equal(t, 2, s.snapshot().BufferedAmount)
	require.ErrorIs(t, s.queue(st, "late"), ErrAssociationClosed)
	s.awaitPacket()
	s.expectMessage(1, 1, "22")
	s.expectNothing() // §3.3.8: a SHUTDOWN takes back no gap block

	s.send(shutdownChunk(ourTSN + 2))
	s.expect(chunkShutdownAck)
	s.send(shutdownChunk(ourTSN + 2))
	s.expect(chunkShutdownAck)
	s.sendTagged(peerTag, newChunk(chunkShutdownComplete, flagReflected, nil)) // §8.5.1 C
	require.True(t, s.endedGracefully())
}

func TestShutdownChunksOutOfTurnAreIgnored(t *testing.T) {
	s := established(t)
	s.send(shutdownAck)
	s.send(newChunk(chunkShutdownComplete, 0, nil))
	s.send(newChunk(chunkShutdown, 0, nil))
	s.expectNothing()
	s.requireWorking()
}

func TestShutdownSurvivesTheLossOfEachPacketFromOneEndOrBoth(t *testing.T) {
	for _, both := range []bool{false, true} {
		for _, texts := range [][]string{nil, {"one", "two"}} {
			for lost := -1; lost < 14; lost++ {
				d := joined(t)
				d.dropNth(lost)
				a, b := d.a.open(1), d.b.open(1)
				d.a.write(a, texts...)
				d.b.write(b, texts...)
				if d.a.beginShutdown(); both {
					d.b.beginShutdown()
				}
				took := d.runUntil(func() bool { return d.a.endedGracefully() && d.b.endedGracefully() })
				require.Less(t, took, 10*time.Second, "packet %d lost", lost)
				require.Equal(t, texts, d.a.read(a))
				require.Equal(t, texts, d.b.read(b))
			}
		}
	}
}

func TestShutdownDeliversWhatWaitsOnAReusedID(t *testing.T) {
	for _, byPeer := range []bool{false, true} {
		for lost := -1; lost < 8; lost++ {
			d := joined(t)
			old := d.a.open(1)
			d.b.close(d.b.open(1))
			d.runUntil(func() bool { return atEOF(old) })
			d.dropNth(lost)
			d.a.close(old)
			d.a.write(d.a.open(1), "reused")
			if byPeer {
				d.b.beginShutdown()
			} else {
				d.a.beginShutdown()
			}
			d.runUntil(func() bool { return d.a.endedGracefully() && d.b.endedGracefully() })
			require.NoError(t, d.a.shutdown.stranded)
			require.Equal(t, []string{"reused"}, d.b.read(d.b.accepted()))
		}
	}
}

func TestShutdownReportsDataThatARefusedCloseLeftUnsent(t *testing.T) {
	s := established(t)
	s.close(s.used(1))
	s.sendReconfig(outgoingReset(peerTSN, peerTSN-1, 1))
	s.write(s.open(1), "stuck")
	s.beginShutdown()
	s.expectNothing(chunkSack, chunkReconfig)
	s.sendReconfig(response(ourTSN, resultDenied))
	s.expectShutdown(peerTSN - 1)
	require.ErrorIs(t, s.shutdown.stranded, ErrRequestFailed)
}

func TestAnAbortCarriesItsReasonAndNoData(t *testing.T) { // §9.1
	for _, reason := range []string{"", "bye", strings.Repeat("long ", 1000)} {
		s := established(t)
		require.NoError(t, s.queue(s.open(1), "queued"))
		s.abortByUser(reason)
		sent := string(s.expectCause(chunkAbort, causeUserAbort))
		require.Equal(t, reason[:min(len(reason), 1168)], sent, "as much as fits")
		require.Equal(t, peerTag, s.last.tag)
		s.expectNothing()
		require.ErrorIs(t, s.err, ErrUserInitiatedAbort)
	}
}

func TestThePeersAbortEndsEveryStateWithItsCauseKnownOrNot(t *testing.T) {
	waiting, shuttingDown := newScript(t), established(t)
	waiting.sendsInit()
	shuttingDown.beginShutdown()
	shuttingDown.take()
	for i, s := range []*script{waiting, cookieEchoed(t), established(t), shuttingDown} {
		code := causeCode(12 + 1000*i)
		s.send(cause{code, []byte("why")}.chunk(chunkAbort, defaultMTU))
		require.Equal(t, &AbortError{Remote: true, Code: uint16(code), Reason: "why"}, s.err)
		require.ErrorContains(t, s.err, "why")
		s.advance(time.Hour)
		s.expectNothing()
	}
}

func TestAnAbortWithMalformedCausesStillEndsTheAssociation(t *testing.T) {
	s := established(t)
	s.send(newChunk(chunkAbort, 0, []byte{0, 12, 0xff, 0xff}))
	require.Equal(t, &AbortError{Remote: true}, s.err)
}

func TestAConnThatClosesIsNoFailureOnceWeHaveSentShutdownAck(t *testing.T) {
	early, late := established(t), established(t)
	late.send(shutdownChunk(ourTSN - 1))
	for _, s := range []*script{early, late} {
		s.shutdown.onTransportError(io.EOF)
	}
	require.Equal(t, []bool{false, true}, []bool{early.endedGracefully(), late.endedGracefully()})
}

func TestDataAfterThePeersShutdownIsDiscarded(t *testing.T) { // §6
	for _, outstanding := range []bool{true, false} {
		s := established(t)
		if outstanding { // which keeps the node in SHUTDOWN-RECEIVED
			s.write(s.open(1), "unacknowledged")
		}
		s.send(newChunk(chunkShutdown, 0, be.AppendUint32(nil, ourTSN-1)))
		s.take()
		s.send(s.data(peerTSN, 2, 0, "late"))
		require.Nil(t, s.accepted())
		s.expectNothing()
	}
}

func TestAShutdownBesideAnOpenRequestTriesEveryLocalAddress(t *testing.T) {
	for pause := time.Duration(0); pause < 20*time.Second; pause += 700 * time.Millisecond {
		s := overUDP(t, []netip.Addr{ourA, ourB}, []netip.Addr{peerA, peerB, peerC})
		s.close(s.open(1))
		s.advance(pause)
		s.beginShutdown()
		s.advance(30 * time.Second)
		s.take()
		s.advance(time.Minute)
		sources := map[netip.Addr]bool{}
		for _, p := range s.take() {
			sources[p.to.local.Addr()] = true
		}
		require.Len(t, sources, 2, "with %v between the close and the shutdown", pause)
	}
}
