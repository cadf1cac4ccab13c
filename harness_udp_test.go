package sctp

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // RFC 4895's mandatory algorithm
	"crypto/sha256"
	"hash"
	"math/big"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

const scriptUDPPort = 9899

var (
	ourA, peerA = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	ourB, peerB = netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")
	ourC, peerC = netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("203.0.113.2")
	anyAddress  = netip.IPv4Unspecified()
)

func between(ours, peers netip.Addr) route {
	return route{netip.AddrPortFrom(ours, scriptUDPPort), netip.AddrPortFrom(peers, scriptUDPPort)}
}

// udpScript plays a peer over UDP that has AUTH and ASCONF. It signs with code of its own.
type udpScript struct {
	*script
	sharedKey []byte
	keyID     uint16
	hmac      hmacID
}

// newUDPScript returns a node before its handshake. The first addresses are the primary ones.
func newUDPScript(t *testing.T, ours, peers []netip.Addr, options ...ClientOption) *udpScript {
	t.Helper()
	s := &udpScript{script: newScript(t, options...), hmac: hmacSHA1}
	var locals []netip.AddrPort
	for _, addr := range ours {
		locals = append(locals, netip.AddrPortFrom(addr, scriptUDPPort))
	}
	s.useUDP(locals, func(tag) bool { return false })
	s.from, s.peer.addresses = between(ours[0], peers[0]), peers
	s.peer.extensions = append(s.peer.extensions, byte(chunkAuth), byte(chunkAsconf), byte(chunkAsconfAck))
	s.peer.random, s.peer.hmacs = slices.Repeat([]byte{7}, 32), []byte{0, byte(hmacSHA1)}
	s.peer.authChunks = []byte{byte(chunkAsconf), byte(chunkAsconfAck)}
	return s
}

// overUDP returns an established node that has confirmed all of the peer's addresses.
func overUDP(t *testing.T, ours, peers []netip.Addr, options ...ClientOption) *udpScript {
	t.Helper()
	return newUDPScript(t, ours, peers, options...).start()
}

func singleHomed(t *testing.T, options ...ClientOption) *udpScript {
	t.Helper()
	return overUDP(t, []netip.Addr{ourA}, []netip.Addr{peerA}, options...)
}

func dualHomed(t *testing.T, options ...ClientOption) *udpScript {
	t.Helper()
	return overUDP(t, []netip.Addr{ourA, ourB}, []netip.Addr{peerA, peerB}, options...)
}

func (s *udpScript) start() *udpScript {
	s.t.Helper()
	s.serve()
	for range len(s.paths.all) - 1 {
		s.confirm()
	}
	s.events = nil
	return s
}

// confirm answers the next probe, and returns where it went.
func (s *udpScript) confirm() netip.Addr {
	s.t.Helper()
	s.awaitPacket()
	answer, back := newChunk(chunkHeartbeatAck, 0, s.expect(chunkHeartbeat).value()), s.last.to
	s.now = s.now.add(scriptRTT)
	s.inject(s.packet(s.header.tag, answer), back)
	return back.remote.Addr()
}

// sendOn injects a packet that came by another route than the usual one.
func (s *udpScript) sendOn(from route, chunks ...[]byte) {
	s.inject(s.packet(s.header.tag, chunks...), from)
}

// associationKey follows RFC 4895 §6.1 to the letter.
func associationKey(shared []byte, a, b *initChunk) []byte {
	vector := func(init *initChunk) (v []byte) {
		for i, value := range [][]byte{init.random, init.authChunks, init.hmacs} {
			if value != nil {
				v = append(append(v, 0x80, byte(2+i), 0, byte(4+len(value))), value...)
			}
		}
		return v
	}
	first, second := vector(a), vector(b)
	if new(big.Int).SetBytes(first).Cmp(new(big.Int).SetBytes(second)) > 0 {
		first, second = second, first
	}
	return slices.Concat(shared, first, second)
}

func signWith(key []byte, keyID uint16, algorithm hmacID, chunks []byte) []byte {
	mac := hmac.New(map[bool]func() hash.Hash{false: sha1.New, true: sha256.New}[algorithm == hmacSHA256], key)
	value := append(be.AppendUint16(be.AppendUint16(nil, keyID), uint16(algorithm)), make([]byte, mac.Size())...)
	signed := append(newChunk(chunkAuth, 0, value), chunks...)
	mac.Write(signed)
	copy(signed[8:], mac.Sum(nil))
	return signed
}

// signed returns the chunks behind an AUTH.
func (s *udpScript) signed(chunks ...[]byte) []byte {
	return signWith(associationKey(s.sharedKey, &s.peer, &s.offered), s.keyID, s.hmac, slices.Concat(chunks...))
}

// requireSigned checks the AUTH in the packet that expect last looked at.
func (s *udpScript) requireSigned() {
	s.t.Helper()
	rest := s.last.raw[packetHeaderSize:]
	for len(rest) > 0 && chunk(rest).kind() != chunkAuth {
		_, rest = cutChunk(rest)
	}
	require.NotEmpty(s.t, rest, "no AUTH in %v", s.last.kinds())
	_, covered := cutChunk(rest)
	require.Equal(s.t, s.signed(covered), rest)
}

func adding(id correlationID, addr netip.Addr) []byte {
	return appendCorrelated(nil, paramAddAddress, id, appendAddressParam(nil, addr))
}

func deleting(id correlationID, addr netip.Addr) []byte {
	return appendCorrelated(nil, paramDeleteAddress, id, appendAddressParam(nil, addr))
}

func preferring(id correlationID, addr netip.Addr) []byte {
	return appendCorrelated(nil, paramSetPrimary, id, appendAddressParam(nil, addr))
}

func succeeded(id correlationID) []byte { return appendCorrelated(nil, paramSuccess, id, nil) }

// refused returns the Error Cause Indication for a request.
func refused(request []byte, code causeCode) []byte {
	id, _ := param(request).correlated()
	return appendCorrelated(nil, paramFailure, id, cause{code, request}.append(nil))
}

func asconfOf(seq requestSeq, lookup netip.Addr, params ...[]byte) []byte {
	return newChunk(chunkAsconf, 0, slices.Concat(be.AppendUint32(nil, uint32(seq)), appendAddressParam(nil, lookup), slices.Concat(params...)))
}

func asconfAckOf(seq requestSeq, params ...[]byte) []byte {
	return newChunk(chunkAsconfAck, 0, append(be.AppendUint32(nil, uint32(seq)), slices.Concat(params...)...))
}

// requests sends an ASCONF of the peer's.
func (s *udpScript) requests(seq requestSeq, params ...[]byte) {
	s.send(s.signed(asconfOf(seq, s.from.remote.Addr(), params...)))
}

// answers sends an ASCONF-ACK of the peer's.
func (s *udpScript) answers(seq requestSeq, params ...[]byte) {
	s.send(s.signed(asconfAckOf(seq, params...)))
}

// expectSigned requires exactly this chunk next, behind a valid AUTH. It passes over probes.
func (s *udpScript) expectSigned(want []byte) {
	s.t.Helper()
	s.flush()
	s.outgoing = slices.DeleteFunc(s.outgoing, func(p sentPacket) bool { return p.find(chunkHeartbeat) != nil })
	require.Equal(s.t, want, []byte(s.expect(chunk(want).kind())))
	s.requireSigned()
}

func (s *udpScript) change(kind paramType, addr netip.Addr) call {
	s.t.Helper()
	return s.ask(s.addresses.change(addressRequest{kind, addr}))
}

func (s *udpScript) requirePeerHas(addrs ...netip.Addr) {
	s.t.Helper()
	var known []netip.Addr
	for _, p := range s.paths.all {
		known = append(known, p.route.remote.Addr())
	}
	require.Equal(s.t, addrs, known)
}

// routeOfData writes a message, acknowledges it, and returns the way that it went.
func (s *udpScript) routeOfData() route {
	s.t.Helper()
	s.write(s.open(1), "where")
	s.expectData()
	to := s.last.to
	s.sendOn(to, sackOf(s.sender.next-1))
	return to
}
