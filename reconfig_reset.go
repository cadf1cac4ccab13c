package sctp

import (
	"slices"
)

const (
	// maxResetList is the longest list of streams that every known peer takes.
	maxResetList = 128
	// plainEmptyAnswers is how many resets of unused streams are answered before a loop is suspected.
	plainEmptyAnswers = 16
	// answerSize is the room for one answer ahead of a request, with its share of a chunk header.
	answerSize = 16
)

// resetMark is a place in a stream's queue at which its outgoing half is to be reset. What was
// written before it leaves first, and nothing after it is numbered until the answer (RFC 6525 A1).
type resetMark struct {
	outcome *outcome // made when someone waits
	// all is the reset of all streams that this mark is part of, if any.
	all            *request
	final, reached bool
}

func (m *resetMark) awaitable() *outcome {
	if m.outcome == nil {
		m.outcome = newOutcome()
	}
	return m.outcome
}

func (a *asker) mark(st *Stream, mark *resetMark) {
	if mark.final {
		if st.out.failure != nil {
			delete(a.core.streams.refused, st.id)
		}
		st.out.closing, st.out.failure = mark, nil
		a.core.notices.writable = true // a blocked write must fail
	}
	st.out.marks++
	st.out.queue.Push(&message{Meta: messageInfo{mark: mark}})
	a.core.sender.reconsider(st)
}

// close queues the reset that ends a stream's outgoing half. After a refusal it tries again.
func (a *asker) close(st *Stream) error {
	c := a.core
	a.retryEarlier(st)
	switch {
	case st.out.closing != nil || st.out.reset:
	case st.ended != nil:
		st.out.failure = st.ended
	case !c.agreed.reconfig: // §5.1.1
		st.out.failure, c.notices.writable = errNoReconfig, true
		return errNoReconfig
	case int(st.id) >= c.streams.outCount && st.earlier == nil:
		c.streams.resetOutbound(st)
	default:
		a.mark(st, &resetMark{final: true})
	}
	return nil
}

// retryEarlier asks again for the refused close that a stream waits behind. Its user may have no
// other way to, since a generation that carried nothing is never accepted.
func (a *asker) retryEarlier(st *Stream) {
	if refused := a.core.streams.refused[st.id]; refused != nil && st.earlier != nil {
		a.mark(refused, &resetMark{final: true})
	}
}

func (a *asker) onMarkReached(st *Stream, mark *resetMark) {
	if mark.reached || a.openings.holds(a.core, st) {
		return
	}
	mark.reached, a.core.wantsToSend = true, true
	switch all := mark.all; {
	case int(st.id) >= a.core.streams.outCount:
		a.finishMark(st, nil)
	case all == nil:
		a.ready.Push(st)
	default:
		all.resets, st.out.beforeResetAll = append(all.resets, st), false
		a.arriveAtResetAll()
	}
}

func (a *asker) listLimit() int {
	perStream := 2
	if a.core.agreed.peer == peerPion {
		perStream += answerSize
	}
	return min(maxResetList, (a.core.agreed.chunkRoom()-outgoingResetHeaderSize-3*answerSize)/perStream)
}

// batchReady makes one request of the streams that have reached their marks.
func (a *asker) batchReady() *request {
	r := &request{reconfigParam: reconfigParam{kind: paramOutgoingReset}}
	var twice []streamID
	for a.ready.Len() > 0 && len(r.resets)+len(twice) < a.listLimit() {
		st := *a.ready.At(0)
		if a.echoes(st) {
			if len(r.resets)+len(twice)+2 > a.listLimit() {
				break
			}
			twice = append(twice, st.id)
		}
		r.resets = append(r.resets, a.ready.Pop())
	}
	// Chromium stops at the first id for which it has no channel, so the doubtful ones go last.
	doubt := func(st *Stream) int {
		switch {
		case st.in.heard || st.in.reset:
			return 0
		case st.out.started:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(r.resets, func(x, y *Stream) int { return doubt(x) - doubt(y) })
	for _, st := range r.resets {
		r.streams = append(r.streams, st.id)
	}
	r.streams = append(r.streams, twice...)
	return r
}

// echoes reports whether to list a stream twice. That means nothing more in RFC 6525, and tells this
// library that the reset only answers one of a stream that we never had. Two ends in data channel
// mode would otherwise answer each other for ever, once one has seen a reset more than the other:
// after a reset of all streams, for example.
func (a *asker) echoes(st *Stream) bool {
	if peer := a.core.agreed.peer; !st.in.reset || st.in.heard || st.claimed || (peer != peerSelf && peer != peerUnknown) {
		return false
	}
	a.emptyAnswers = min(a.emptyAnswers, plainEmptyAnswers) + 1
	return a.emptyAnswers > plainEmptyAnswers
}

// finishOutgoingReset follows H3 and H4.
func (a *asker) finishOutgoingReset(r *request, err error) {
	c := a.core
	for _, st := range r.resets {
		a.finishMark(st, err)
	}
	if len(r.streams) > 0 {
		r.streams = r.streams[:len(r.resets)] // without those listed twice
	}
	if a.justReset = nil; err == nil {
		a.justReset = append([]streamID{}, r.streams...)
		slices.Sort(a.justReset)
	} else {
		c.log.Debugf("[%s] reset of streams %v: %v", c.logName(), r.streams, err)
	}
	if r == a.resetAll {
		a.resetAll = nil
		c.sender.resume()
	}
	c.emit(StreamResetEvent{Outgoing, exportedIDs(r.streams), err})
}

func (a *asker) finishMark(st *Stream, err error) {
	c, mark := a.core, st.out.queue.Pop().Meta.mark
	if st.out.marks--; err == nil {
		st.out.renumber(c.streams.firstMID())
	}
	mark.outcome.resolve(err)
	if !mark.final {
		c.sender.reconsider(st)
		return
	}
	if st.out.closing, st.out.failure = nil, err; err == nil {
		c.streams.resetOutbound(st)
		return
	}
	c.streams.refused = added(c.streams.refused, st.id, st)
	c.notices.writable = true // the next generation's writes fail meanwhile
	for later := st.later; later != nil; later = later.later {
		for m := range later.out.queue.All() {
			if waiting := m.Meta.mark; waiting != nil {
				waiting.outcome.resolve(err)
				waiting.outcome = nil
			}
		}
	}
}

// resetOutgoing closes or renumbers the outgoing halves of some streams, or of all.
func (a *asker) resetOutgoing(ids []streamID) []*outcome {
	c := a.core
	if len(ids) == 0 {
		if c.agreed.peer != peerPion { // which takes an empty list for no stream
			return a.resetAllOutgoing()
		}
		ids = c.streams.ids()
	}
	var outcomes []*outcome
	for _, id := range ids {
		st := c.streams.latest[id]
		if st == nil {
			st = c.streams.newGeneration(id)
		}
		a.retryEarlier(st)
		if mark := a.requestReset(st, nil); mark != nil {
			outcomes = append(outcomes, mark.awaitable())
		}
	}
	return outcomes
}

// requestReset queues the kind of reset that the mode calls for, and returns the mark to wait for.
func (a *asker) requestReset(st *Stream, all *request) *resetMark {
	if st.out.closing != nil || st.out.reset {
		return st.out.closing
	}
	mark := &resetMark{all: all, final: a.core.resetMode != ResetModeRenumber || st.out.closed()}
	a.mark(st, mark)
	return mark
}

// resetAllOutgoing sends a request that names no stream, once every stream has reached a mark.
func (a *asker) resetAllOutgoing() []*outcome {
	if a.resetAll != nil {
		return []*outcome{a.resetAll.outcome}
	}
	all := &request{reconfigParam: reconfigParam{kind: paramOutgoingReset}, outcome: newOutcome()}
	a.resetAll, a.unreached = all, 1
	outcomes := []*outcome{all.outcome}
	for _, id := range a.core.streams.ids() {
		st := a.core.streams.oldest(id)
		switch closing := st.out.closing; {
		case st.out.reset || int(id) >= a.core.streams.outCount:
		case closing == nil:
			a.unreached, st.out.beforeResetAll = a.unreached+1, true
			a.requestReset(st, all)
		case closing.reached:
			outcomes = append(outcomes, closing.awaitable())
		default:
			a.unreached, st.out.beforeResetAll = a.unreached+1, true
			closing.all = all
		}
	}
	a.arriveAtResetAll()
	return outcomes
}

func (a *asker) arriveAtResetAll() {
	if a.unreached--; a.unreached == 0 {
		a.waiting.Push(a.resetAll)
		a.core.wantsToSend = true
	}
}

// holds reports whether a stream must not start a message, because a reset of all streams would
// renumber it unawares.
func (a *asker) holds(st *Stream) bool {
	return a.resetAll != nil && !st.out.beforeResetAll
}

// resetForPeer resets the outgoing streams that the peer asks for, and reports whether any needed
// it. Those that are being reset, or have just been, do not (§5.2.3).
func (a *asker) resetForPeer(ids []streamID) bool {
	c := a.core
	if len(ids) == 0 {
		sent := a.resetAll != nil && a.current == a.resetAll
		a.resetAllOutgoing()
		a.repeat()
		return !sent
	}
	if !slices.ContainsFunc(ids, a.needsReset) {
		a.repeat() // the peer may ask only because it has not seen it
		return false
	}
	for _, id := range ids {
		st := c.streams.oldest(id)
		switch queued := st != nil && st.out.marks > 0 && !a.inFlight(st); {
		// To renumber twice does no harm, but a second close would end the next generation.
		case queued, c.resetMode != ResetModeRenumber && !a.needsReset(id):
		case st == nil:
			a.requestReset(c.streams.newGeneration(id), nil)
		default:
			a.requestReset(st, nil)
		}
	}
	return true
}

// needsReset reports whether the peer has yet to be sent a reset that leaves the stream at zero.
func (a *asker) needsReset(id streamID) bool {
	st := a.core.streams.oldest(id)
	switch {
	case st == nil && a.resetAll != nil && a.current == a.resetAll, st != nil && st.out.reset:
		return false
	case st != nil && st.out.marks > 0:
		return !a.inFlight(st)
	}
	justReset := a.justReset != nil && covers(a.justReset, []streamID{id})
	return !justReset || (st != nil && st.out.started) || a.core.agreed.peer == peerUsrsctp
}

func (a *asker) inFlight(st *Stream) bool {
	return a.current != nil && a.current.kind == paramOutgoingReset && slices.Contains(a.current.resets, st)
}

// onPeerReset takes the peer's Outgoing Reset as an answer where it is one (E1), and reports
// whether we had asked for it.
func (a *asker) onPeerReset(theirs *reconfigParam) (asked bool) {
	c, r := a.core, a.current
	asked = len(theirs.streams) > 0 && !slices.ContainsFunc(theirs.streams, func(id streamID) bool {
		st := c.streams.latest[id]
		return st == nil || st.in.awaited == nil
	})
	if r == nil || r.sends == 0 || theirs.answers != r.seq || a.settleAt != 0 {
		return asked || (a.askedIncoming != nil && a.askedIncoming.seq == theirs.answers)
	}
	performed := &reconfigParam{result: resultPerformed}
	if r.kind == paramIncomingReset && covers(theirs.streams, r.streams) {
		a.finish(performed, nil)
		return true
	}
	// The field says only that our request arrived. It was performed if nothing was left to defer
	// it for, and the peer closes the same streams in return; otherwise the real answer decides.
	if r.kind == paramOutgoingReset && c.agreed.peer == peerUnknown && !r.deferred &&
		!c.sender.acked.Before(r.lastTSN) && covers(theirs.streams, r.streams) {
		a.finish(performed, nil)
	}
	return asked
}

// covers reports whether a sorted list of streams includes another. An empty list means all.
func covers(sorted, ids []streamID) bool {
	return len(sorted) == 0 || (len(ids) > 0 && !slices.ContainsFunc(ids, func(id streamID) bool {
		_, found := slices.BinarySearch(sorted, id)
		return !found
	}))
}
