package sctp

import (
	"cmp"
	"slices"
	"time"
)

// promiseGrace is how long to wait for a reset after "Nothing to do", for a stream on which there
// plainly is something to do. The peer's own request may have crossed ours.
const promiseGrace = 10 * time.Second

// resetIncoming asks the peer to reset some of its outgoing streams, or all (RFC 6525 §5.1.3).
func (a *asker) resetIncoming(ids []streamID) []*outcome {
	streams := &a.core.streams
	var outcomes []*outcome
	ask := func(listed, covered []streamID) {
		r := a.enqueue(reconfigParam{kind: paramIncomingReset, streams: listed})
		outcomes = append(outcomes, r.outcome)
		for _, id := range covered {
			if st := streams.latest[id]; st != nil && !st.in.reset && int(id) < streams.inCount {
				if st.in.awaited == nil {
					st.in.awaited = newOutcome()
				}
				r.resets, outcomes = append(r.resets, st), append(outcomes, st.in.awaited)
			}
		}
	}
	if len(ids) == 0 {
		ask(nil, streams.ids())
	}
	ids = slices.DeleteFunc(ids, func(id streamID) bool { return streams.latest[id] != nil && streams.latest[id].in.reset })
	for part := range slices.Chunk(ids, a.listLimit()) {
		ask(part, part)
	}
	return outcomes
}

// stillNeeded drops from a waiting request what has happened meanwhile, and concludes it if it
// cannot or need not be sent.
func (a *asker) stillNeeded(r *request) bool {
	if err := a.canAsk(r.kind); err != nil && r.kind != paramOutgoingReset {
		a.conclude(r, nil, err)
		return false
	}
	if r.overtaken {
		a.conclude(r, nil, nil)
		return false
	}
	if r.kind != paramIncomingReset {
		return true
	}
	// Asking for a reset that has arrived could close the next generation.
	listed := len(r.streams)
	for _, st := range r.resets {
		if st.in.awaited == nil {
			r.streams = slices.DeleteFunc(r.streams, func(id streamID) bool { return id == st.id })
		}
	}
	if listed > 0 && len(r.streams) == 0 {
		r.outcome.resolve(nil)
		return false
	}
	a.askedIncoming = r
	return true
}

// finishIncomingReset leaves the streams waiting for the peer's own request, if that will come.
func (a *asker) finishIncomingReset(r *request, answer *reconfigParam, err error) {
	performed := err == nil && answer.result == resultPerformed
	if performed {
		r.trustedUntil = a.core.now.add(silenceLimit)
	}
	doubtful := false
	for _, st := range r.resets {
		if performed || (err == nil && st.in.heard) {
			doubtful = doubtful || st.in.awaited != nil
		} else {
			st.in.awaited.resolve(err)
			st.in.awaited = nil
		}
	}
	a.promised = slices.DeleteFunc(a.promised, func(p promise) bool { return p.kind == paramIncomingReset && !p.awaitsResets() })
	if doubtful {
		a.promised = append(a.promised, promise{r, a.core.now.add(promiseGrace)})
	}
	if err != nil {
		a.core.emit(StreamResetEvent{Incoming, exportedIDs(r.streams), err})
	}
}

// askForTheRest follows up a request that was performed only in part. The peer leaves out a stream
// that it has just reset, in case the two requests crossed, and one answer cannot say so.
// "Nothing to do" gets one more try too, since the peer may have used the stream only afterwards.
func (a *asker) askForTheRest(r *request) bool {
	rest := slices.DeleteFunc(slices.Clone(r.resets), func(st *Stream) bool { return st.in.awaited == nil })
	if len(rest) == cmp.Or(len(r.streams), len(r.resets)) && (r.followsUp || r.trustedUntil != 0) {
		return false
	}
	for part := range slices.Chunk(rest, a.listLimit()) {
		next := a.enqueue(reconfigParam{kind: paramIncomingReset})
		next.followsUp = true
		for _, st := range part {
			next.streams, next.resets = append(next.streams, st.id), append(next.resets, st)
		}
	}
	return true
}

func (r *request) awaitsResets() bool {
	return slices.ContainsFunc(r.resets, func(st *Stream) bool { return st.in.awaited != nil })
}
