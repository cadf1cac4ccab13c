package sctp

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// The node as the receiver of requests: RFC 6525 §5.1.7 and §5.2.

func everyPeerRequest(seq requestSeq) []reconfigParam {
	return []reconfigParam{
		outgoingReset(seq, peerTSN-1, 1), incomingReset(seq, 1), tsnReset(seq), addOutgoing(seq, 1), addIncoming(seq, 1),
	}
}

func TestRulesD1D2D3D4AResponseHasTheNumberTheResultAndTSNsOnlyForTheirReset(t *testing.T) {
	for _, request := range everyPeerRequest(peerTSN) {
		s := plainRFC6525(t)
		s.sendReconfig(request)
		sent, want := s.take(), performed(peerTSN)
		if request.kind == paramTSNReset {
			want = performedWithTSNs(peerTSN, ourTSN, peerTSN+1<<31)
		}
		require.Equal(t, []reconfigParam{want}, reconfigsIn(sent, paramResponse))
		require.Len(t, chunksOf(sent, chunkSack), 1, "§5.2.1 asks for a SACK")
	}
}

func TestThePolicyDeniesRequestsAndCanChange(t *testing.T) {
	for _, request := range everyPeerRequest(peerTSN) {
		s := established(t, WithReconfigPolicy(ReconfigPolicy{}))
		s.exchange(request, resultDenied)
		s.expectNoRetry()
		require.Empty(t, s.events)

		s.policy = ReconfigPolicy{StreamReset: true, AddStreams: true, AssociationReset: true}
		s.exchange(request, resultDenied) // a repeat gets the answer that it had
		request.seq++
		s.sendReconfig(request)
		require.Equal(t, resultPerformed, reconfigsIn(s.take(), paramResponse)[0].result)
	}
}

func TestByDefaultOnlyTheSSNTSNResetIsDenied(t *testing.T) {
	for _, request := range everyPeerRequest(peerTSN) {
		s := established(t)
		s.sendReconfig(request)
		require.Equal(t, request.kind == paramTSNReset, reconfigsIn(s.take(), paramResponse)[0].result == resultDenied)
	}
}

func TestARepeatedChunkGetsTheSameAnswerAndHasNoSecondEffect(t *testing.T) {
	chunks := [][]reconfigParam{
		{outgoingReset(peerTSN, peerTSN-1, 1), incomingReset(peerTSN+1, 1)},
		{addOutgoing(peerTSN, 1), addIncoming(peerTSN+1, 1)},
	}
	for _, request := range everyPeerRequest(peerTSN) {
		chunks = append(chunks, []reconfigParam{request})
	}
	for _, params := range chunks {
		s := plainRFC6525(t)
		s.sendReconfig(params...)
		first, events, stats := chunksOf(s.take(), chunkReconfig), len(s.events), s.snapshot()
		s.sendReconfig(params...)
		require.Equal(t, first, chunksOf(s.take(), chunkReconfig))
		require.Len(t, s.events, events)
		require.Equal(t, stats.IncomingStreams, s.snapshot().IncomingStreams)
	}
}

func TestARequestOutOfSequenceIsAnsweredSoAndChangesNothing(t *testing.T) {
	for _, seq := range []requestSeq{peerTSN - 1, peerTSN + 1, peerTSN + 1<<31} {
		for _, request := range everyPeerRequest(seq) {
			s := plainRFC6525(t)
			s.exchange(request, resultBadSequence)
			s.expectNoRetry()
			require.Empty(t, s.events)
			s.exchange(addOutgoing(peerTSN, 1), resultPerformed)
		}
	}
}

func TestThePeersRequestNumbersWrap(t *testing.T) {
	s := newScript(t, renumbering)
	s.peer.tsn = math.MaxUint32
	s.connect()
	for _, seq := range []requestSeq{math.MaxUint32, 0, math.MaxUint32, 0, 1} {
		s.exchange(addOutgoing(seq, 1), resultPerformed)
	}
	require.Equal(t, 103, s.snapshot().IncomingStreams)
}

func TestRuleE1AnOutgoingResetAcknowledgesTheRequestThatItNames(t *testing.T) {
	for _, direction := range []Direction{Incoming, Outgoing} {
		s := plainRFC6525(t)
		s.used(1)
		done := s.reset(direction, 1)
		s.expect(chunkReconfig)
		s.exchange(outgoingReset(peerTSN, peerTSN-1, 2).answering(ourTSN-1), resultPerformed)
		s.requireWaiting(done)
		s.exchange(outgoingReset(peerTSN+1, peerTSN-1, 1).answering(ourTSN), resultPerformed)
		s.requireResult(done, nil)
		s.expectNoRetry()
	}
}

// The field says that our request arrived, and not how it went.
func TestRuleE1DoesNotPassForSuccessWhileThePeerMayStillDefer(t *testing.T) {
	s := plainRFC6525(t)
	st := s.open(1)
	s.write(st, "lost")
	done := s.reset(Outgoing, 1)
	s.write(st, "held")
	s.take()
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 1).answering(ourTSN), resultPerformed)
	s.requireWaiting(done)
	s.expectNothing()
}

func TestRulesE2E4E5AResetWaitsForItsDataAndHoldsWhatFollows(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st, other := s.heard(peerTSN, 1), s.open(2)
		request := outgoingReset(peerTSN, peerTSN+2, 1)
		s.exchange(request, resultInProgress)
		s.send(s.data(peerTSN+4, 1, 1, "new 1"), s.data(peerTSN+3, 1, 0, "new 0"), s.data(peerTSN+5, 2, 0, "other"))
		s.send(s.fragment(dataChunk{tsn: peerTSN + 6, stream: 1, flags: flagBegins | flagEnds | flagUnordered}, "new unordered"))
		require.Empty(t, s.read(st))
		require.Equal(t, []string{"other"}, s.read(other))
		s.exchange(request, resultInProgress)

		s.send(s.data(peerTSN+1, 1, 1, "old 1"))
		require.Equal(t, []string{"old 1"}, s.read(st))
		s.expectNothing(chunkSack)
		s.send(s.data(peerTSN+2, 1, 2, "old 2"))
		s.expectReconfig(performed(peerTSN)) // unasked
		require.Equal(t, []string{"old 2", "new 0", "new 1", "new unordered"}, s.read(st))
		s.exchange(request, resultPerformed)
		require.Len(t, s.events, 1)
	})
}

func TestRuleE3OnlyTheListedStreamsAreResetOrElseAll(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		one, two := s.heard(peerTSN, 1), s.heard(peerTSN+1, 2)
		s.exchange(outgoingReset(peerTSN, peerTSN+1, 1), resultPerformed)
		s.send(s.data(peerTSN+2, 1, 0, "a"), s.data(peerTSN+3, 2, 1, "b"))
		s.exchange(outgoingReset(peerTSN+1, peerTSN+3), resultPerformed)
		s.send(s.data(peerTSN+4, 1, 0, "c"), s.data(peerTSN+5, 2, 0, "d"))
		require.Equal(t, []string{"a", "c"}, s.read(one))
		require.Equal(t, []string{"b", "d"}, s.read(two))
	})
}

func TestRulesE6F2G7TheAnswerFollowsTheWholeChunk(t *testing.T) {
	s := plainRFC6525(t)
	s.reset(Outgoing, 1)
	s.reset(Outgoing, 2)
	s.expect(chunkReconfig)
	// Our next request is set free by the first parameter, and yet knows of the second.
	s.sendReconfig(performed(ourTSN), outgoingReset(peerTSN, peerTSN-1, 5))
	s.expectReconfig(performed(peerTSN), ourReset(ourTSN+1, peerTSN, ourTSN-1, 2))
	s.sendReconfig(performed(ourTSN + 1))

	s.sendReconfig(incomingReset(peerTSN+1, 6), outgoingReset(peerTSN+2, peerTSN-1, 6))
	s.expectReconfig(performed(peerTSN+1), performed(peerTSN+2))
	s.expect(chunkReconfig)
	s.sendReconfig(performed(ourTSN + 2))

	s.sendReconfig(tsnReset(peerTSN + 3))
	s.expectReconfig(performedWithTSNs(peerTSN+3, ourTSN, peerTSN+1<<31))
	require.EqualValues(t, uint32(peerTSN-1+1<<31), s.expectSack().cumulative)
}

func TestAResetOfAStreamThatDoesNotExistIsDenied(t *testing.T) {
	s := plainRFC6525(t)
	s.exchange(outgoingReset(peerTSN, peerTSN-1, 1, 100), resultDenied)
	s.exchange(incomingReset(peerTSN+1, 100, 1), resultDenied)
	s.expectNoRetry()
	require.Empty(t, s.events)
}

func TestRuleF1AnIncomingResetMakesOurOwnAfterTheQueuedData(t *testing.T) {
	s := newScript(t, renumbering)
	s.peer.window = minWindow
	st := s.connect().open(1)
	text := string(make([]byte, 1000))
	s.write(st, text, text)
	s.expectData()
	s.exchange(incomingReset(peerTSN, 1), resultPerformed)
	s.expectNothing()
	s.ackAll()
	s.expectMessage(1, 1, text)
	s.expectReconfig(ourReset(ourTSN, peerTSN, ourTSN+1, 1))
}

func TestAnIncomingResetThatCrossesOurOwn(t *testing.T) { // §5.2.3
	start := func(t *testing.T, ids ...streamID) *script {
		s := plainRFC6525(t)
		s.used(1)
		s.reset(Outgoing, ids...)
		s.take()
		return s
	}
	answer := func(s *script, ids ...streamID) reconfigResult {
		s.sendReconfig(incomingReset(peerTSN, ids...))
		sent := s.take()
		for _, own := range reconfigsIn(sent, paramOutgoingReset) {
			require.EqualValues(s.t, ourTSN, own.seq, "only the open request may be repeated")
		}
		return reconfigsIn(sent, paramResponse)[0].result
	}
	for name, ours := range map[string][]streamID{"a list": {1, 2}, "all": nil} {
		t.Run("overlapped by "+name, func(t *testing.T) {
			s := start(t, ours...)
			require.Equal(t, resultNothingToDo, answer(s, 1, 2))
			s.sendReconfig(performed(ourTSN))
			s.expectNoRetry()
		})
		t.Run("just after "+name, func(t *testing.T) {
			s := start(t, ours...)
			s.sendReconfig(performed(ourTSN))
			require.Equal(t, resultNothingToDo, answer(s, 1, 2))
			s.expectNoRetry()
		})
	}
	t.Run("partly overlapped", func(t *testing.T) {
		s := start(t, 1, 2)
		require.Equal(t, resultPerformed, answer(s, 2, 3))
		s.sendReconfig(performed(ourTSN))
		s.expectReconfig(ourReset(ourTSN+1, peerTSN, ourTSN, 2, 3))
	})
	t.Run("of all, while ours of all has yet to leave", func(t *testing.T) {
		s := start(t, 2)
		s.reset(Outgoing)
		require.Equal(t, resultPerformed, answer(s))
	})
	t.Run("used again since", func(t *testing.T) {
		s := start(t, 1)
		s.sendReconfig(performed(ourTSN))
		s.used(1)
		s.sendReconfig(incomingReset(peerTSN, 1))
		s.expectReconfig(performed(peerTSN), ourReset(ourTSN+1, peerTSN, ourTSN+1, 1))
	})
}

func TestRulesG1G2G5G6TheSSNTSNResetRenumbersEverything(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st := s.used(1)
		s.heard(peerTSN, 1)
		s.send(s.data(peerTSN+5, 2, 0, "beyond a gap"))
		s.sendReconfig(tsnReset(peerTSN))
		s.expectReconfig(performedWithTSNs(peerTSN, ourTSN+1, peerTSN+1+1<<31))
		s.requireBothWaysFromZero(st, ourTSN+1, peerTSN+1+1<<31)
		s.send(s.data(peerTSN+1, 1, 1, "of the old numbering"))
		require.Empty(t, s.read(st))
	})
}

// G3 would count outstanding data as acknowledged. Waiting until it is loses no message.
func TestRuleG3NothingIsOutstandingWhenTheSSNTSNResetIsPerformed(t *testing.T) {
	s := plainRFC6525(t)
	st := s.open(1)
	s.write(st, "outstanding")
	s.expectData()
	s.exchange(tsnReset(peerTSN), resultInProgress)
	s.write(st, "held")
	s.exchange(outgoingReset(peerTSN+1, peerTSN-1, 1), resultBusy)
	s.ackAll()
	s.expectReconfig(performedWithTSNs(peerTSN, ourTSN+1, peerTSN+1<<31))
	s.expectReconfig(performedWithTSNs(peerTSN, ourTSN+1, peerTSN+1<<31)) // it guards the data
	require.EqualValues(t, ourTSN+1, s.expectMessage(1, 0, "held").tsn)
	require.Equal(t, len("held"), s.snapshot().BufferedAmount)
}

func TestRuleG4TheSSNTSNResetDeliversWholeMessagesAndDropsPartialOnes(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := plainRFC6525(t, format)
		st := s.open(1)
		s.send(s.data(peerTSN+1, 1, 1, "stranded"), s.fragment(dataChunk{tsn: peerTSN + 2, stream: 1, mid: 2, flags: flagBegins}, "part"))
		s.take()
		s.sendReconfig(tsnReset(peerTSN))
		s.expect(chunkReconfig) // ahead of a SACK with the new TSNs, for which usrsctp would abort
		require.Empty(t, s.expectSack().gaps)
		require.Equal(t, []string{"stranded"}, s.read(st))
		require.Equal(t, s.snapshot().ReceiveBuffer, s.snapshot().ReceiveWindow)
	})
}

func TestAddedStreamsAreLimited(t *testing.T) { // §5.2.5, §5.2.6
	s := established(t, WithReconfigPolicy(ReconfigPolicy{AddStreams: true, MaxStreams: 110}))
	s.exchange(addOutgoing(peerTSN, 11), resultDenied)
	s.exchange(addIncoming(peerTSN+1, 11), resultDenied)
	s.exchange(addOutgoing(peerTSN+2, 10), resultPerformed)
	s.exchange(addOutgoing(peerTSN+3, 0), resultNothingToDo)
	s.sendReconfig(addIncoming(peerTSN+4, 10))
	s.take()
	s.exchange(addIncoming(peerTSN+5, 1), resultDenied) // the ten count, though not yet confirmed
	s.policy.MaxStreams = 0
	s.exchange(addOutgoing(peerTSN+6, maxStreams-109), resultDenied)
	s.exchange(addOutgoing(peerTSN+7, maxStreams-110), resultPerformed)
	require.Equal(t, maxStreams, s.snapshot().IncomingStreams)
}

func TestUnknownParametersInAReconfigChunkFollowTheirTopBits(t *testing.T) {
	request := addOutgoing(peerTSN, 1)
	for kind, want := range unknownParamTypes {
		s := established(t)
		s.send(newChunk(chunkReconfig, 0, request.append(appendParam(nil, kind, []byte{1}))))
		sent := s.take()
		require.Equal(t, want.goOn, len(reconfigsIn(sent, paramResponse)) == 1, "type %x", kind)
		reported := false
		for _, c := range chunksOf(sent, chunkError) {
			_, found := findCause(c, causeUnrecognizedParams)
			reported = reported || found
		}
		require.Equal(t, want.report, reported, "type %x", kind)
	}
}

var unknownParamTypes = map[paramType]struct{ goOn, report bool }{
	0x0f00: {false, false}, 0x4f00: {false, true}, 0x8f00: {true, false}, 0xcf00: {true, true},
}

func TestRuleE2AResetOfAllStreamsHoldsStreamsNotYetSeen(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.exchange(outgoingReset(peerTSN, peerTSN), resultInProgress)
		s.send(s.data(peerTSN+1, 2, 0, "after"))
		require.Nil(t, s.accepted())
		s.send(s.data(peerTSN, 1, 0, "before"))
		before, after := s.accepted(), s.accepted()
		require.Equal(t, []string{"before", "after"}, append(s.read(before), s.read(after)...))
		require.Equal(t, []bool{true, false}, []bool{atEOF(before), atEOF(after)})
	})
}

func TestAnswersThatFillAPacketLeaveOurRequestForTheNext(t *testing.T) {
	for count := range requestSeq(40) {
		s := established(t, WithMTU(minMTU), asChannels)
		var chunks [][]byte
		for i := range count + 1 {
			chunks = append(chunks, appendReconfig(nil, outgoingReset(peerTSN+i, peerTSN-1, streamID(i))))
		}
		s.send(chunks...)
		sent := s.take()
		require.Len(t, reconfigsIn(sent, paramResponse), len(chunks))
		require.Len(t, reconfigsIn(sent[len(sent)-1:], paramOutgoingReset), 1)
	}
}
