package sctp

import "github.com/sctp/sctp/queue"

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
