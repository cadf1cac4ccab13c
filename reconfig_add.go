package sctp

import (
	"cmp"
	"fmt"
	"slices"
)

// The requests for more streams (RFC 6525 §5.1.5, §5.1.6, §5.2.5, §5.2.6).
//
// An id may have a stream in one direction only, and then one reset ends a generation. Both ends must
// agree on which generations those are. So the answer that adds streams goes ahead of whatever we send
// on their ids, and an addition that crosses our close of such an id is postponed until that is answered.

func (r *reconfig) addStreams(outgoing, incoming uint16) ([]*outcome, error) {
	if err := r.canAsk(paramAddOutgoing); err != nil && (outgoing > 0 || incoming == 0) {
		return nil, err
	}
	if err := r.canAsk(paramAddIncoming); err != nil && incoming > 0 {
		return nil, err
	}
	if r.streams.outCount+r.streamsToAdd()+int(outgoing) > maxStreams || r.streams.inCount+int(incoming) > maxStreams {
		return nil, fmt.Errorf("%w: %d outgoing and %d incoming streams exist, of at most %d",
			ErrInvalidStream, r.streams.outCount, r.streams.inCount, maxStreams)
	}
	var outcomes []*outcome
	if outgoing > 0 {
		outcomes = append(outcomes, r.enqueue(reconfigParam{kind: paramAddOutgoing, count: outgoing}).outcome)
	}
	if incoming > 0 {
		outcomes = append(outcomes, r.enqueue(reconfigParam{kind: paramAddIncoming, count: incoming}).outcome)
	}
	return outcomes, nil
}

// streamsToAdd returns the outgoing streams that have been asked for and not yet granted.
func (r *reconfig) streamsToAdd() (total int) {
	count := func(q *request) {
		if q != nil && q.kind == paramAddOutgoing {
			total += int(q.count)
		}
	}
	count(r.current)
	for i := range r.waiting.Len() {
		count(*r.waiting.At(i))
	}
	return total
}

// finishAddStreams reports whether the outcome must wait for the peer's own request.
func (r *reconfig) finishAddStreams(q *request, err error) bool {
	switch {
	case err != nil:
	case q.kind == paramAddOutgoing: // H6
		first := r.streams.outCount
		r.streams.outCount += int(q.count)
		for id := first; id < r.streams.outCount; id++ {
			if g := r.streams.oldest(streamID(id)); g != nil && g.out.closing != nil {
				r.ready.Push(g) // closed before it had a stream
			}
		}
	case q.overtaken:
		return false
	default:
		r.promised = append(r.promised, promise{q, r.now.add(promisePatience)})
		return true
	}
	r.emitStreamChange(err)
	return false
}

func (q *request) addsIncoming(count uint16) bool {
	return q != nil && q.kind == paramAddIncoming && q.count == count && q.sends > 0 && !q.overtaken
}

func (r *reconfig) crossesOneWayClose(own *request, theirs *reconfigParam) bool {
	return own.kind == paramOutgoingReset && theirs.kind == paramAddOutgoing && r.quirks.pairsGenerations &&
		slices.ContainsFunc(own.streams, func(id streamID) bool { return int(id) >= r.streams.inCount })
}

func (r *reconfig) onAddStreams(request, answer *reconfigParam) reconfigResult {
	count, limit := int(request.count), int(cmp.Or(r.policy.MaxStreams, maxStreams))
	if count == 0 {
		return resultNothingToDo
	}
	if request.kind == paramAddIncoming {
		if !r.policy.AddStreams || !r.agreed.reconfig || r.waiting.Len() >= maxWaitingRequests || r.streams.outCount+r.streamsToAdd()+count > limit {
			return resultDenied
		}
		r.enqueue(reconfigParam{kind: paramAddOutgoing, count: request.count})
		return resultPerformed
	}

	promised := slices.IndexFunc(r.promised, func(p promise) bool { return p.addsIncoming(request.count) })
	asked, total := promised >= 0 || r.current.addsIncoming(request.count), r.streams.inCount+count
	if total > maxStreams || (!asked && (!r.policy.AddStreams || total > limit)) {
		return resultDenied
	}
	r.streams.guards.addition, r.streams.guards.firstAdded = answer, streamID(r.streams.inCount)
	r.streams.inCount = total
	if promised >= 0 {
		r.promised[promised].outcome.resolve(nil)
		r.promised = slices.Delete(r.promised, promised, promised+1)
	} else if asked {
		r.overtakeAddIncoming()
	}
	r.emitStreamChange(nil)
	return resultPerformed
}

// overtakeAddIncoming takes the peer's Add Outgoing request for the answer to our Add Incoming, as
// §5.2.6 allows. The peer may only have added streams for reasons of its own, and still expect our
// request's number.
func (r *reconfig) overtakeAddIncoming() {
	own := r.current
	if own.overtaken = true; !r.quirks.sendsEveryAnswer {
		r.takes.add(paramAddIncoming)
		r.givenUp = cmp.Or(r.givenUp, own)
		r.finish(nil, nil)
	}
}

func (r *reconfig) emitStreamChange(err error) {
	r.emit(StreamChangeEvent{uint16(r.streams.outCount), uint16(r.streams.inCount), err})
}
