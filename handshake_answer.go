package sctp

import (
	"math"
	"time"
)

// maxCookieExtension bounds what a Cookie Preservative may add, since a cookie can be replayed
// for as long as it lives.
const maxCookieExtension = time.Minute

// onInit answers an INIT in any state, and changes none (RFC 9260 §5.1 B, §5.2.1, §5.2.2).
func (h *handshake) onInit(raw chunk, header packetHeader, from route) {
	c := h.core
	var peer initChunk
	if !peer.parse(raw) || peer.tag == 0 { // §3.3.2
		c.malformed("an INIT that does not parse")
		return
	}
	if c.state == stateShutdownAckSent { // §9.2
		c.shutdown.transmit()
		return
	}
	why, faulty := c.faultIn(&peer)
	if !faulty && c.addresses != nil && c.state > stateCookieWait {
		if why, faulty = c.addresses.newIn(&peer, from); faulty && peer.tag == c.agreed.header.tag {
			// It names addresses that have been removed since. An ABORT with its tag would end us both.
			c.unexpected("a late copy of the peer's INIT")
			return
		}
	}
	if faulty {
		c.malformed("an INIT with unacceptable values")
		c.sendBare(from, header.reply(peer.tag), why.chunk(chunkAbort, c.agreed.chunkRoom()))
		return
	}

	extension := min(time.Duration(peer.preservative)*time.Millisecond, maxCookieExtension)
	state := cookie{
		created: c.now, expires: c.now.add(c.settings.cookieLife + extension),
		localPort: header.destination, remotePort: header.source, sentTo: from.remote.Addr(), peer: peer,
	}
	if h.attempt != nil {
		state.local = h.attempt.local
	} else {
		state.local = h.offer()
	}
	state.local.preservative, state.local.addressTypes = 0, nil // only for an INIT
	if c.addresses != nil {
		c.addresses.tailor(&state.local, &peer, from)
	}
	if c.state > stateCookieWait {
		if h.tieTags == 0 {
			h.tieTags = c.entropy.uint64() | 1
		}
		state.tieTags = h.tieTags
	}

	ack := state.local
	ack.outStreams = min(ack.outStreams, peer.inStreams) // §3.3.3
	ack.cookie = h.cookieSecret().seal(&state)
	ack.reported = fitting(peer.unknown, c.agreed.chunkRoom()-len(ack.append(nil, chunkInitAck)))
	c.sendBare(from, header.reply(peer.tag), ack.append(nil, chunkInitAck))
}

func (h *handshake) cookieSecret() *cookieSecret {
	if h.secret == nil {
		h.secret = new(cookieSecret)
		h.core.entropy.fill(h.secret[:])
	}
	return h.secret
}

// onCookieEcho reports whether the rest of the packet belongs to the association (§5.1.5, §5.2.4).
// chunks is the whole packet after its header.
func (h *handshake) onCookieEcho(raw chunk, chunks []byte, header packetHeader, from route) bool {
	c := h.core
	var state cookie
	if h.secret == nil || !h.secret.open(&state, raw.value()) || header.tag != state.local.tag ||
		header.destination != state.localPort || header.source != state.remotePort {
		c.foreign("a cookie that is not ours")
		return false
	}
	if c.addresses != nil && !c.addresses.admitCookie(&state, chunks, from) {
		return false
	}
	localMatches, peerMatches := state.local.tag == c.agreed.localTag, state.peer.tag == c.agreed.header.tag
	if late := c.now.since(state.expires); late > 0 && (!localMatches || !peerMatches) {
		stale := cause{causeStaleCookie, be.AppendUint32(nil, uint32(min(late.Microseconds(), math.MaxUint32)))}
		c.sendBare(from, header.reply(state.peer.tag), stale.chunk(chunkError, c.agreed.chunkRoom()))
		return false
	}

	switch {
	case c.state == stateListening, localMatches && !c.state.up(): // and actions B and D
		h.establishFrom(&state, from)
	case localMatches && !peerMatches: // action B
		c.agreed.header.tag = state.peer.tag
		if c.auth != nil && offersAuth(&state.peer) { // RANDOM goes with the tag (RFC 4895 §6.1)
			c.auth, c.addresses.expected = newAuthenticator(c, &state.local, &state.peer), requestSeq(state.peer.tsn)
		}
		if !c.receiver.acks.heardData {
			c.receiver.start(c, state.peer.tsn)
			c.answerer.expected = requestSeq(state.peer.tsn)
		}
	case localMatches: // action D
	case !peerMatches && state.tieTags != 0 && state.tieTags == h.tieTags: // action A
		if !h.restart(&state, header, from) {
			return false
		}
	default: // action C, and what the table leaves out
		c.foreign("a late cookie")
		return false
	}
	c.sendControl(c.paths.confirmedOr(from), newChunk(chunkCookieAck, 0, nil))
	return true
}

func (h *handshake) establishFrom(state *cookie, from route) {
	c := h.core
	c.agreed.header.source, c.agreed.header.destination = state.localPort, state.remotePort
	if c.addresses != nil {
		c.addresses.learnFromCookie(state, from)
	}
	// The cookie's age is one round trip, unless it was repeated; that takes a timeout.
	if age := c.now.since(state.created); age < defaultRTOInitial {
		c.paths.current.sampleRTT(age)
	}
	c.establish(&state.local, &state.peer)
}

func (h *handshake) restart(state *cookie, header packetHeader, from route) bool {
	c := h.core
	if c.state == stateShutdownAckSent {
		c.shutdown.transmit()
		c.sendBare(from, header.reply(state.peer.tag), cause{code: causeCookieInShutdown}.chunk(chunkError, c.agreed.chunkRoom()))
		return false
	}
	wasUp := c.state.up()
	c.streams.endAll(ErrAssociationRestarted)
	c.asker.failAll(ErrAssociationRestarted)
	c.notices.writable = true
	c.agreed.peer = peerUnknown
	c.paths.start(c)
	if wasUp {
		c.log.Infof("[%s] the peer restarted", c.logName())
		c.emit(RestartEvent{})
	}
	h.establishFrom(state, from)
	c.shutdown.afterRestart()
	return true
}
