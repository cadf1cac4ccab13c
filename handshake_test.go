package sctp

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var cookieAck = newChunk(chunkCookieAck, 0, nil)

// withParams adds parameters to the end of an INIT or INIT ACK chunk.
func withParams(c []byte, params ...[]byte) []byte {
	value := pad(bytes.Clone(chunk(c).value()))
	for _, p := range params {
		value = append(pad(value), p...)
	}
	return newChunk(chunk(c).kind(), 0, value)
}

// cookieEchoed returns a node that waits for the COOKIE ACK.
func cookieEchoed(t *testing.T, options ...ClientOption) *script {
	s := newScript(t, options...)
	s.sendsInit()
	s.send(s.peer.append(nil, chunkInitAck))
	require.Equal(t, s.peer.cookie, s.expect(chunkCookieEcho).value())
	require.Equal(t, peerTag, s.last.tag)
	return s
}

// requireWorking requires that a message passes each way on a fresh stream, with the peer's present tag.
func (s *script) requireWorking() {
	s.t.Helper()
	require.Equal(s.t, stateEstablished, s.state)
	st := s.open(77)
	s.write(st, "out")
	s.expectMessage(77, 0, "out")
	require.Equal(s.t, s.peer.tag, s.last.tag)
	s.send(s.data(s.peer.tsn, 77, 0, "in"))
	require.Equal(s.t, s.peer.tsn, s.expectSack().cumulative, "the first data is acknowledged at once")
	require.Equal(s.t, []string{"in"}, s.read(st))
}

func TestEitherRoleCarriesMessagesAfterTheHandshake(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		newScript(t, format).connect().requireWorking()
		newScript(t, format).serve().requireWorking()
	})
}

func TestAServerKeepsNoStateUntilTheCookieReturns(t *testing.T) {
	s := newScript(t)
	first, firstTag := s.answersInit(), s.header.tag
	s.answersInit()
	require.NotEqual(t, firstTag, s.header.tag)
	require.Equal(t, stateListening, s.state)
	require.Zero(t, s.deadline())

	s.header.tag = firstTag
	s.send(first, (&dataChunk{tsn: peerTSN, flags: flagBegins | flagEnds, payload: []byte("early"), interleaved: true}).append(nil))
	require.Equal(t, chunkCookieAck, s.next().kind())
	require.EqualValues(t, peerTSN, s.expectSack().cumulative)
	require.Equal(t, []string{"early"}, s.read(s.open(0)), "data that beats OpenStream is kept for it")
}

func TestAChangedOrMisplacedCookieIsSilentlyDiscarded(t *testing.T) { // RFC 9260 §5.1.5
	s := newScript(t)
	echo := s.answersInit()
	for i := range len(s.offered.cookie) {
		changed := bytes.Clone(s.offered.cookie)
		changed[i] ^= 1
		s.send(newChunk(chunkCookieEcho, 0, changed))
		s.send(newChunk(chunkCookieEcho, 0, s.offered.cookie[:i]))
	}
	s.sendTagged(s.header.tag+1, echo)
	s.header.source++
	s.send(echo)
	s.header.source--

	other := newScript(t)
	other.entropy.uint64()
	other.answersInit()
	other.sendTagged(s.header.tag, echo)
	other.expectNothing()

	s.expectNothing()
	require.Equal(t, stateListening, s.state)
	s.send(echo)
	s.expect(chunkCookieAck)
}

func TestAStaleCookieIsReportedWithItsAge(t *testing.T) {
	s := newScript(t, WithCookieLifetime(time.Second))
	echo := s.answersInit()
	s.advance(1500 * time.Millisecond)
	s.send(echo)
	require.EqualValues(t, 500000, be.Uint32(s.expectCause(chunkError, causeStaleCookie)))
	require.Equal(t, peerTag, s.last.tag)
	require.Equal(t, stateListening, s.state)

	s.peer.preservative = 600
	echo = s.answersInit()
	s.advance(1500 * time.Millisecond)
	s.send(echo)
	s.expect(chunkCookieAck)
}

func TestAClientWhoseCookieWasStaleStartsAgainAFewTimes(t *testing.T) { // §5.2.6
	s := cookieEchoed(t)
	stale := cause{causeStaleCookie, be.AppendUint32(nil, 300000)}.chunk(chunkError, defaultMTU)
	for tries := 0; ; tries++ {
		require.Less(t, tries, 10)
		if s.send(stale); s.err != nil {
			break
		}
		var again initChunk
		require.True(t, again.parse(s.expect(chunkInit)))
		require.GreaterOrEqual(t, again.preservative, uint32(300))
		s.send(s.peer.append(nil, chunkInitAck))
		s.expect(chunkCookieEcho)
	}
	require.ErrorIs(t, s.err, ErrPeerUnreachable)

	s = established(t)
	s.send(stale)
	s.requireWorking()
}

var faultyInits = map[string]struct {
	change func(*initChunk)
	extra  []byte
	code   causeCode
}{
	"no outgoing streams": {change: func(c *initChunk) { c.outStreams = 0 }, code: causeInvalidParam},
	"no incoming streams": {change: func(c *initChunk) { c.inStreams = 0 }, code: causeInvalidParam},
	"a window of 1499":    {change: func(c *initChunk) { c.window = 1499 }, code: causeInvalidParam},
	"a host name":         {change: func(*initChunk) {}, extra: appendParam(nil, paramHostName, []byte("host\x00")), code: causeUnresolvableAddress},
}

func TestAnUnacceptableInitIsAbortedAndDisturbsNoAssociation(t *testing.T) { // §3.3.2
	for name, fault := range faultyInits {
		t.Run(name, func(t *testing.T) {
			for _, s := range []*script{newScript(t), established(t)} {
				init, before := s.peer, s.state
				init.tag, init.cookie = 42, nil
				fault.change(&init)
				s.sendTagged(0, withParams(init.append(nil, chunkInit), fault.extra))
				s.expectCause(chunkAbort, fault.code)
				require.EqualValues(t, 42, s.last.tag)
				require.False(t, reflectsTag(s.last.chunks[0]))
				require.Equal(t, before, s.state)
			}
		})
	}
}

func TestAnUnacceptableInitAckEndsTheHandshake(t *testing.T) { // §3.3.3
	try := func(change func(*initChunk), extra []byte, code causeCode) *script {
		s := newScript(t)
		s.sendsInit()
		change(&s.peer)
		s.send(withParams(s.peer.append(nil, chunkInitAck), extra))
		s.expectCause(chunkAbort, code)
		require.ErrorAs(t, s.err, new(*AbortError))
		return s
	}
	for _, fault := range faultyInits {
		require.Equal(t, peerTag, try(fault.change, fault.extra, fault.code).last.tag)
	}
	try(func(c *initChunk) { c.cookie = nil }, nil, causeMissingParam)
	s := try(func(c *initChunk) { c.tag = 0 }, nil, causeInvalidParam)
	require.True(t, reflectsTag(s.last.chunks[0]))
	require.Equal(t, s.offered.tag, s.last.tag)
}

func TestAnInitIsDiscardedUnlessAloneUnderTagZeroWithATagOfItsOwn(t *testing.T) { // §8.5.1 A, §12.3
	s := newScript(t)
	s.sendTagged(1, s.initChunk())
	s.sendTagged(0, s.initChunk(), cookieAck)
	s.sendTagged(0, cookieAck, s.initChunk())
	s.sendTagged(0, newChunk(chunkInit, 0, make([]byte, 12)))
	s.peer.tag = 0
	s.sendTagged(0, s.initChunk())
	s.expectNothing()
	require.EqualValues(t, 5, s.stats.Drops.Malformed)
}

func TestAnInitAckOfSeveralKilobytesIsAccepted(t *testing.T) {
	s := newScript(t)
	s.peer.cookie = bytes.Repeat([]byte{7}, 4001)
	s.connect().requireWorking()
}

func TestUnknownParametersInTheHandshakeFollowTheirTopBits(t *testing.T) { // §3.2.1, §3.2.2
	later := appendParam(nil, paramSupportedExtensions, []byte{byte(chunkReconfig)})
	for kind, want := range unknownParamTypes {
		unknown := appendParam(nil, kind, []byte("odd"))

		server := newScript(t)
		server.peer.extensions = nil
		server.sendTagged(0, withParams(server.initChunk(), unknown, later))
		require.True(t, server.offered.parse(server.expect(chunkInitAck)))
		require.Equal(t, want.report, slices.ContainsFunc(server.offered.reported, func(p param) bool { return bytes.HasPrefix(p, unknown) }))
		server.sendTagged(server.offered.tag, newChunk(chunkCookieEcho, 0, server.offered.cookie))
		server.expect(chunkCookieAck)
		require.Equal(t, want.goOn, server.agreed.reconfig, "type %x", kind)

		client := newScript(t)
		client.peer.extensions, client.peer.cookie = nil, nil
		client.sendsInit()
		client.send(withParams(client.peer.append(nil, chunkInitAck), unknown, later, appendParam(nil, paramStateCookie, []byte("last"))))
		if client.expect(chunkCookieEcho); want.report {
			require.Len(t, client.last.chunks, 2)
			require.Equal(t, unknown, client.expectCause(chunkError, causeUnrecognizedParams))
		}
		client.send(cookieAck)
		client.expectNothing()
		require.Equal(t, want.goOn, client.agreed.reconfig, "type %x", kind)
	}
}

func TestReportsOfUnknownParametersFitThePacket(t *testing.T) {
	s := newScript(t)
	s.sendTagged(0, withParams(s.initChunk(), slices.Repeat([][]byte{appendParam(nil, 0xcf00, make([]byte, 50))}, 200)...))
	s.expect(chunkInitAck)
	require.LessOrEqual(t, len(s.last.raw), defaultMTU)
}

func TestInitAndCookieEchoAreRepeatedWithBackoffAndThenGivenUp(t *testing.T) { // §5.1, §4 notes 2 and 3
	options := []ClientOption{WithMaxInitRetransmits(3), WithRTOMin(1000), WithRTOMax(60000)}
	waiting := newScript(t, options...)
	waiting.sendsInit()
	for _, s := range []*script{waiting, cookieEchoed(t, options...)} {
		first := s.last.raw
		for i := range 3 {
			require.Equal(t, time.Second<<i, s.awaitPacket())
			require.Equal(t, first, s.take()[0].raw)
		}
		s.advance(8 * time.Second)
		s.expectNothing()
		require.ErrorIs(t, s.err, ErrPeerUnreachable)
	}
}

func TestByDefaultAnInitIsRepeatedWithinASecondAndGivenUpWithinThreeMinutes(t *testing.T) {
	s := newScript(t)
	s.sendsInit()
	require.LessOrEqual(t, s.awaitPacket(), time.Second)
	s.advance(3 * time.Minute)
	require.ErrorIs(t, s.err, ErrPeerUnreachable)
}

func TestACollisionIsAnsweredWithTheParametersOfOurOwnInit(t *testing.T) { // §5.2.1
	waiting := newScript(t)
	waiting.sendsInit()
	for _, s := range []*script{waiting, cookieEchoed(t)} {
		sent, before, timer := s.offered, s.state, s.deadline()
		echo := s.answersInit()
		require.Equal(t, sent.tag, s.offered.tag)
		require.Equal(t, sent.tsn, s.offered.tsn)
		require.Equal(t, before, s.state)
		require.Equal(t, timer, s.deadline())
		s.send(echo) // §5.2.4 B in the first state, D in the second
		s.expect(chunkCookieAck)
		s.expectNoRetry()
		s.requireWorking()
	}
}

func TestACollidingPeerThatPickedANewTagGetsIt(t *testing.T) { // §5.2.4 B
	for _, cookieAckFirst := range []bool{false, true} {
		s := cookieEchoed(t)
		s.peer.tag, s.peer.tsn = 99, 12345
		echo := s.answersInit()
		if cookieAckFirst {
			s.send(cookieAck)
		}
		s.send(echo)
		s.expect(chunkCookieAck)
		require.EqualValues(t, 99, s.last.tag)
		s.requireWorking()
		s.exchange(addOutgoing(12345, 1), resultPerformed)
		require.Empty(t, eventsOf[RestartEvent](s.node))
	}
}

func TestTheHandshakeSurvivesEveryTwoMishapsInEitherPairOfRoles(t *testing.T) {
	for _, bothClients := range []bool{true, false} {
		var explore func(chosen map[int]mishap, from int)
		explore = func(chosen map[int]mishap, from int) {
			d, packets := newDuo(t), 0
			d.fate = func(*node, sentPacket) []time.Duration {
				packets++
				if m, ok := chosen[packets-1]; ok {
					return m.delays
				}
				return arrives
			}
			if d.a.connect(); bothClients {
				d.b.connect()
			}
			d.runUntil(func() bool { return d.a.state.up() && d.b.state.up() })
			inHandshake := packets
			d.a.write(d.a.open(0), "a")
			d.b.write(d.b.open(0), "b")
			d.run(10 * time.Second)
			require.Equal(t, []string{"b", "a"}, append(d.a.read(d.a.open(0)), d.b.read(d.b.open(0))...), "packets %v", chosen)
			require.Empty(t, append(d.a.events, d.b.events...), "packets %v", chosen)

			for i := from; len(chosen) < 2 && i < inHandshake; i++ {
				for _, chosen[i] = range append(mishaps, mishap{"delayed past a retry", []time.Duration{1020 * time.Millisecond}}) {
					explore(chosen, i+1)
				}
				delete(chosen, i)
			}
		}
		explore(map[int]mishap{}, 0)
	}
}

func TestARepeatedCookieEchoIsAnsweredAgainEvenWhenOld(t *testing.T) { // §5.2.4 D, and its step 3
	s := newScript(t, WithCookieLifetime(time.Second))
	echo := s.answersInit()
	for range 3 {
		s.send(echo)
		s.expect(chunkCookieAck)
		s.advance(time.Second)
	}
	s.requireWorking()
}

func TestALateCookieOfAnEarlierInitAckIsDiscarded(t *testing.T) { // §5.2.4 C
	s := newScript(t)
	late, lateTag := s.answersInit(), s.header.tag
	s.serve()
	s.sendTagged(lateTag, late)
	s.expectNothing()
	s.requireWorking()
}

func TestEveryHandshakePacketAgainInMidTransferDisturbsNothing(t *testing.T) { // §5.2.2, §5.2.3, §5.2.5
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		d := newDuo(t, format)
		fromA, fromB := d.record()
		d.connect().fate = nil
		st, texts := d.a.open(1), numbered(100)
		d.a.write(st, texts...)
		d.a.close(st)
		d.run(2 * duoRTT)
		for n, packets := range map[*node][]sentPacket{d.b: *fromA, d.a: *fromB} {
			for _, p := range packets {
				n.inject(p.raw, route{})
			}
		}
		require.Equal(t, texts, d.readUntilEOF(d.b, d.b.open(1)))
		require.Zero(t, d.a.stats.ChunksRetransmitted)
		require.Empty(t, append(eventsOf[RestartEvent](d.a), eventsOf[RestartEvent](d.b)...))
	})
}

func TestARestartEndsTheOldStreamsAndStartsEveryNumberAfresh(t *testing.T) { // §5.2.4 A
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format, firstTSN(0))
		window, oldTag, old := s.snapshot().CongestionWindow, s.header.tag, s.used(1)
		s.send(s.data(peerTSN, 1, 0, "unread"), s.fragment(dataChunk{tsn: peerTSN + 1, stream: 1, mid: 1, flags: flagBegins}, "part"))
		s.exchange(addOutgoing(peerTSN, 1), resultPerformed)
		s.write(old, "unacknowledged")
		closing := s.close(old)
		s.advance(time.Second)
		s.take()

		s.peer.tag, s.peer.tsn = 99, 12345
		echo := s.answersInit()
		require.NotEqual(t, oldTag, s.offered.tag)
		require.Nil(t, old.ended, "an INIT alone changes nothing")
		s.send(echo)
		s.expect(chunkCookieAck)
		require.Len(t, eventsOf[RestartEvent](s.node), 1)
		s.requireResult(closing, ErrAssociationRestarted)
		require.Equal(t, []string{"unread"}, s.read(old))
		require.ErrorIs(t, old.ended, ErrAssociationRestarted)
		stats := s.snapshot()
		require.Equal(t, []int{window, 0, stats.ReceiveBuffer}, []int{stats.CongestionWindow, stats.BufferedAmount, stats.ReceiveWindow})

		s.sendTagged(oldTag, newChunk(chunkAbort, 0, nil))
		s.send(echo)
		s.expect(chunkCookieAck)
		s.up().requireWorking()
		s.exchange(outgoingReset(12345, 12345, 77), resultPerformed)
		s.close(s.open(1))
		s.expectReconfig(ourReset(requestSeq(s.offered.tsn), 12345, s.offered.tsn, 1))
	})
}

func TestAStaleCookieRestartsNothing(t *testing.T) {
	s := established(t, WithCookieLifetime(time.Second))
	header, peer := s.header, s.peer
	s.peer.tag = 99
	echo := s.answersInit()
	s.advance(2 * time.Second)
	s.send(echo)
	s.expectCause(chunkError, causeStaleCookie)
	s.header, s.peer = header, peer
	s.requireWorking()
}

func TestARestartInShutdownAckSentIsRefused(t *testing.T) { // §5.2.4 A, §9.2
	s := established(t)
	header := s.header
	s.peer.tag = 99
	echo := s.answersInit()
	s.sendTagged(header.tag, shutdownChunk(ourTSN-1))
	s.expect(chunkShutdownAck)

	s.send(echo)
	s.expect(chunkShutdownAck)
	s.expectCause(chunkError, causeCookieInShutdown)
	s.sendTagged(0, s.initChunk())
	s.expect(chunkShutdownAck)
	require.Equal(t, stateShutdownAckSent, s.state)
}

func TestAFullFirstWindowLeavesAtOnceInEitherRoleAndThenGrows(t *testing.T) { // §7.2.1
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, s := range []*script{newScript(t, format).connect(), newScript(t, format).serve()} {
			window := s.snapshot().CongestionWindow
			require.GreaterOrEqual(t, window, 4344)
			s.write(s.open(1), strings.Repeat("x", 500000))
			first := s.snapshot().BytesInFlight
			require.GreaterOrEqual(t, first, window)
			require.Less(t, first, window+defaultMTU, "§6.1 B")
			s.advance(scriptRTT)
			s.ackAll()
			s.advance(scriptRTT)
			require.Greater(t, s.snapshot().BytesInFlight, first)
		}
	})
}

func TestEachExtensionIsUsedOnlyIfBothEndsOfferIt(t *testing.T) {
	for name, c := range map[string]struct {
		extensions  []chunkType
		forwardTSN  bool
		interleaved bool
		mode        PartialReliabilityMode
	}{
		"nothing":                  {},
		"the Forward-TSN param":    {forwardTSN: true, mode: PartialReliabilityModeForwardTSN},
		"FORWARD-TSN in the list":  {extensions: []chunkType{192}, mode: PartialReliabilityModeForwardTSN},
		"I-DATA and FORWARD-TSN":   {extensions: []chunkType{64, 192}, forwardTSN: true, interleaved: true},
		"I-DATA and I-FORWARD-TSN": {extensions: []chunkType{64, 192, 194}, forwardTSN: true, interleaved: true, mode: PartialReliabilityModeIForwardTSN},
	} {
		s := newScript(t)
		s.peer.extensions, s.peer.forwardTSN = nil, c.forwardTSN
		for _, kind := range c.extensions {
			s.peer.extensions = append(s.peer.extensions, byte(kind))
		}
		want := AssociationMetadata{MessageInterleavingEnabled: c.interleaved, PartialReliabilityMode: c.mode}
		require.Equal(t, want, s.serve().metadata(), name)
		s.requireWorking()
	}
}

func TestOverAConnAddressesAndAsconfMeanNothing(t *testing.T) { // RFC 8261 §6.1, §6.3; RFC 5061 §4.1.1
	addr := netip.MustParseAddr("192.0.2.1")
	s := newScript(t)
	s.peer.extensions = append(s.peer.extensions, byte(chunkAsconf), byte(chunkAsconfAck), byte(chunkAuth))
	s.peer.random, s.peer.hmacs, s.peer.authChunks = make([]byte, 32), []byte{0, 1}, []byte{byte(chunkAsconf), byte(chunkAsconfAck)}
	s.peer.addresses = []netip.Addr{addr}
	s.connect()
	require.Empty(t, s.offered.addresses)
	require.False(t, s.offered.supports(chunkAsconf))

	add := appendCorrelated(nil, paramAddAddress, 1, appendAddressParam(nil, addr.Next()))
	s.send((&asconfChunk{seq: peerTSN, lookup: addr, params: add}).append(nil, chunkAsconf))
	s.expectCause(chunkError, causeUnrecognizedChunk)
	require.Len(t, s.paths.all, 1)
	require.Empty(t, s.events)

	s.requireWorking()
	s.exchange(outgoingReset(peerTSN, peerTSN, 77), resultPerformed)
	done := s.close(s.open(77))
	s.sendReconfig(performed(ourTSN))
	s.requireResult(done, nil)
}

func TestARestartFailsWaitingRequestsAndDoesNotCancelOurShutdown(t *testing.T) {
	s := established(t)
	s.write(s.open(1), "outstanding")
	promised := s.addStreams(0, 1)
	s.sendReconfig(performed(ourTSN))
	open, queued := s.addStreams(1, 0), s.resetAssociation()
	s.beginShutdown()
	s.take()

	s.peer.tag = 99
	s.send(s.answersInit())
	s.expect(chunkCookieAck)
	s.expectShutdown(peerTSN - 1)
	for _, c := range []call{promised, open, queued} {
		s.requireResult(c, ErrAssociationRestarted)
	}
}

func TestABundledInitAckIsDiscarded(t *testing.T) { // §6.10
	s := newScript(t)
	s.sendsInit()
	s.send(s.peer.append(nil, chunkInitAck), cookieAck)
	s.send(cookieAck, s.peer.append(nil, chunkInitAck))
	s.expectNothing()
	require.Equal(t, stateCookieWait, s.state)
}

func TestTheAdaptationIndicationTravelsInEitherRole(t *testing.T) { // RFC 5061 §4.2.6
	d := &duo{a: newNode(t, 1, WithAdaptationIndication(0)), b: newNode(t, 2, WithAdaptationIndication(7)), now: startOfTime}
	d.a.connect()
	d.run(time.Second)
	require.Equal(t, []Event{AdaptationEvent{7}, AdaptationEvent{0}}, append(d.a.events, d.b.events...))
}

// A listener's associations share its secret, so it would take their cookies for its own.
func TestALateCopyOfARestartsCookieDoesNotBringAnEndedAssociationBack(t *testing.T) {
	s := newScript(t).serve()
	s.peer.tag = 99
	echo := s.answersInit()
	s.send(echo)
	s.expect(chunkCookieAck)

	door := newScript(t)
	door.shareSecret(s.handshake.secret)
	door.sendTagged(s.header.tag, echo)
	door.expectCause(chunkError, causeStaleCookie)
	require.Equal(t, stateListening, door.state)
}
