package sctp

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/sctp/sctp/internal/bridge"
)

// handshake starts an association, from either side or both (RFC 9260 §5). This file has the side
// that sends INIT; handshake_answer.go has the side that receives it.
type handshake struct {
	core    *core
	secret  *cookieSecret // made on first need
	tieTags uint64
	attempt *attempt // nil unless we are waiting for an answer
	retryAt instant
}

// attempt is the state of an INIT that we sent.
type attempt struct {
	local, peer initChunk
	message     []byte // the INIT or COOKIE ECHO to repeat
	sentAt      instant
	silence     silence
	staleCount  int
}

// maxStaleCookies ends a handshake with a peer that finds every cookie stale.
const maxStaleCookies = 3

func (h *handshake) offer() initChunk {
	init := h.core.settings.offer(h.core.entropy)
	if h.core.addresses != nil {
		h.core.addresses.addToOffer(&init)
	}
	return init
}

func (h *handshake) connect() {
	h.attempt = &attempt{local: h.offer()}
	h.sendInit()
}

func (h *handshake) sendInit() {
	c := h.core
	c.state, c.agreed.localTag, c.agreed.header.tag = stateCookieWait, h.attempt.local.tag, 0
	h.send(h.attempt.local.append(nil, chunkInit))
}

func (h *handshake) send(message []byte) {
	h.attempt.message, h.attempt.sentAt, h.attempt.silence = message, h.core.now, silence{}
	h.transmit()
}

func (h *handshake) transmit() {
	c, p := h.core, h.core.paths.current
	c.sendBare(p.route, c.agreed.header, h.attempt.message)
	h.retryAt = c.now.add(p.rto())
}

func (h *handshake) timeout() {
	c := h.core
	if !h.retryAt.due(c.now) {
		return
	}
	if h.attempt.silence.exceeds(c.settings.maxInitRetransmits, c.settings.handshakeTimeout(), c.now) {
		step := bridge.ErrNoInitAck
		if c.state == stateCookieEchoed {
			step = bridge.ErrNoCookieAck
		}
		c.end(matching(c.unreachable(h.attempt.silence, "no answer to the handshake"), step))
		return
	}
	c.paths.current.rtt.backOff()
	c.paths.tryNext()
	h.transmit()
}

// answered takes a round-trip sample, unless the message was repeated (RFC 9260 §6.3.1 C5).
func (h *handshake) answered() {
	if c := h.core; h.attempt.silence.timeouts == 0 {
		c.paths.current.sampleRTT(c.now.since(h.attempt.sentAt))
	}
}

func (h *handshake) finish() { h.attempt, h.retryAt, h.tieTags = nil, 0, 0 }

func (h *handshake) onInitAck(raw chunk, from route) {
	c := h.core
	var peer initChunk
	if !peer.parse(bytes.Clone(raw)) {
		c.malformed("an INIT ACK that does not parse")
		return
	}
	if c.state != stateCookieWait { // §5.2.3
		if peer.tag == c.agreed.header.tag {
			c.agreed.peer = cmp.Or(c.agreed.peer, c.identifyPeer(&peer))
		}
		return
	}
	c.agreed.header.tag, c.agreed.peer = peer.tag, c.identifyPeer(&peer)
	why, faulty := c.faultIn(&peer)
	if !faulty && peer.cookie == nil {
		why, faulty = missingParam(paramStateCookie), true
	}
	if faulty {
		if peer.tag == 0 { // §3.3.3: there is only our own tag to send it with
			header := c.agreed.header
			header.tag = c.agreed.localTag
			c.sendBare(from, header, newChunk(chunkAbort, flagReflected, why.append(nil)))
		}
		c.abort(why)
		return
	}
	h.answered()
	if c.addresses != nil {
		c.addresses.learn(&h.attempt.local, &peer, from.remote)
	}
	h.attempt.peer, c.state = peer, stateCookieEchoed

	echo := newChunk(chunkCookieEcho, 0, peer.cookie)
	if unknown := fitting(peer.unknown, c.agreed.chunkRoom()-len(echo)-2*tlvHeaderSize); len(unknown) > 0 { // §3.2.2
		echo = append(echo, unrecognizedParams(unknown).chunk(chunkError, c.agreed.chunkRoom())...)
	}
	h.send(echo)
}

func (c *core) faultIn(peer *initChunk) (cause, bool) {
	if why, faulty := peer.fault(); faulty || c.addresses == nil {
		return why, faulty
	}
	return c.addresses.faultIn(peer)
}

// fitting returns as many parameters as fit in room, each inside a header of its own.
func fitting(params []param, room int) []param {
	for i, p := range params {
		if room -= tlvHeaderSize + padded(len(p)); room < 0 {
			return params[:i]
		}
	}
	return params
}

func unrecognizedParams(params []param) cause {
	var info []byte
	for _, p := range params {
		info = append(pad(info), p...)
	}
	return cause{causeUnrecognizedParams, info}
}

func (h *handshake) onCookieAck() {
	if h.core.state == stateCookieEchoed { // §5.2.5
		h.answered()
		h.core.establish(&h.attempt.local, &h.attempt.peer)
	}
}

// onStaleCookie starts again, and asks for a longer life for the next cookie (§5.2.6).
func (h *handshake) onStaleCookie(stale cause) {
	c := h.core
	if c.state != stateCookieEchoed {
		return
	}
	if h.attempt.staleCount++; h.attempt.staleCount > maxStaleCookies {
		c.end(fmt.Errorf("%w: it finds every cookie stale", ErrPeerUnreachable))
		return
	}
	extra := c.now.since(h.attempt.sentAt)
	if len(stale.info) == 4 {
		extra += min(time.Duration(be.Uint32(stale.info))*time.Microsecond, time.Second)
	}
	h.attempt.local.preservative = uint32(extra.Milliseconds()) + 1
	h.sendInit()
}
