package fuzz

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/wire"
)

const (
	// firstTSN, of both ends, makes the numbers that matter small, and puts the wrap just behind them.
	firstTSN = 1
	peerTag  = 0x1000
	sctpPort = 5000

	paramIPv4  = 5
	hmacSHA256 = 3

	// livePacketBudget is far above what the longest script has cause for.
	livePacketBudget = 100_000
)

func liveAddress(i uint8) netip.AddrPort { return simulatedAddress(i%4, 1) }
func peerAddress(i uint8) netip.AddrPort { return simulatedAddress(i%4, 2) }

func simulatedAddress(subnet, host uint8) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, subnet, 0, host}), udpPort)
}

// tlv makes a chunk or a parameter.
func tlv(head uint16, value []byte) []byte {
	b := append(be.AppendUint16(be.AppendUint16(nil, head), uint16(4+len(value))), value...)
	return append(b, make([]byte, -len(b)&3)...)
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = be.AppendUint32(b, v)
	}
	return b
}

func initParam(init []byte, kind uint16) []byte {
	for p := range wire.Items(init[min(20, len(init)):]) {
		if be.Uint16(p) == kind {
			return p
		}
	}
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(packet []byte) uint32 {
	return crc32.Checksum(slices.Concat(packet[:8], make([]byte, 4), packet[wire.HeaderSize:]), castagnoli)
}

// mockPeer puts the right tag, AUTH and checksum on any chunks, and checks what comes back.
type mockPeer struct {
	t       *testing.T
	variant variant
	conn    *netsim.Conn    // the association's own, or
	hosts   *netsim.Network // its network

	from, to  uint8
	tagOffset uint32

	mu      sync.Mutex
	offer   []byte // the association's INIT or INIT ACK that is in force
	last    map[byte][]byte
	packets int
}

func (p *mockPeer) onPacket(direction sctp.Direction, packet []byte) {
	if direction == sctp.Incoming {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.packets++; p.packets > livePacketBudget {
		panic("the association never stops sending")
	}
	if p.last == nil {
		p.last = map[byte][]byte{}
	}
	size, limit := wire.HeaderSize, liveMTU
	for chunk := range wire.Items(packet[wire.HeaderSize:]) {
		size, p.last[chunk[0]] = size+(len(chunk)+3)&^3, bytes.Clone(chunk)
		switch chunk[0] {
		case wire.ChunkInit:
			p.offer = p.last[wire.ChunkInit]
		case wire.ChunkInitAck, wire.ChunkCookieEcho: // a cookie is as large as the script makes it
			limit = len(packet)
		}
	}
	if size != len(packet) || size == wire.HeaderSize || size > limit || binary.LittleEndian.Uint32(packet[8:]) != checksum(packet) {
		p.t.Errorf("unsound packet of %d bytes: %x", len(packet), packet)
	}
}

func (p *mockPeer) lastSent(kind byte) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last[kind]
}

func (p *mockPeer) hasSent(kind byte) bool { return p.lastSent(kind) != nil }

// initChunk returns a sound INIT or INIT ACK, with the marks by which other stacks are recognised.
func (p *mockPeer) initChunk(kind uint16) []byte {
	const pion = 4
	stack := p.variant >> stackShift
	extensions := []byte{wire.ChunkReconfig, wire.ChunkForwardTSN, wire.ChunkAuth, wire.ChunkAsconf, wire.ChunkAsconfAck}
	if p.variant&withInterleaving != 0 {
		extensions = append(extensions, wire.ChunkIData, wire.ChunkIForwardTSN)
	}
	value := slices.Concat(words(peerTag+p.tagOffset, 10_000, 0xffff_ffff, firstTSN), tlv(wire.ParamExtensions, extensions))
	if stack != pion {
		value = append(value, tlv(wire.ParamForwardTSN, nil)...)
	}
	if p.hosts != nil {
		value = slices.Concat(value, tlv(paramIPv4, peerAddress(0).Addr().AsSlice()), tlv(paramIPv4, peerAddress(1).Addr().AsSlice()),
			tlv(wire.ParamRandom, noise[:32]), tlv(wire.ParamHMACs, []byte{0, hmacSHA256}))
	}
	if kind == wire.ChunkInitAck {
		cookie := make([]byte, 32)
		copy(cookie, [8]string{1: "goSC", 2: "dcSCTP", 3: "KAME-BSD"}[stack])
		value = append(value, tlv(wire.ParamCookie, cookie)...)
	}
	return tlv(kind<<8, value)
}

func (p *mockPeer) cookieEcho() []byte {
	ack := p.lastSent(wire.ChunkInitAck)
	if ack == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.offer = ack
	return tlv(wire.ChunkCookieEcho<<8, initParam(ack, wire.ParamCookie)[4:])
}

func (p *mockPeer) heartbeatAck() []byte {
	if heartbeat := p.lastSent(wire.ChunkHeartbeat); heartbeat != nil {
		return tlv(wire.ChunkHeartbeatAck<<8, heartbeat[4:])
	}
	return nil
}

// sign follows RFC 4895 §6.1 and §6.2, with no shared key.
func (p *mockPeer) sign(offer, chunks []byte) []byte {
	vector := func(init []byte) []byte {
		return slices.Concat(initParam(init, wire.ParamRandom), initParam(init, wire.ParamChunks), initParam(init, wire.ParamHMACs))
	}
	vectors := [][]byte{vector(offer), vector(p.initChunk(wire.ChunkInit))}
	slices.SortFunc(vectors, func(a, b []byte) int { return cmp.Or(len(a)-len(b), bytes.Compare(a, b)) })
	signed := append(tlv(wire.ChunkAuth<<8, append(words(hmacSHA256), make([]byte, sha256.Size)...)), chunks...)
	mac := hmac.New(sha256.New, slices.Concat(vectors...))
	mac.Write(signed)
	copy(signed[8:], mac.Sum(nil))
	return signed
}

func (p *mockPeer) send(chunks []byte) {
	if len(chunks) < 4 {
		return
	}
	p.mu.Lock()
	offer := p.offer
	p.mu.Unlock()
	var tag uint32
	switch kind := chunks[0]; {
	case kind == wire.ChunkInit:
	case offer == nil, (kind == wire.ChunkAbort || kind == wire.ChunkShutdownComplete) && chunks[1]&1 != 0:
		tag = peerTag + p.tagOffset
	default:
		if tag = be.Uint32(offer[4:]); p.hosts != nil && kind >= wire.ChunkAsconfAck {
			chunks = p.sign(offer, chunks)
		}
	}
	packet := append(words(sctpPort<<16|sctpPort, tag, 0), chunks...)
	binary.LittleEndian.PutUint32(packet[8:], checksum(packet))
	if p.hosts == nil {
		p.conn.Inject(packet, 0)
	} else if socket, err := p.hosts.Listen(peerAddress(p.from)); err == nil {
		_, _ = socket.WriteToUDPAddrPort(packet, liveAddress(p.to))
		_ = socket.Close()
	}
	time.Sleep(time.Millisecond)
	synctest.Wait()
}
