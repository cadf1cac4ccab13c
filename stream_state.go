package sctp

import "github.com/sctp/sctp/queue"

// defaultPriority is "normal" in RFC 8831 §6.4.
const defaultPriority = 256

// streamState is the core's part of a Stream: one generation of one id.
type streamState struct {
	in  inboundHalf
	out outboundHalf
	// earlier is the generation before this one, for as long as its outgoing half has not been
	// reset. Until then this one cannot send. later is the link the other way.
	earlier, later *Stream
	// ended is why the association, or its incarnation, is gone.
	ended error

	id streamID
	// offered says that the stream has been put up for AcceptStream, and claimed that the user has it.
	offered, claimed, noticed bool

	opening        openingPhase
	heldForOpening bool
}

type inboundHalf struct {
	inbox queue.Inbox
	// awaited is resolved by the peer's next reset, for which we have asked.
	awaited *outcome
	// heard says that the peer has used the stream since its last reset, and skipped that it has
	// abandoned a message.
	heard, skipped bool
	reset          bool
	discarding     bool
}

type outboundHalf struct {
	queue queue.List[messageInfo]
	flow  queue.Flow[*Stream]
	// closing is the mark that Close queued, until it is answered; failure is a refusal of it.
	closing *resetMark
	failure error
	// guard is an answer of ours that goes ahead of this stream's data until some is acknowledged.
	guard *reconfigParam

	buffered int
	// turnBytes is what is left of the turns that a turnOrder has given the stream.
	turnBytes    int
	lowThreshold uint64

	nextOrdered, nextUnordered mid
	weight                     uint32
	marks                      int32 // in the queue
	epoch                      uint16

	// started says that a message has been numbered since the last reset.
	started bool
	// beforeResetAll says that a reset of all streams waits for this one's queue.
	beforeResetAll         bool
	parked, reset, fellLow bool
}

// closed reports whether the half takes no more writes.
func (o *outboundHalf) closed() bool { return o.closing != nil || o.reset || o.failure != nil }

// number gives a message its SSN or MID. That happens only as it starts to leave, so a message that
// expires in the queue leaves no hole, and none is numbered while a reset is open (RFC 6525 A1).
func (o *outboundHalf) number(m *message) {
	next := &o.nextOrdered
	if m.Meta.unordered {
		next = &o.nextUnordered
	}
	m.Meta.mid, m.Meta.epoch, o.started = *next, o.epoch, true
	*next++
}

// renumber restarts both counters (RFC 8260 §2.3.2).
func (o *outboundHalf) renumber(first mid) {
	o.nextOrdered, o.nextUnordered, o.started = first, first, false
	o.epoch++
}

// finished reports whether nothing more will happen on the stream.
func (s *streamState) finished() bool { return (s.in.reset && s.out.reset) || s.ended != nil }

// placeholder reports whether the stream stands only for a reset of an id that carried nothing.
func (s *streamState) placeholder() bool {
	return s.in.reset && !s.offered && !s.claimed && !s.out.closed()
}
