package sctp

import (
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"
	"time"

	"github.com/sctp/sctp/queue"
)

const (
	cookieFixedSize = len(cookieMagic) + 3*8 + 2*2 + 16
	cookieMACSize   = 16
	// cookieKeyLife is how long one key signs new cookies (RFC 9260 §5.1.3).
	cookieKeyLife = time.Hour
)

// cookie is all that is needed to build an association later (RFC 9260 §5.1.3).
type cookie struct {
	created, expires      instant
	tieTags               uint64 // both of §5.2.2 in one; zero if there was no association
	localPort, remotePort uint16
	sentTo                netip.Addr
	local, peer           initChunk
}

// cookieSecret is the root of the keys that sign cookies.
type cookieSecret [32]byte

func (s *cookieSecret) mac(body []byte) []byte {
	period := be.Uint64(body[len(cookieMagic):]) / uint64(cookieKeyLife)
	key := sha256.Sum256(be.AppendUint64(append([]byte(nil), s[:]...), period))
	mac := hmac.New(sha256.New, key[:])
	mac.Write(body)
	return mac.Sum(nil)[:cookieMACSize]
}

func (s *cookieSecret) seal(c *cookie) []byte {
	b := be.AppendUint64(be.AppendUint64([]byte(cookieMagic), uint64(c.created)), uint64(c.expires))
	b = be.AppendUint16(be.AppendUint16(be.AppendUint64(b, c.tieTags), c.localPort), c.remotePort)
	sentTo := c.sentTo.As16()
	b = append(b, sentTo[:]...)

	peer := c.peer
	peer.cookie, peer.reported = nil, nil
	b = peer.append(c.local.append(b, chunkInit), chunkInit)
	return append(b, s.mac(b)...)
}

// open returns false unless this secret sealed the cookie.
func (s *cookieSecret) open(c *cookie, sealed []byte) bool {
	if len(sealed) < cookieFixedSize+cookieMACSize {
		return false
	}
	body := sealed[:len(sealed)-cookieMACSize]
	return hmac.Equal(s.mac(body), sealed[len(body):]) && c.parse(body)
}

func (c *cookie) parse(body []byte) bool {
	if len(body) <= cookieFixedSize || !validTLVs(body[cookieFixedSize:]) {
		return false
	}
	b := body[len(cookieMagic):]
	c.created, c.expires, c.tieTags = instant(be.Uint64(b)), instant(be.Uint64(b[8:])), be.Uint64(b[16:])
	c.localPort, c.remotePort = be.Uint16(b[24:]), be.Uint16(b[26:])
	c.sentTo = netip.AddrFrom16([16]byte(b[28:])).Unmap()

	local, rest := cutChunk(body[cookieFixedSize:])
	if len(rest) == 0 {
		return false
	}
	peer, _ := cutChunk(rest)
	return c.local.parse(local) && c.peer.parse(peer)
}

// maxSpentCookies bounds the memory of a listener that accepts thousands of peers a second.
const maxSpentCookies = 1 << 14

// spentCookies remembers the cookies that have made an association, for as long as they are valid.
// A late copy of one would otherwise bring an association back after its end, with the old tags and
// the first TSNs, and the peer would never learn that it had ended.
type spentCookies struct {
	known map[cookieID]struct{}
	order queue.Ring[spentCookie]
}

// cookieID is the end of a cookie's MAC.
type cookieID uint64

type spentCookie struct {
	id      cookieID
	expires instant
}

func cookieIn(packet []byte) (cookieID, bool) {
	if !wellFormed(packet) {
		return 0, false
	}
	echo := findChunk(packet[packetHeaderSize:], chunkCookieEcho)
	if len(echo) < tlvHeaderSize+cookieMACSize {
		return 0, false
	}
	return cookieID(be.Uint64(echo[len(echo)-8:])), true
}

func (s *spentCookies) has(id cookieID) bool {
	_, spent := s.known[id]
	return spent
}

func (s *spentCookies) add(id cookieID, now, expires instant) {
	for s.order.Len() >= maxSpentCookies || (s.order.Len() > 0 && s.order.At(0).expires.due(now)) {
		delete(s.known, s.order.Pop().id)
	}
	s.known = added(s.known, id, struct{}{})
	s.order.Push(spentCookie{id, expires})
}
