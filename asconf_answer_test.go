package sctp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The rules are those of RFC 5061 §5, for the end that answers.

func TestAsconfRuleD1RuleD2AndRuleD3FindingTheAssociation(t *testing.T) {
	stranger := between(ourA, peerC)
	for name, c := range map[string]struct {
		from    route
		lookups []netip.Addr
		found   bool
	}{
		"D1 by source":             {between(ourA, peerA), []netip.Addr{peerC}, true},
		"D2 by address parameter":  {stranger, []netip.Addr{peerA}, true},
		"D2 by tag for a wildcard": {stranger, []netip.Addr{anyAddress}, true},
		"D2-ext by a later chunk":  {stranger, []netip.Addr{peerC, peerA}, true},
		"D3 not at all":            {stranger, []netip.Addr{peerC, peerB}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := singleHomed(t)
			var chunks [][]byte
			for i, lookup := range c.lookups {
				chunks = append(chunks, asconfOf(peerTSN+requestSeq(i), lookup, adding(1, peerB)))
			}
			s.sendOn(c.from, s.signed(chunks...))
			require.Equal(t, c.found, s.paths.find(peerB) != nil)
			require.Equal(t, c.found, len(s.take()) > 0)
		})
	}
}

func TestAsconfRuleD4AndRuleD5WithoutTagAndAuthNothingChanges(t *testing.T) {
	s := singleHomed(t)
	request, data := asconfOf(peerTSN, peerA, adding(1, peerB)), s.data(peerTSN, 1, 0, "beside it")
	forged := s.signed(request, data)
	forged[10]++
	s.sendTagged(s.header.tag+1, s.signed(request, data))
	for _, from := range []route{s.from, between(ourA, peerC)} {
		s.sendOn(from, request, data)
		s.sendOn(from, forged)
		s.sendOn(from, request, s.signed(data))
	}
	s.sendOn(between(ourA, peerC), data, s.signed(request))
	s.advance(time.Second)
	s.expectNothing()
	s.requirePeerHas(peerA)
	require.Nil(t, s.accepted())

	s.requests(peerTSN)
	s.expectSigned(asconfAckOf(peerTSN)) // the number was not used up
}

func TestAsconfRuleE1ANewFirstChunkEmptiesTheCache(t *testing.T) {
	s := singleHomed(t)
	s.requests(peerTSN)
	s.requests(peerTSN + 1)
	s.take()
	s.requests(peerTSN)
	s.expectNothing()
}

func TestAsconfRuleE1extRuleE2RuleE3AndRuleC3RepeatsGetTheCachedAnswersInOrder(t *testing.T) {
	s := singleHomed(t)
	last := deleting(7, peerA)
	bundle := [][]byte{asconfOf(peerTSN, peerA, last), asconfOf(peerTSN+1, peerA, adding(1, peerB)), asconfOf(peerTSN+2, peerA, deleting(1, peerB))}
	answers := [][]byte{asconfAckOf(peerTSN, refused(last, causeDeleteLastAddress)), asconfAckOf(peerTSN + 1), asconfAckOf(peerTSN + 2)}
	for _, count := range []int{1, 2, 3, 3} {
		s.send(s.signed(bundle[:count]...))
		for _, answer := range answers[:count] {
			s.expectSigned(answer)
		}
		require.Len(t, s.last.chunks, 1+count)
	}
	added := between(ourA, peerB).remote
	require.Equal(t, []AddressEvent{{added, AddressAdded}, {added, AddressRemoved}}, eventsOf[AddressEvent](s.node), "each had one effect")
}

func TestAsconfRuleE4RuleV1AndRuleV5RequestsArePerformedInOrder(t *testing.T) {
	s := singleHomed(t)
	early := preferring(1, peerB)
	s.requests(peerTSN, early, adding(2, peerB)) // §5.4
	s.expectSigned(asconfAckOf(peerTSN, refused(early, causeUnresolvableAddress), succeeded(2)))
	require.Equal(t, peerA, s.paths.primary.route.remote.Addr())
	s.requests(peerTSN+1, adding(1, peerC), preferring(2, peerC))
	s.expectSigned(asconfAckOf(peerTSN + 1))
	require.Equal(t, peerC, s.paths.primary.route.remote.Addr())
}

func TestAsconfRuleV2AndRuleV3UnknownParametersFollowTheirTypeBits(t *testing.T) {
	const id = 0xfedcba98
	for kind, c := range map[paramType]struct{ goesOn, reported bool }{
		0x0fff: {false, true}, // silence would mean that the rest succeeded
		0x4fff: {false, true},
		0x8fff: {true, false},
		0xcfff: {true, true},

		paramAdaptation: {true, false},
		paramHostName:   {true, false},
	} {
		s, unknown := singleHomed(t), appendCorrelated(nil, kind, id, nil)
		s.requests(peerTSN, unknown, adding(2, peerB))
		var want [][]byte
		if c.reported {
			if want = append(want, refused(unknown, causeUnrecognizedParams)); c.goesOn {
				want = append(want, succeeded(2))
			}
		}
		s.expectSigned(asconfAckOf(peerTSN, want...))
		require.Equal(t, c.goesOn, s.paths.find(peerB) != nil, "%#x", kind)
	}
}

func TestAsconfRuleV4AndRuleE6AnswersGoTogetherToTheSource(t *testing.T) {
	s := dualHomed(t)
	s.sendOn(between(ourA, peerB), s.signed(asconfOf(peerTSN, peerA), sackOf(ourTSN-1), asconfOf(peerTSN+1, peerA)))
	s.expectSigned(asconfAckOf(peerTSN))
	require.Equal(t, []chunkType{chunkAuth, chunkAsconfAck, chunkAsconfAck}, s.last.kinds())
	require.Equal(t, between(ourA, peerB), s.last.to)
}

func TestAsconfRuleE5OtherNumbersAreDiscarded(t *testing.T) {
	s := singleHomed(t)
	for _, seq := range []requestSeq{peerTSN - 1, peerTSN + 1, peerTSN + 1<<31} {
		s.requests(seq, adding(1, peerB))
	}
	s.expectNothing()
	s.requirePeerHas(peerA)
}

func TestAsconfRuleE7AnswersThatDoNotFitAreKeptForLater(t *testing.T) {
	s, last := singleHomed(t, WithMTU(minMTU)), deleting(1, peerA)
	var bundle [][]byte
	for i := range requestSeq(9) {
		bundle = append(bundle, asconfOf(peerTSN+i, peerA, last))
	}
	bundle = append(bundle, asconfOf(peerTSN+9, peerA, adding(1, peerB)))
	s.send(s.signed(bundle...))
	s.requirePeerHas(peerA, peerB)
	answered := len(chunksOf(s.take(), chunkAsconfAck))
	require.Equal(t, 5, answered)
	s.send(s.signed(bundle[answered:]...))
	s.expectSigned(asconfAckOf(peerTSN+5, refused(last, causeDeleteLastAddress)))
	require.Len(t, s.last.chunks, 1+5)
}

func TestAsconfRuleF1AndRuleF14AnAddedAddressGetsNoDataUntilConfirmed(t *testing.T) {
	s := singleHomed(t)
	s.requests(peerTSN, adding(1, peerB), preferring(2, peerB))
	s.take()
	s.sendOn(between(ourA, peerB), s.data(peerTSN, 1, 0, "from the new"), newChunk(0xff, 0, nil))
	for _, p := range s.take() {
		require.Equal(t, peerA, p.to.remote.Addr(), "%v", p.kinds())
	}
	s.sendOn(between(ourA, peerB), newChunk(chunkHeartbeatAck, 0, appendParam(nil, paramHeartbeatInfo, []byte("a guess!"))))
	require.Equal(t, peerA, s.routeOfData().remote.Addr())
	require.Equal(t, peerB, s.confirm())
	require.Equal(t, peerB, s.routeOfData().remote.Addr())
}

func TestAsconfRuleF7RuleF8AndRuleF9Refusals(t *testing.T) {
	one, two := []netip.Addr{peerA}, []netip.Addr{peerA, peerB}
	for name, c := range map[string]struct {
		peers   []netip.Addr
		request []byte
		cause   causeCode
	}{
		"F7 the last address":   {one, deleting(1, peerA), causeDeleteLastAddress},
		"F8 the source address": {two, deleting(1, peerA), causeDeleteSourceAddress},
		"F9 no room":            {two, adding(1, peerC), causeResourceShortage},
		"policy":                {two, preferring(1, peerB), causeNoAuthorization},
		"multicast":             {one, adding(1, netip.MustParseAddr("233.252.0.1")), causeUnresolvableAddress},
		"broadcast":             {one, adding(1, netip.MustParseAddr("255.255.255.255")), causeUnresolvableAddress},
		"our loopback":          {one, adding(1, netip.MustParseAddr("127.0.0.1")), causeUnresolvableAddress},
		"link-local":            {one, adding(1, netip.MustParseAddr("169.254.0.1")), causeUnresolvableAddress},
		"another family":        {one, adding(1, netip.MustParseAddr("2001:db8::2")), causeUnresolvableAddress},
		"no address":            {one, appendCorrelated(nil, paramAddAddress, 1, nil), causeInvalidParam},
	} {
		t.Run(name, func(t *testing.T) {
			s := overUDP(t, []netip.Addr{ourA}, c.peers, WithAddressPolicy(AddressPolicy{Add: true, Remove: true, MaxAddresses: 2}))
			s.requests(peerTSN, c.request)
			s.expectSigned(asconfAckOf(peerTSN, refused(c.request, c.cause)))
			s.requirePeerHas(c.peers...)
			require.Empty(t, s.events)
		})
	}
}

func TestAsconfRuleF11AfterOneRefusalNoChangeSucceeds(t *testing.T) {
	s := dualHomed(t, WithAddressPolicy(AddressPolicy{Add: true, Remove: true, SetPrimary: true, MaxAddresses: 2}))
	add, remove := adding(1, peerC), deleting(2, peerB)
	s.requests(peerTSN, add, remove, preferring(3, peerB))
	s.expectSigned(asconfAckOf(peerTSN, refused(add, causeResourceShortage), refused(remove, causeResourceShortage), succeeded(3)))
	s.requirePeerHas(peerA, peerB)
}

func TestAsconfRuleF12AndRuleF13ADeletedPrimaryIsLeftAtOnce(t *testing.T) {
	s := dualHomed(t)
	s.write(s.open(1), "in flight")
	s.take()
	s.sendOn(between(ourB, peerB), s.signed(asconfOf(peerTSN, peerB, deleting(1, peerA))))
	s.expectSigned(asconfAckOf(peerTSN))
	s.expectMessage(1, 0, "in flight")
	s.send(heartbeatChunk("info"), s.data(peerTSN, 1, 0, "from the old"))
	s.send(newChunk(chunkAbort, 0, nil))
	s.advance(time.Minute)
	for _, p := range append(s.take(), s.last) {
		require.Equal(t, peerB, p.to.remote.Addr(), "%v", p.kinds())
	}
	require.Nil(t, s.accepted())
	require.NoError(t, s.err)
}

func TestAsconfWildcardsStandForTheSource(t *testing.T) { // §4.2.1, §4.2.2, §4.2.4
	for _, wild := range []netip.Addr{anyAddress, netip.IPv6Unspecified()} {
		s, moved := dualHomed(t), route{between(ourA, peerC).local, netip.AddrPortFrom(peerC, 1234)}
		s.sendOn(moved, s.signed(asconfOf(peerTSN, wild, deleting(1, wild))))
		s.expectSigned(asconfAckOf(peerTSN, refused(deleting(1, wild), causeDeleteLastAddress)))
		s.sendOn(moved, s.signed(asconfOf(peerTSN+1, wild, adding(1, wild), preferring(2, wild), deleting(3, wild))))
		s.expectSigned(asconfAckOf(peerTSN + 1))
		s.requirePeerHas(peerC)
		s.confirm()
		require.Equal(t, moved.remote, s.routeOfData().remote)
	}
}

func TestAsconfSwapOfThePeersOnlyAddress(t *testing.T) { // §5.3.2
	s := singleHomed(t)
	s.from = between(ourA, peerB)
	s.send(s.signed(asconfOf(peerTSN, peerA, adding(1, peerB), deleting(2, peerA))))
	s.expectSigned(asconfAckOf(peerTSN))
	require.Equal(t, s.from, s.last.to)
	s.write(s.open(1), "held")
	s.change(paramSetPrimary, ourA)
	s.expectNothing()
	s.confirm()
	s.expectMessage(1, 0, "held")
}

func TestThePeersOnlyAddressIsProbedOftenUntilItIsConfirmed(t *testing.T) {
	s := singleHomed(t)
	s.from = between(ourA, peerB)
	s.send(s.signed(asconfOf(peerTSN, peerA, adding(1, peerB), deleting(2, peerA))))
	s.advance(20 * time.Second) // more lost probes than make a path inactive
	s.take()
	s.advance(10 * time.Second)
	require.GreaterOrEqual(t, len(chunksOf(s.take(), chunkHeartbeat)), 3)
}

func TestAsconfFloodIsBounded(t *testing.T) {
	s, victim := singleHomed(t), peerB
	start, probes := s.now, 0
	for seq := requestSeq(peerTSN); seq < peerTSN+500; seq++ {
		params := [][]byte{deleting(1, anyAddress)}
		for range 100 {
			victim = victim.Next()
			params = append(params, adding(2, victim))
		}
		s.requests(seq, params...)
		s.advance(10 * time.Millisecond)
		sent := s.take()
		probes += len(chunksOf(sent, chunkHeartbeat))
		require.Len(t, chunksOf(sent, chunkAsconfAck), 1)
		require.LessOrEqual(t, len(s.paths.all), maxAddresses)
		require.Len(t, s.addresses.cache, 1)
	}
	require.LessOrEqual(t, probes, int(s.now.since(start)/s.settings.rtoMin)+1)

	var bundle [][]byte
	for i := range requestSeq(1000) {
		bundle = append(bundle, asconfOf(peerTSN+500+i, peerA))
	}
	s.send(s.signed(bundle...))
	require.Len(t, s.take(), 1)
	require.LessOrEqual(t, len(s.addresses.cache), maxCachedAcks)
}

func TestPrimaryInTheHandshake(t *testing.T) { // §5.4
	s := newUDPScript(t, []netip.Addr{ourA}, []netip.Addr{peerA, peerB})
	s.peer.primary = peerB
	require.Equal(t, peerB, s.start().routeOfData().remote.Addr())
}

func TestSupportedAddressTypesLimitTheList(t *testing.T) { // RFC 9260 §5.1.2
	ours := []netip.Addr{ourA, ourB, netip.MustParseAddr("2001:db8::1")}
	for want, types := range map[int][]byte{2: {0, byte(paramIPv4), 0, byte(paramHostName)}, 3: {0, byte(paramIPv6)}} {
		s := newUDPScript(t, slices.Clone(ours), []netip.Addr{peerA})
		s.peer.addressTypes = types // the source's family counts whatever the list says
		require.Equal(t, ours[:want], s.start().offered.addresses)
		require.Len(t, s.addresses.locals, want)
	}
	s := newUDPScript(t, ours, []netip.Addr{peerA})
	s.paths.add(s.from.remote, PathActive)
	s.sendsInit()
	require.Equal(t, []byte{0, byte(paramIPv4), 0, byte(paramIPv6)}, s.offered.addressTypes)
}

func TestInitAckFromAnotherAddressDoesNotConfirmIt(t *testing.T) { // RFC 9260 §5.4
	s := newUDPScript(t, []netip.Addr{ourA}, []netip.Addr{peerB})
	s.paths.add(between(ourA, peerA).remote, PathActive)
	s.connect()
	require.Equal(t, peerA, s.last.to.remote.Addr(), "the COOKIE ECHO")
	require.Equal(t, peerA, s.routeOfData().remote.Addr())
	require.Equal(t, peerB, s.confirm())
}

func TestResetIsAnsweredTheWayThatItCame(t *testing.T) { // RFC 9260 §6.4
	s := dualHomed(t)
	s.sendOn(between(ourB, peerB), appendReconfig(nil, reconfigParam{kind: paramOutgoingReset, seq: peerTSN, answers: ourTSN - 1, lastTSN: peerTSN - 1}))
	s.expect(chunkReconfig)
	require.Equal(t, between(ourB, peerB), s.last.to)
}
