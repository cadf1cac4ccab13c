package sctp

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // RFC 4895 makes HMAC-SHA-1 mandatory, and collisions do not weaken it
	"crypto/sha256"
	"hash"
	"slices"
)

type hmacID uint16

const (
	hmacSHA1   hmacID = 1
	hmacSHA256 hmacID = 3

	authHeaderSize = 8
	maxAuthSize    = authHeaderSize + sha256.Size
	authRandomSize = 32
)

// offeredHMACs is the value of our HMAC-ALGO parameter, best first.
var offeredHMACs = []byte{0, byte(hmacSHA256), 0, byte(hmacSHA1)}

func (id hmacID) hash() func() hash.Hash {
	switch id {
	case hmacSHA1:
		return sha1.New
	case hmacSHA256:
		return sha256.New
	}
	return nil
}

// firstKnownHMAC returns zero if the list has none.
func firstKnownHMAC(list []byte) hmacID {
	for ; len(list) >= 2; list = list[2:] {
		if id := hmacID(be.Uint16(list)); id.hash() != nil {
			return id
		}
	}
	return 0
}

// chunkSet is a set of chunk types that must be authenticated.
type chunkSet [4]uint64

// canAuthenticate leaves out the types of RFC 4895 §3.2.
func canAuthenticate(kind chunkType) bool {
	return kind != chunkInit && kind != chunkInitAck && kind != chunkShutdownComplete && kind != chunkAuth
}

// newChunkSet always includes ASCONF and its answer (RFC 5061 §4.1).
func newChunkSet(list []byte) (set chunkSet) {
	for _, kind := range append([]byte{byte(chunkAsconf), byte(chunkAsconfAck)}, list...) {
		if canAuthenticate(chunkType(kind)) {
			set[kind/64] |= 1 << (kind % 64)
		}
	}
	return set
}

func (s *chunkSet) has(kind chunkType) bool { return s[kind/64]>>(kind%64)&1 != 0 }

// authenticator signs and checks chunks (RFC 4895 §6).
type authenticator struct {
	keys                map[uint16][]byte
	required, peerWants chunkSet
	vectors             []byte // the two ends' key vectors, the smaller first
	sendWith            hmacID
	macs                map[authChoice]hash.Hash
	scratch             [sha256.Size]byte
}

type authChoice struct {
	key  uint16
	hmac hmacID
}

func offersAuth(init *initChunk) bool { return init.random != nil && firstKnownHMAC(init.hmacs) != 0 }

// newAuthenticator returns nil if the peer lacks AUTH.
func newAuthenticator(keys map[uint16][]byte, local, peer *initChunk) *authenticator {
	if !offersAuth(peer) {
		return nil
	}
	small, large := keyVector(local), keyVector(peer)
	// Both begin with the same non-zero byte, so the longer is the larger number.
	if cmp.Or(len(small)-len(large), bytes.Compare(small, large)) > 0 {
		small, large = large, small
	}
	return &authenticator{
		keys: keys, required: newChunkSet(local.authChunks), peerWants: newChunkSet(peer.authChunks),
		vectors: append(small, large...), sendWith: firstKnownHMAC(peer.hmacs), macs: map[authChoice]hash.Hash{},
	}
}

func keyVector(init *initChunk) []byte {
	vector := appendParam(nil, paramRandom, init.random)
	if init.authChunks != nil {
		vector = append(vector, appendParam(nil, paramAuthChunks, init.authChunks)...)
	}
	return append(vector, appendParam(nil, paramHMACs, init.hmacs)...)
}

// signsRoutinely reports whether ordinary packets need room for an AUTH chunk.
func (a *authenticator) signsRoutinely() bool { return a.peerWants != newChunkSet(nil) }

// mac returns nil if there is no key with that id.
func (a *authenticator) mac(choice authChoice) hash.Hash {
	if mac := a.macs[choice]; mac != nil {
		mac.Reset()
		return mac
	}
	key, known := a.keys[choice.key]
	if !known && (len(a.keys) > 0 || choice.key != 0) {
		return nil
	}
	mac := hmac.New(choice.hmac.hash(), slices.Concat(key, a.vectors))
	a.macs[choice] = mac
	return mac
}

var zeroHMAC [maxAuthSize]byte

// sign puts an AUTH chunk ahead of the first chunk that needs it (§6.2).
func (a *authenticator) sign(d draft, key uint16) {
	rest := d.bytes[d.start+packetHeaderSize:]
	for len(rest) > 0 && !a.peerWants.has(chunk(rest).kind()) {
		_, rest = cutChunk(rest)
	}
	if len(rest) == 0 {
		return
	}
	choice := authChoice{key, a.sendWith}
	mac, at := a.mac(choice), len(d.bytes)-len(rest)
	size := authHeaderSize + mac.Size()
	d.bytes = slices.Insert(d.bytes, at, zeroHMAC[:size]...)
	be.PutUint64(d.bytes[at:], uint64(chunkAuth)<<56|uint64(size)<<32|uint64(choice.key)<<16|uint64(choice.hmac))
	mac.Write(d.bytes[at:])
	copy(d.bytes[at+authHeaderSize:], mac.Sum(a.scratch[:0]))
}

// verify checks an AUTH chunk with a known HMAC against the rest of its packet, which begins with it (§6.3).
func (a *authenticator) verify(raw chunk, choice authChoice, signed []byte) bool {
	mac := a.mac(choice)
	if mac == nil || len(raw) != authHeaderSize+mac.Size() {
		return false
	}
	mac.Write(raw[:authHeaderSize])
	mac.Write(zeroHMAC[:mac.Size()])
	mac.Write(signed[len(raw):])
	return hmac.Equal(mac.Sum(a.scratch[:0]), raw[authHeaderSize:])
}
