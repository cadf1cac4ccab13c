package sctp

import (
	"cmp"
	"slices"
	"time"
)

// The peer's Outgoing SSN Reset Requests (RFC 6525 §5.2.2), which close or renumber its halves.

// unseenGrace is how long our user has to open an id that the peer has closed without delivering a
// message on it. AcceptStream never returns such a stream, so after that we close our half ourselves.
const unseenGrace = 2 * time.Second

func (r *reconfig) onOutgoingReset(request, answer *reconfigParam) reconfigResult {
	asked := r.askedFor(request)
	r.takeAsAnswer(request)
	if (!r.policy.StreamReset && !asked) || !within(request.streams, r.streams.inCount) || r.streams.overcrowded() {
		return resultDenied
	}
	previous, early := r.lastReset, r.receiver.received.Cumulative().Before(request.lastTSN)
	if r.quirks.renumbersRepeats && previous != nil && previous.result == resultInProgress &&
		previous.lastTSN == request.lastTSN && slices.Equal(previous.streams, request.streams) {
		if !early {
			previous.result = resultPerformed
			return resultPerformed
		}
		delete(r.deferred, previous.seq)
		previous.seq, r.deferred = request.seq, added(r.deferred, request.seq, struct{}{})
		return resultInProgress
	}
	r.lastReset, r.receiver.lastReset, r.streams.guards.addition = request, nil, nil
	if !r.quirks.pipelinesResets {
		r.streams.guards.resets = nil
	}
	if early { // E2
		request.result, r.deferred = resultInProgress, added(r.deferred, request.seq, struct{}{})
		r.receiver.deferred.add(request)
		return resultInProgress
	}
	result := r.successFor(request.streams)
	r.performReset(request, answer)
	return result
}

// takeAsAnswer ends our open request if the peer's reset is its answer (E1).
func (r *reconfig) takeAsAnswer(theirs *reconfigParam) {
	own := r.current
	if own == nil || own.sends == 0 || theirs.answers != own.seq || r.settleAt != 0 || !covers(theirs.streams, own.streams) {
		return
	}
	// The field says only that our request arrived. An Outgoing Reset was performed if nothing was left
	// to defer it for, and the peer closes the same streams in return; otherwise the real answer decides.
	if own.kind == paramIncomingReset ||
		(own.kind == paramOutgoingReset && !r.quirks.sendsEveryAnswer && !own.deferred && !r.sender.acked.Before(own.lastTSN)) {
		r.onResponse(&reconfigParam{seq: own.seq, result: resultPerformed})
	}
}

// successFor returns the result for a reset of these streams, which is about to be performed.
func (r *reconfig) successFor(ids []streamID) reconfigResult {
	mayBeReused := func(id streamID) bool {
		g := r.streams.oldest(id)
		return g != nil && g.out.closed()
	}
	if r.quirks.renumbersOnPerformed && slices.ContainsFunc(ids, mayBeReused) {
		return resultNothingToDo
	}
	return resultPerformed
}

// completeDeferred performs a reset whose data has now arrived, and says so unasked.
func (r *reconfig) completeDeferred(request *reconfigParam) {
	if delete(r.deferred, request.seq); len(r.deferred) == 0 {
		r.deferred = nil
	}
	answer := cmp.Or(r.cached(request.seq), &reconfigParam{})
	*answer = response(request.seq, r.successFor(request.streams))
	r.sendAnswers(answerChunk{*answer})
	r.performReset(request, answer)
}

// performReset follows E3 and E4.
func (r *reconfig) performReset(request, answer *reconfigParam) {
	if request == r.lastReset {
		r.receiver.lastReset = request
	}
	r.emit(StreamResetEvent{Direction: Incoming, Streams: exportedIDs(request.streams)})
	if len(request.streams) == 0 {
		affected := setReceiving
		if r.resetMode == ResetModeRenumber {
			affected = setHeard
		}
		for _, g := range r.streams.members(affected) {
			r.resetInbound(g.id, answer)
		}
		r.receiver.releaseAll()
	}
	for _, id := range request.streams {
		latest := r.streams.latest(id)
		_, echo := slices.BinarySearch(request.echoes, id)
		if (latest == nil && (echo || r.resetMode == ResetModeRenumber)) || (echo && latest.in.state == inReset) {
			r.receiver.releaseStream(id)
		} else {
			r.resetInbound(id, answer)
		}
	}
}

func (r *reconfig) resetInbound(id streamID, answer *reconfigParam) {
	defer r.receiver.releaseStream(id)
	g := r.streams.receiving(id)
	r.receiver.renumberStream(g)
	r.openings.finish(g)
	r.endAsking(g, nil)
	if r.resetMode == ResetModeRenumber && !g.out.closed() {
		g.in.heard = false
		r.streams.refile(g)
		return
	}
	r.streams.guards.resets = added(r.streams.guards.resets, id, answer)
	r.streams.apply(g, &g.in.state, peerClosed)
	switch {
	case int(id) >= r.streams.outCount:
		if g.out.closing != nil {
			r.sender.dequeueMark(g)
			g.out.closing = nil
		}
		r.streams.apply(g, &g.out.state, neverExisted)
	case g.out.closed():
	case r.resetMode == ResetModeDataChannel: // RFC 8831 §6.7
		_ = r.close(g) // a failure stays on the stream, for its user to find
	case g.unseen() && !g.inGrace:
		g.inGrace = true
		r.unseen.Push(streamTimer{g, r.now.add(unseenGrace)})
	}
}

func (r *reconfig) closeUnseen() {
	for r.unseen.Len() > 0 && r.unseen.At(0).at.due(r.now) {
		g := r.unseen.Pop().stream
		if g.inGrace = false; g.unseen() && !g.out.closed() {
			_ = r.close(g) // nobody could be told of a failure
		}
	}
}

// setResetMode also answers the resets that came before a change to data channel mode.
func (r *reconfig) setResetMode(mode ResetMode) {
	if r.resetMode = mode; mode == ResetModeDataChannel {
		r.streams.each(func(g *generation) {
			if g.in.state == inReset && !g.out.closed() {
				_ = r.close(g) // a failure stays on the stream
			}
		})
	}
}
