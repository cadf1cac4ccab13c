package sctp

// maxControlPackets bounds what a flood of requests can queue behind a conn that does not write.
const maxControlPackets = 64

// controlPacket is a packet that bundles nothing else. Some peers drop a whole packet for one
// chunk that they dislike, so only SACK, FORWARD-TSN, DATA and stream resets ever share one.
type controlPacket struct {
	chunks []byte
	to     route
	header packetHeader
	// bare says that the packet stands outside the association: no AUTH, and always a checksum.
	bare bool
	// anySource lets an ASCONF leave from an address that is still being added (RFC 5061 F1).
	anySource bool
}

func (c *core) sendControl(to route, chunks []byte) {
	c.queueControl(controlPacket{chunks: chunks, to: to, header: c.agreed.header})
}

func (c *core) sendBare(to route, header packetHeader, chunks []byte) {
	c.queueControl(controlPacket{chunks: chunks, to: to, header: header, bare: true})
}

func (c *core) sendError(why cause) {
	c.reply(c.paths.confirmedOr(c.paths.heardFrom), why.chunk(chunkError, c.agreed.chunkRoom()))
}

// reply answers a chunk of the packet in hand. All such answers share one packet, and those that
// do not fit are dropped (RFC 9260 §12.4).
func (c *core) reply(to route, answer []byte) {
	r := c.replies
	switch {
	case r == nil:
		c.replies = &controlPacket{chunks: answer, to: to, header: c.agreed.header}
	case r.to == to && len(r.chunks)+len(answer) <= c.agreed.chunkRoom():
		r.chunks = append(r.chunks, answer...)
	default:
		c.drop(&c.stats.Drops.Replies, "an answer, since one packet asked for too many")
	}
}

func (c *core) sendReplies() {
	if c.replies != nil && c.state != stateEnded {
		c.queueControl(*c.replies)
	}
	c.replies = nil
}

func (c *core) queueControl(p controlPacket) {
	if c.control.Len() >= maxControlPackets {
		c.control.Pop() // the newest matters most: it may be the last word
		c.drop(&c.stats.Drops.Replies, "a control packet, since too many were waiting")
	}
	c.control.Push(p)
	c.wantsToSend = true
}

// transmit adds packets to a batch, and leaves wantsToSend set if more might follow.
func (c *core) transmit(out *outbox) {
	for !out.full() {
		if c.control.Len() > 0 {
			c.transmitControl(out, c.control.Pop())
		} else if !c.state.up() || (!c.transmitBundle(out) && c.control.Len() == 0) {
			c.wantsToSend = false
			return
		}
	}
}

func (c *core) transmitControl(out *outbox, p controlPacket) {
	if c.addresses != nil {
		if p.to = c.addresses.controlRoute(&p); p.to.local.Port() == 0 {
			return
		}
	}
	d := out.begin(p.header, c.agreed.maxPacket)
	d.bytes = append(d.bytes, p.chunks...)
	if p.bare && (c.auth == nil || chunk(p.chunks).kind() != chunkCookieEcho) {
		c.seal(d, p.to, c.settings.checksum)
	} else {
		c.finish(d, p.to)
	}
}

// transmitBundle builds one packet of acknowledgments, stream resets and data, if there is any.
func (c *core) transmitBundle(out *outbox) bool {
	p, acks := c.paths.current, &c.receiver.acks
	if c.addresses != nil {
		if !c.addresses.canSend(p) {
			return false
		}
		p.route = c.addresses.usableRoute(p.route)
	}
	d := out.begin(c.agreed.header, c.agreed.maxPacket)
	if acks.due && c.addresses != nil {
		if to := c.addresses.usableRoute(c.paths.confirmedOr(c.receiver.dataFrom)); to != p.route { // RFC 9260 §6.4
			c.receiver.appendSack(d)
			c.receiver.sackSent()
			c.appendAnswers(d)
			c.finish(d, to)
			return true
		}
	}

	withSack := acks.due || (acks.pending > 0 && c.sender.hasWork() && !c.sender.blocked)
	if withSack {
		c.receiver.appendSack(d)
	}
	afterSack := len(d.bytes)
	c.sender.appendForward(d)
	c.appendReconfigs(d)
	c.sender.appendData(d, p)
	if withSack && !acks.due && len(d.bytes) == afterSack {
		// The SACK was only to ride along, and the data does not fit beside it.
		withSack = false
		d.clear()
		c.sender.appendData(d, p)
	}
	if d.empty() {
		d.discard()
		// A message that expired just now may have uncovered a reset, or the end.
		c.progress()
		return c.sender.forward.due || c.asker.wantsToSend() || c.answerer.queue.Len() > 0
	}
	if withSack {
		c.receiver.sackSent()
	}
	c.finish(d, p.route)
	return true
}

// finish completes a packet of this association.
func (c *core) finish(d draft, to route) {
	if c.auth != nil {
		c.auth.sign(d)
	}
	if c.agreed.sendZeroChecksum {
		c.seal(d, to, checksumZero)
	} else {
		c.seal(d, to, c.settings.checksum)
	}
}

func (c *core) seal(d draft, to route, sum checksum) {
	packet := d.bytes[d.start:]
	sum.seal(packet)
	d.packets = append(d.packets, packet)
	if c.addresses != nil {
		d.routes = append(d.routes, to)
	}
	c.stats.PacketsSent++
	c.stats.BytesSent += uint64(len(packet))
}
