package sctp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/sctp/sctp/queue"
)

// A peer can pile up streams by resetting ids over and over, while our user neither accepts nor
// closes them. Beyond one for each id and this many more, its resets are denied.
const spareWaitingStreams = 1 << 14

// streamTable maps ids to their generations. Only an id's latest generation receives, and only its
// oldest sends; a generation leaves the table when both its halves have been reset.
type streamTable struct {
	core   *core
	latest map[streamID]*Stream
	recent *Stream // the last that received, to save a look-up

	unaccepted queue.Ring[*Stream]
	// claimedEarly counts the entries of unaccepted that OpenStream has taken meanwhile.
	claimedEarly int
	// queuedBehind counts the generations that wait for an earlier one.
	queuedBehind int

	// refused has the generations whose close the peer refused, and has not been asked for again.
	refused map[streamID]*Stream

	outCount, inCount int
}

func (t *streamTable) firstMID() mid { return mid(t.core.settings.hooks.FirstMID) }

func (t *streamTable) newGeneration(id streamID) *Stream {
	st := newStream(id)
	st.in.inbox.Next = t.firstMID()
	st.out.renumber(t.firstMID())
	st.out.flow.Owner = st
	st.out.weight = defaultPriority * uint32(cmp.Or(t.core.settings.weights[id], 1))
	if before := t.latest[id]; before != nil && !before.out.reset {
		st.earlier, before.later = before, st
		t.queuedBehind++
	}
	if t.latest == nil {
		t.latest = map[streamID]*Stream{}
	}
	t.latest[id] = st
	return st
}

// oldest returns the generation of an id that sends, or nil.
func (t *streamTable) oldest(id streamID) *Stream {
	st := t.latest[id]
	for st != nil && st.earlier != nil {
		st = st.earlier
	}
	return st
}

// ids returns the ids in use, in order so that a seeded run repeats.
func (t *streamTable) ids() []streamID { return slices.Sorted(maps.Keys(t.latest)) }

// receiving returns the generation to which the peer's next chunk on an id belongs.
func (t *streamTable) receiving(id streamID) *Stream {
	st := t.latest[id]
	switch {
	case st != nil && st.placeholder():
		st.in.reset = false
	case st == nil || st.in.reset:
		st = t.newGeneration(id)
	}
	return st
}

// inbound is receiving, for a chunk that shows the stream in use.
func (t *streamTable) inbound(id streamID) *Stream {
	st := t.recent
	if st == nil || st.id != id || st.in.reset {
		st = t.receiving(id)
		t.recent = st
	}
	st.in.heard = true
	return st
}

// open returns the generation that OpenStream means.
func (t *streamTable) open(id streamID) (*Stream, error) {
	if int(id) >= t.outCount {
		return nil, t.outOfRange(id, t.outCount)
	}
	st := t.latest[id]
	if st == nil || (st.in.reset && st.out.closed()) {
		st = t.newGeneration(id)
	}
	if st.claimed && st.out.closed() {
		return nil, fmt.Errorf("%w: id %d is free only once the peer has closed it too", ErrStreamClosed, id)
	}
	if !st.claimed {
		if st.claimed = true; st.offered {
			t.forgetClaimed()
		}
	}
	return st, nil
}

func (*streamTable) outOfRange(id streamID, count int) error {
	return fmt.Errorf("%w: id %d, of %d streams", ErrInvalidStream, id, count)
}

// forgetClaimed keeps the accept queue from growing in a program that only ever opens streams.
func (t *streamTable) forgetClaimed() {
	if t.claimedEarly++; 2*t.claimedEarly < t.unaccepted.Len() {
		return
	}
	for n := t.unaccepted.Len(); n > 0; n-- {
		if st := t.unaccepted.Pop(); !st.claimed {
			t.unaccepted.Push(st)
		}
	}
	t.claimedEarly = 0
}

// accept returns the next stream that the peer opened, or nil.
func (t *streamTable) accept() *Stream {
	for t.unaccepted.Len() > 0 {
		if st := t.unaccepted.Pop(); !st.claimed {
			st.claimed = true
			return st
		}
		t.claimedEarly--
	}
	return nil
}

func (t *streamTable) offer(st *Stream) {
	if !st.offered && !st.claimed {
		st.offered, t.core.notices.acceptable = true, true
		t.unaccepted.Push(st)
	}
}

func (t *streamTable) overcrowded() bool {
	return t.unaccepted.Len()+t.queuedBehind >= t.inCount+spareWaitingStreams
}

// onReadable is called when a stream may have gained a message.
func (t *streamTable) onReadable(st *Stream) {
	for {
		m, ok := st.in.inbox.Peek()
		if !ok {
			return
		}
		if !st.in.discarding {
			t.offer(st)
			t.core.notice(st)
			return
		}
		t.core.receiver.take(st)
		m.Discard()
	}
}

// renumberInbound delivers what is whole, and expects the first message number again.
func (t *streamTable) renumberInbound(st *Stream) {
	t.core.receiver.reassembly.Flush(&st.in.inbox)
	st.in.inbox.Next = t.firstMID()
	t.onReadable(st)
}

// resetInbound acts on the peer's reset of its outgoing half.
func (t *streamTable) resetInbound(id streamID) {
	mode := t.core.resetMode
	if mode == ResetModeRenumber && t.latest[id] == nil {
		return
	}
	st := t.receiving(id)
	t.renumberInbound(st)
	t.core.asker.openings.finish(t.core, st)
	st.in.awaited.resolve(nil)
	st.in.awaited = nil
	if mode == ResetModeRenumber && !st.out.closed() {
		st.in.heard = false
		return
	}
	st.in.reset = true
	if mode == ResetModeDataChannel {
		t.answerReset(st)
	}
	t.retire(st)
}

// answerReset closes our half because the peer has closed its own (RFC 8831 §6.7).
func (t *streamTable) answerReset(st *Stream) {
	if !st.out.closed() {
		_ = t.core.asker.close(st) // a failure stays on the stream, for its user to find
	}
}

// resetOutbound acts on the peer's confirmation of a close, and lets the next generation send.
func (t *streamTable) resetOutbound(st *Stream) {
	st.out.reset = true
	if int(st.id) >= t.inCount { // there is no other half to wait for
		st.in.reset = true
	}
	t.retire(st)
	if next := st.later; next != nil {
		st.later, next.earlier = nil, nil
		t.queuedBehind--
		t.core.sender.reconsider(next)
	}
}

func (t *streamTable) retire(st *Stream) {
	t.core.notice(st)
	if st.finished() && t.latest[st.id] == st {
		delete(t.latest, st.id)
		t.core.trimLater()
	}
}

// each visits every generation in the table.
func (t *streamTable) each(visit func(*Stream)) {
	for _, id := range t.ids() {
		for st := t.oldest(id); st != nil; {
			next := st.later
			visit(st)
			st = next
		}
	}
}

// endAll ends every stream. What has arrived whole and in order can still be read.
func (t *streamTable) endAll(err error) {
	t.each(func(st *Stream) {
		st.ended, st.earlier, st.later = err, nil, nil
		t.core.receiver.reassembly.Abandon(&st.in.inbox)
		if t.core.state != stateEnded { // otherwise the waiters watch the association itself
			st.failRequests(err)
		}
		st.out.queue, st.out.flow, st.out.buffered = queue.List[messageInfo]{}, queue.Flow[*Stream]{}, 0
		t.core.notice(st)
	})
	t.latest, t.refused, t.recent, t.queuedBehind = nil, nil, nil, 0
}

func (s *streamState) failRequests(err error) {
	s.in.awaited.resolve(err)
	for m := s.out.queue.Pop(); m != nil; m = s.out.queue.Pop() {
		if m.Meta.mark != nil {
			m.Meta.mark.outcome.resolve(err)
		}
	}
}

// setResetMode also answers the resets that came before a change to data channel mode.
func (t *streamTable) setResetMode(mode ResetMode) {
	if t.core.resetMode = mode; mode == ResetModeDataChannel {
		t.each(func(st *Stream) {
			if st.in.reset {
				t.answerReset(st)
			}
		})
	}
}

func (t *streamTable) trim() {
	t.unaccepted.Trim()
	if t.recent = nil; len(t.latest) == 0 {
		t.latest = nil
	}
}
