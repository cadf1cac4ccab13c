package sctp

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// The sections are those of RFC 4895.

func beforeAuth(t *testing.T, options ...ClientOption) *udpScript {
	t.Helper()
	return newUDPScript(t, []netip.Addr{ourA}, []netip.Addr{peerA}, options...)
}

// requireTaken sends a message behind an AUTH, and requires that it is delivered, or that it is not.
func (s *udpScript) requireTaken(want bool) {
	s.t.Helper()
	next := s.receiver.received.Cumulative() + 1
	s.send(s.signed(s.fragment(dataChunk{tsn: next, stream: 1, flags: flagBegins | flagEnds | flagUnordered, mid: mid(next)}, "text")))
	require.Equal(s.t, want, s.receiver.received.Has(next))
}

func TestAuthOffer(t *testing.T) { // §3, §6.1
	s := beforeAuth(t, WithAuthenticatedChunks(64, 0, 64, byte(chunkAsconf)), WithAuthKey(1, []byte("the shared secret")))
	s.answersInit()
	first := s.offered
	require.Len(t, first.random, 32)
	require.Equal(t, []byte{0, 3, 0, 1}, first.hmacs)
	require.ElementsMatch(t, []byte{0, 64, byte(chunkAsconf), byte(chunkAsconfAck)}, first.authChunks)
	require.NotContains(t, string(s.last.raw), "the shared secret") // §6.3
	s.answersInit()
	require.NotEqual(t, first.random, s.offered.random)
}

func TestAuthFaultsInTheHandshake(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*initChunk)
		option ClientOption
		cause  causeCode
	}{
		"6.1 short RANDOM":               {func(i *initChunk) { i.random = i.random[:31] }, nil, causeProtocolViolation},
		"6.1 long RANDOM":                {func(i *initChunk) { i.random = append(i.random, 0) }, nil, causeProtocolViolation},
		"RFC 5061 6 ASCONF without AUTH": {func(i *initChunk) { i.random = nil }, nil, causeMissingParam},
		"no HMAC in common":              {func(i *initChunk) { i.hmacs = []byte{0, 9} }, nil, causeMissingParam},
		"we demand AUTH":                 {func(i *initChunk) { i.random, i.extensions = nil, nil }, WithAuthenticatedChunks(0), causeMissingParam},
	} {
		t.Run(name, func(t *testing.T) {
			server := beforeAuth(t, c.option)
			c.change(&server.peer)
			server.sendTagged(0, server.initChunk())
			server.expectCause(chunkAbort, c.cause)

			client := beforeAuth(t, c.option)
			c.change(&client.peer)
			client.paths.add(client.from.remote, PathActive)
			client.sendsInit()
			client.send(client.peer.append(nil, chunkInitAck))
			client.expectCause(chunkAbort, c.cause)
			require.Error(t, client.err)
		})
	}
}

func TestAuthKeyVectorsAreUnpaddedAndOrdered(t *testing.T) { // §6.1
	for _, chunks := range [][]byte{nil, {0}, {0, 3, 64, 128, 193}, {128, 193}} {
		for _, fill := range []byte{0, 0xff} {
			s := beforeAuth(t)
			s.peer.authChunks, s.peer.random, s.peer.hmacs = chunks, slices.Repeat([]byte{fill}, 32), []byte{0, 1, 0, 3}
			s.start().requests(peerTSN)
			s.expectSigned(asconfAckOf(peerTSN))
		}
	}
}

func TestAuthSignsWhatThePeerAsksWithItsFirstAlgorithm(t *testing.T) { // §3.2, §6.1, §6.2
	for want, hmacs := range map[hmacID][]byte{hmacSHA1: {0, 9, 0, 1, 0, 3}, hmacSHA256: {0, 3, 0, 1}} {
		s := beforeAuth(t)
		s.peer.hmacs, s.hmac = hmacs, want
		s.peer.authChunks = []byte{byte(chunkIData), byte(chunkShutdownComplete), byte(chunkAuth), byte(chunkInitAck)}
		s.start().write(s.open(1), string(make([]byte, 3*defaultMTU+1))) // the harness checks that AUTH has room
		for len(s.outgoing) > 0 {
			s.expectData()
			s.requireSigned()
		}
		s.ackAll()
		s.beginShutdown()
		s.send(newChunk(chunkShutdownAck, 0, nil))
		require.Empty(t, chunksOf(s.take(), chunkAuth))
	}
}

func TestAuthDiscardsListedChunksThatAreNotBehindIt(t *testing.T) { // §5.1, §6.3
	s := beforeAuth(t, WithAuthenticatedChunks(byte(chunkIData), byte(chunkAbort))).start()
	data := s.data(peerTSN, 1, 0, "text")
	s.send(newChunk(chunkAbort, 0, nil), heartbeatChunk("info"), data)
	s.expect(chunkHeartbeatAck)
	s.send(data, s.signed())
	s.send(s.signed(s.signed(data))) // at most one AUTH
	s.expectNothing()
	require.Nil(t, s.accepted())
	for _, s.hmac = range []hmacID{hmacSHA1, hmacSHA256} {
		s.requireTaken(true)
	}
	s.send(s.signed(newChunk(chunkAbort, 0, nil)))
	require.Error(t, s.err)
}

func TestAuthCoversEveryByteBehindIt(t *testing.T) { // §6.2, §6.3
	s := singleHomed(t, WithAuthenticatedChunks(byte(chunkIData)))
	good := s.signed(s.data(peerTSN, 1, 0, "odd"))
	for i := range good {
		damaged := slices.Clone(good)
		damaged[i] ^= 0x10
		s.send(damaged)
	}
	s.send(newChunk(chunkAuth, 0, good[4:20]), good[28:]) // a shortened HMAC
	s.send(newChunk(chunkAuth, 0, nil), good[28:])
	require.Nil(t, s.accepted())
	s.send(good)
	require.Equal(t, []string{"odd"}, s.read(s.accepted()))
}

func TestAuthReportsAnUnsupportedAlgorithm(t *testing.T) { // §4.1, §6.3
	s := singleHomed(t)
	s.hmac = 2
	s.requireTaken(false)
	require.Equal(t, []byte{0, 2}, s.expectCause(chunkError, causeUnsupportedHMAC))
}

func TestAuthKeyIdentifiers(t *testing.T) { // §6.2, §6.3
	s := singleHomed(t)
	s.keyID = 1
	s.requireTaken(false)

	s = singleHomed(t, WithAuthKey(1, []byte("one")), WithAuthKey(2, []byte("two")))
	for _, c := range []struct {
		id    uint16
		key   string
		taken bool
	}{{0, "", false}, {3, "one", false}, {1, "two", false}, {1, "one", true}, {2, "two", true}} {
		s.keyID, s.sharedKey = c.id, []byte(c.key)
		s.requireTaken(c.taken)
	}
	s.expectNothing(chunkSack)
	s.requests(peerTSN)
	s.expectSigned(asconfAckOf(peerTSN)) // with the last key
}

func TestAuthOfTheCookieEcho(t *testing.T) { // §6.3
	s := beforeAuth(t, WithAuthenticatedChunks(byte(chunkCookieEcho)), WithAuthKey(0, []byte("key")))
	echo := s.answersInit()
	s.send(echo)
	s.send(s.signed(echo))
	s.expectNothing()
	require.Equal(t, stateListening, s.state)

	s.sharedKey = []byte("key")
	s.send(s.signed(echo, heartbeatChunk("info")))
	s.expect(chunkCookieAck)
	s.expect(chunkHeartbeatAck)
	s.send(echo)
	s.expectNothing()
}

func TestAuthKeyFollowsThePeersTagInACollision(t *testing.T) { // §6.1; RFC 9260 §5.2.4 B
	s := beforeAuth(t)
	s.paths.add(s.from.remote, PathActive)
	s.sendsInit()
	first, second := s.peer, s.peer
	second.tag, second.tsn, second.random = peerTag+1, peerTSN+100, slices.Repeat([]byte{9}, 32)
	s.peer = second
	echo := s.answersInit()
	s.send(first.append(nil, chunkInitAck))
	s.send(newChunk(chunkCookieAck, 0, nil))
	s.send(echo)
	s.take()
	s.requests(peerTSN + 100)
	s.expectSigned(asconfAckOf(peerTSN + 100))
}

func TestAuthAgreesWithUsrsctpsRecordedPackets(t *testing.T) {
	var peer, local initChunk
	c, verified := singleHomed(t, WithAuthKey(1, []byte("one"))).core, map[chunkType]bool{}
	for _, p := range recordings(t)["usrsctp"] {
		switch first, rest := cutChunk(p.raw[packetHeaderSize:]); {
		case first.kind() == chunkInit:
			require.True(t, local.parse(first))
		case first.kind() == chunkInitAck:
			require.True(t, peer.parse(first))
		case first.kind() == chunkAuth && p.fromPeer:
			require.True(t, c.addresses.authentic(newAuthenticator(c.settings.udp.authKeys, &local, &peer), first, p.raw[packetHeaderSize:]))
			verified[chunk(rest).kind()] = true
		}
	}
	require.Subset(t, verified, map[chunkType]bool{chunkAsconf: true, chunkAsconfAck: true, chunkIData: true})
}
