package sctp

import (
	"fmt"

	"github.com/sctp/sctp/queue"
)

// receiver owns data from its arrival until it is read.
type receiver struct {
	core       *core
	received   queue.Received
	reassembly queue.Reassembler
	window     receiveWindow
	acks       ackPolicy
	deferred   deferredResets

	lastData instant
	dataFrom route
}

// start keeps the count of unread messages, which outlive a restart.
func (r *receiver) start(c *core, first tsn) {
	limit := max(r.window.limit, c.settings.initialWindow())
	*r = receiver{core: c, reassembly: r.reassembly, window: receiveWindow{limit: limit, offered: limit, promised: limit}}
	r.received.Reset(first - 1)
	r.reassembly.Interleaved = c.agreed.interleaved
}

// onData follows RFC 9260 §6.2.
func (r *receiver) onData(raw chunk) {
	c := r.core
	var data dataChunk
	switch {
	case !data.parse(raw):
		c.malformed("a data chunk shorter than its header")
	case len(data.payload) == 0:
		c.abort(cause{causeNoUserData, be.AppendUint32(nil, uint32(data.tsn))})
	case data.interleaved != c.agreed.interleaved: // RFC 8260 §2.2.3
		c.abort(violation("DATA and I-DATA mixed"))
	case r.received.Has(data.tsn):
		c.stats.Drops.Duplicate++
		r.acks.onDuplicate(data.tsn)
	case !r.inReach(data.tsn) || !r.hasRoomFor(data.tsn, len(data.payload)):
		c.drop(&c.stats.Drops.NoRoom, "data beyond the receive window")
		r.acks.due = true
	default:
		c.answerer.tsnGuard = nil // the peer has the new TSNs
		r.accept(&data)
	}
}

func (r *receiver) inReach(t tsn) bool {
	ahead := t - r.received.Cumulative()
	// Until our SSN/TSN reset is answered, a TSN beyond a gap may already be of the new numbering.
	// This library puts the answer ahead of such data.
	return ahead == 1 || (ahead <= queue.MaxAhead && (!r.core.asker.awaitsNewTSNs() || r.core.agreed.peer == peerSelf))
}

func (r *receiver) accept(data *dataChunk) {
	c := r.core
	lingers := !r.acks.heardData && isChannelAck(data)
	if lingers {
		r.acks.lingerUntil = c.now.add(min(c.paths.current.rtt.smoothed*3/4, ackDelay))
	}
	r.acks.onChunk(data.tsn == r.received.Highest()+1, data.has(flagAckNow) && !lingers)
	r.received.Add(data.tsn)
	r.onArrival(len(data.payload), queue.Cost(len(data.payload)))
	if int(data.stream) >= c.streams.inCount { // §6.5
		c.malformed("data on a stream that does not exist")
		c.sendError(cause{causeInvalidStream, be.AppendUint32(nil, uint32(data.stream)<<16)})
	} else {
		r.deliver(data, !r.received.Cumulative().Before(data.tsn))
		if c.agreed.peer == peerPion {
			c.asker.onPionData(data.stream)
		}
	}
	r.completeResets()
	if r.overLimit() {
		c.abortForLimit(fmt.Sprintf("incomplete messages exceed the limit of %d bytes (WithMaxReassemblySize)", c.settings.reassemblySize))
	}
}

// deliver takes an accepted chunk to its stream. noneBefore says that no earlier TSN is missing.
func (r *receiver) deliver(data *dataChunk, noneBefore bool) {
	c := r.core
	if r.deferred.blocks(data) {
		r.deferred.hold(data)
		return
	}
	st := c.streams.inbound(data.stream)
	fragment := queue.Fragment{
		Data: data.payload, MID: data.mid, Position: uint32(data.fsn), Label: uint32(data.ppi),
		Unordered: data.has(flagUnordered), Begins: data.has(flagBegins), Ends: data.has(flagEnds),
	}
	if !data.interleaved {
		if fragment.Position, fragment.MID = uint32(data.tsn), 0; !fragment.Unordered {
			fragment.MID = r.widen(st, data.mid, data.tsn)
		}
	}
	if !fragment.Unordered && fragment.MID.Before(st.in.inbox.Next) {
		r.onStale(st, data)
		return
	}
	if st.opening != phaseOpen && fragment.Begins {
		c.asker.openings.onMessage(c, st, data.ppi)
	}
	wasEmpty := st.in.inbox.Empty()
	r.reassembly.Add(&st.in.inbox, &fragment, noneBefore)
	if wasEmpty {
		c.streams.onReadable(st)
	}
	if limit := c.settings.reassemblyEntries; limit > 0 && st.in.inbox.Pending() > limit {
		c.abortForLimit(fmt.Sprintf("stream %d holds more than %d entries (WithMaxReassemblyQueueEntries)", st.id, limit))
	}
}

// widen turns an SSN into a message number. One that seems to lie behind is in truth far ahead if
// there are enough TSNs in between for all the messages before it.
func (r *receiver) widen(st *Stream, ssn mid, t tsn) mid {
	next := st.in.inbox.Next
	ahead := uint16(ssn - next)
	if int32(ahead) <= int32(t-r.received.Cumulative()) {
		return next + mid(ahead)
	}
	return next + mid(int16(ahead))
}

// onStale handles a new TSN for a message that has been delivered or skipped. After our own reset
// it is a peer that reuses the id before its reset has reached us, as pion does.
func (r *receiver) onStale(st *Stream, data *dataChunk) {
	if r.core.agreed.peer == peerPion && st.out.closed() && !st.in.skipped {
		r.deferred.holdEarly(data)
	} else {
		r.core.unexpected("data for a message that is past")
	}
}

func (r *receiver) afterPacket() {
	c := r.core
	r.lastData = c.now
	if c.addresses != nil {
		r.dataFrom = c.paths.heardFrom
	}
	r.acks.onPacket(c.now, r.received.HasGaps())
	if c.agreed.peer == peerUsrsctp { // whose close waits for a SACK, without asking for one
		r.acks.dueAt = r.acks.dueAt.or(c.now.add(thinAckDelay))
	}
	c.trimLater()
}

// onForward follows RFC 3758 §3.6 and RFC 8260 §2.3.1.
func (r *receiver) onForward(raw chunk) {
	c := r.core
	var forward forwardChunk
	switch cumulative := r.received.Cumulative(); {
	case !forward.parse(raw):
		c.malformed("a FORWARD-TSN of the wrong length")
		return
	case forward.interleaved != c.agreed.interleaved:
		c.abort(violation("FORWARD-TSN and I-FORWARD-TSN mixed"))
		return
	case !cumulative.Before(forward.cumulative):
	case forward.cumulative-cumulative > maxForward:
		c.malformed("a FORWARD-TSN far out of range")
	default:
		r.received.SkipTo(forward.cumulative, r.reassembly.SkipTSNs)
		for _, entry := range forward.skipped {
			r.skipMessages(entry, forward.cumulative)
		}
		r.completeResets()
	}
	r.acks.due, r.dataFrom = true, c.paths.heardFrom
	c.shutdown.onData()
}

// maxForward is beyond the TSNs that any sender can have outstanding: a byte in each, in the
// largest window that we advertise by default.
const maxForward = largestReceiveBuffer

func (r *receiver) skipMessages(entry skippedMessage, through tsn) {
	c := r.core
	if int(entry.stream) >= c.streams.inCount || c.answerer.predatesReset(entry, through) {
		return
	}
	st := c.streams.inbound(entry.stream)
	if next := st.in.inbox.Next; !c.agreed.interleaved {
		entry.mid = next + mid(int16(entry.mid-next))
	}
	st.in.skipped = true
	r.reassembly.SkipMessages(&st.in.inbox, entry.unordered, entry.mid)
	c.streams.onReadable(st)
}

// take removes the message that a stream's inbox shows.
func (r *receiver) take(st *Stream) {
	r.reassembly.Take(&st.in.inbox)
	r.core.stats.MessagesReceived++
	r.afterRead()
}

func (r *receiver) appendSack(d draft) {
	// Until it has our answer to its SSN/TSN reset, the peer would find this SACK beyond all that it
	// has sent, and usrsctp aborts for that.
	if answerer := &r.core.answerer; answerer.tsnGuard != nil {
		if r.acks.due && answerer.queue.Len() == 1 {
			r.core.appendAnswers(d)
		} else {
			d.bytes = appendReconfig(d.bytes, *answerer.tsnGuard)
		}
	}
	start := len(d.bytes)
	d.bytes = appendSack(d.bytes, d.room(), &r.received, uint32(r.free()), r.acks.duplicates)
	r.acks.blocks = (len(d.bytes) - start - sackHeaderSize) / sackEntrySize
}

func (r *receiver) sackSent() {
	r.acks.sent()
	r.window.offered = r.free()
	r.window.promised = max(r.window.promised, r.window.offered)
}

// renumber starts the TSNs afresh, as after a FORWARD-TSN over all streams (RFC 6525 §5.2.4 G4).
func (r *receiver) renumber(next tsn) {
	r.received.Reset(next - 1)
	r.acks.duplicates = nil
}

func (r *receiver) trim() {
	r.received.Trim()
	r.reassembly.Trim()
}
