package sctp

import "slices"

// The Incoming SSN Reset Request (RFC 6525 §5.1.3, §5.2.3), which asks the other end for a reset.
//
// It names ids, and not generations. The end that receives it takes it to mean the oldest generation
// whose close has not been confirmed. Three rules make that the one which the asker means:
//
//   - It asks only for a generation whose predecessor the peer has finished with.
//   - Its answer to the peer's last reset goes ahead of the request, in the same packet.
//   - It postpones a reset that crosses the request, until the request has been answered.

// resetIncoming asks the peer to reset some of its outgoing streams, or all.
func (r *reconfig) resetIncoming(ids []streamID) (outcomes []*outcome) {
	var all *request
	if len(ids) == 0 {
		all = r.enqueue(reconfigParam{kind: paramIncomingReset})
		ids, outcomes = r.streams.ids(), append(outcomes, all.outcome)
	}
	for _, id := range ids {
		g := r.streams.latest(id)
		if g == nil {
			g = r.streams.newGeneration(id)
		}
		if g.in.state == inReset || int(id) >= r.streams.inCount {
			continue
		}
		if r.retryEarlier(g); r.streams.apply(g, &g.in.state, resetAsked) {
			switch g.in.awaited = newOutcome(); {
			case g.earlier != nil: // finishMark lists it
			case all != nil:
				all.generations = append(all.generations, g)
			default:
				r.listInRequest(g)
			}
		}
		outcomes = append(outcomes, g.in.awaited)
	}
	return outcomes
}

// listInRequest adds a generation to the last waiting request, or to a new one.
func (r *reconfig) listInRequest(g *generation) {
	var q *request
	if n := r.waiting.Len(); n > 0 {
		q = *r.waiting.At(n - 1)
	}
	if q == nil || q.kind != paramIncomingReset || len(q.streams) == 0 || len(q.streams) >= r.listLimit() {
		q = r.enqueue(reconfigParam{kind: paramIncomingReset})
	}
	q.streams, q.generations = append(q.streams, g.id), append(q.generations, g)
}

// listAsked drops the ids whose reset has come meanwhile, since to ask for it again would close the
// next generation. It reports whether anything is left to ask.
func (q *request) listAsked() bool {
	if len(q.streams) == 0 {
		return true
	}
	q.generations, q.streams = slices.DeleteFunc(q.generations, func(g *generation) bool { return g.in.state != inAsked }), nil
	for _, g := range q.generations {
		q.streams = append(q.streams, g.id)
	}
	return q.streams != nil
}

func (q *request) awaitsResets() bool {
	return slices.ContainsFunc(q.generations, func(g *generation) bool { return g.in.state == inAsked })
}

func (r *reconfig) endAsking(g *generation, err error) {
	if r.streams.apply(g, &g.in.state, askingOver) {
		g.in.awaited.resolve(err)
		g.in.awaited = nil
	}
}

// finishIncoming leaves the streams waiting for the peer's own request, if that will come.
func (r *reconfig) finishIncoming(q *request, answer *reconfigParam, err error) {
	exact, followedUp := r.quirks.pairsGenerations, false
	for _, g := range q.generations {
		switch {
		case g.in.state != inAsked:
		case err != nil || (!exact && answer.result == resultNothingToDo && !g.in.heard):
			r.endAsking(g, err)
		case exact && len(q.streams) == 0: // the peer resets the streams that it knows, and may not know this one
			r.listInRequest(g)
			followedUp = true
		}
	}
	r.promised = slices.DeleteFunc(r.promised, func(p promise) bool { return p.kind == paramIncomingReset && !p.awaitsResets() })
	if err != nil {
		r.emit(StreamResetEvent{Incoming, exportedIDs(q.streams), err})
	} else if !followedUp && q.awaitsResets() {
		r.promised = append(r.promised, promise{q, r.now.add(promisePatience)})
	}
}

func (r *reconfig) crossesIncomingReset(own *request, theirs *reconfigParam) bool {
	if own.kind != paramIncomingReset || theirs.kind != paramOutgoingReset || theirs.answers == own.seq || r.inDoubt(own) {
		return false
	}
	return len(own.streams) == 0 || slices.ContainsFunc(own.streams, func(id streamID) bool { return covers(theirs.streams, []streamID{id}) })
}

// askedFor reports whether the peer's reset is one that we asked for, and so needs no permission.
func (r *reconfig) askedFor(theirs *reconfigParam) bool {
	if r.askedIncoming != nil && r.askedIncoming.seq == theirs.answers {
		return true
	}
	return len(theirs.streams) > 0 && !slices.ContainsFunc(theirs.streams, func(id streamID) bool {
		g := r.streams.latest(id)
		return g == nil || g.in.state != inAsked
	})
}

// onIncomingReset follows §5.2.3. The answer never waits for our own request: that may be queued
// behind a like request of ours, which waits in turn for the peer.
func (r *reconfig) onIncomingReset(request *reconfigParam) reconfigResult {
	if !r.policy.StreamReset || !within(request.streams, r.streams.outCount) || !r.agreed.reconfig {
		return resultDenied
	}
	if r.resetForPeer(request.streams) {
		return resultPerformed
	}
	r.repeat() // the peer may ask only because it has not seen our request
	return resultNothingToDo
}

// resetForPeer resets the outgoing streams that the peer asks for, and reports whether any needed it.
func (r *reconfig) resetForPeer(ids []streamID) bool {
	renumbers := r.resetMode == ResetModeRenumber
	switch {
	case r.resetAll != nil && renumbers:
		return r.current != r.resetAll
	case len(ids) == 0 && r.sendsEmptyList():
		r.renumberAllOutgoing()
		return true
	case len(ids) == 0:
		affected := setClosable
		if renumbers {
			affected = setWritten
		}
		for _, g := range r.streams.members(affected) {
			if int(g.id) < r.streams.outCount {
				ids = append(ids, g.id)
			}
		}
	}
	if !slices.ContainsFunc(ids, r.needsReset) {
		return false
	}
	for _, id := range ids {
		switch g := r.streams.oldest(id); {
		case g != nil && g.out.marks > 0 && !resetRequested(g): // it will come
		case !renumbers && !r.needsReset(id): // to renumber twice does no harm, but a second close would end the next generation
		case g != nil && g.out.state == outReset && r.quirks.pairsGenerations:
			r.streams.apply(g, &g.out.state, closeMissed)
			r.queueClose(g)
		case g == nil:
			r.requestReset(r.streams.newGeneration(id))
		default:
			r.requestReset(g)
		}
	}
	return true
}

// needsReset reports whether the peer has yet to be sent a reset that leaves the stream at zero.
func (r *reconfig) needsReset(id streamID) bool {
	g := r.streams.oldest(id)
	switch {
	case g != nil && g.out.state == outReset:
		return r.quirks.pairsGenerations
	case g != nil && g.out.marks > 0:
		return !resetRequested(g)
	case r.quirks.pairsGenerations, r.quirks.needsPerformed && r.resetMode == ResetModeRenumber:
		return true
	}
	// The request may have crossed a reset that has just completed.
	return r.justReset == nil || !covers(r.justReset, []streamID{id}) || (g != nil && g.out.started)
}

func resetRequested(g *generation) bool {
	mark := g.out.queue.Front().Meta.mark
	return mark != nil && mark.requested
}
