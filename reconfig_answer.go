package sctp

import (
	"cmp"
	"slices"

	"github.com/sctp/sctp/queue"
)

const (
	// maxQueuedAnswers bounds what a flood of requests can queue. The peer repeats what is dropped.
	maxQueuedAnswers = 4096
	// pionRequestWindow is how far pion's requests may be out of order: it has one open for each
	// stream that it is closing, and gives up on any that is told of a bad sequence number.
	pionRequestWindow = 1 << 16
)

// answerer acts on the peer's RE-CONFIG requests (RFC 6525 §5.2).
type answerer struct {
	core     *core
	expected requestSeq
	// recent has the answers to the last two requests, since one chunk may carry two.
	recent [2]*reconfigParam
	// ahead has the requests that pion sent out of turn, and deferred the resets that wait for data.
	ahead, deferred map[requestSeq]struct{}
	queue           queue.Ring[answerChunk]

	// sweeps counts the costly requests in the packet numbered sweepsIn.
	sweepsIn uint64
	sweeps   int

	// lastReset is the latest stream reset that was accepted.
	lastReset *reconfigParam
	// unconfirmed has, by stream, the answer to its reset that the peer may still lack.
	unconfirmed map[streamID]*reconfigParam

	// tsnReset is the answer to an SSN/TSN reset that waits for our data to drain. tsnGuard is the
	// same once performed, until the peer has shown that it arrived.
	tsnReset, tsnGuard *reconfigParam
}

func response(seq requestSeq, result reconfigResult) reconfigParam {
	return reconfigParam{kind: paramResponse, seq: seq, result: result}
}

func (a *answerer) send(answers answerChunk) {
	c := a.core
	if a.queue.Len() >= maxQueuedAnswers {
		c.drop(&c.stats.Drops.Replies, "an answer to a RE-CONFIG, since too many were waiting")
		return
	}
	a.queue.Push(answers)
	c.wantsToSend = true
}

func (a *answerer) cached(seq requestSeq) *reconfigParam {
	for _, answer := range a.recent {
		if answer != nil && answer.seq == seq {
			return answer
		}
	}
	return nil
}

// onRequest returns the answer. A repeated request gets the same one, and has no second effect.
func (a *answerer) onRequest(request *reconfigParam) reconfigParam {
	c, seq := a.core, request.seq
	if answer := a.cached(seq); answer != nil {
		if request.kind == paramIncomingReset || request.kind == paramAddIncoming {
			c.asker.repeat() // our own request was part of the answer
		}
		return *answer
	}
	if _, waits := a.deferred[seq]; waits {
		return response(seq, resultInProgress)
	}
	if pipelined := c.agreed.peer == peerPion && request.kind == paramOutgoingReset; pipelined {
		if _, done := a.ahead[seq]; done || a.expected-seq-1 < pionRequestWindow {
			return response(seq, forgottenResult(c.policy.StreamReset))
		}
		if seq-a.expected >= pionRequestWindow {
			return response(seq, resultBadSequence)
		}
	} else if seq != a.expected {
		return response(seq, resultBadSequence)
	}

	slices.Sort(request.streams)
	for i := 1; i < len(request.streams); i++ {
		if request.streams[i] == request.streams[i-1] {
			request.echoes = append(request.echoes, request.streams[i])
		}
	}
	request.streams = slices.Compact(request.streams)
	if a.tsnReset != nil || (request.kind == paramOutgoingReset && !c.receiver.deferred.hasRoomFor(request)) {
		if c.agreed.peer == peerPion { // which asks again only after this result
			return response(seq, resultInProgress)
		}
		return *a.consume(seq, resultBusy)
	}
	answer := a.consume(seq, resultDenied)
	answer.result = a.perform(request, answer)
	return *answer
}

// forgottenResult answers a repeat from pion whose first answer is no longer kept. See successFor.
func forgottenResult(allowed bool) reconfigResult {
	if allowed {
		return resultNothingToDo
	}
	return resultDenied
}

// consume moves the expected sequence number on, and returns the answer to fill in.
func (a *answerer) consume(seq requestSeq, result reconfigResult) *reconfigParam {
	answer := response(seq, result)
	a.recent = [2]*reconfigParam{&answer, a.recent[0]}
	a.tsnGuard = nil // the peer asks again only once it has that answer
	if a.core.agreed.peer != peerPion && seq-1 != a.lastResetSeq() {
		// A new request proves that the earlier answers arrived, except one from the same chunk.
		a.unconfirmed = nil
	}
	if seq != a.expected {
		a.ahead = added(a.ahead, seq, struct{}{})
		return &answer
	}
	for done := true; done; _, done = a.ahead[a.expected] {
		delete(a.ahead, a.expected)
		a.expected++
	}
	return &answer
}

func (a *answerer) lastResetSeq() requestSeq {
	if a.lastReset == nil {
		return a.expected
	}
	return a.lastReset.seq
}

func added[K comparable, V any](m map[K]V, key K, value V) map[K]V {
	if m == nil {
		m = map[K]V{}
	}
	m[key] = value
	return m
}

func (a *answerer) perform(request, answer *reconfigParam) reconfigResult {
	switch request.kind {
	case paramOutgoingReset:
		return a.onOutgoingReset(request, answer)
	case paramIncomingReset:
		return a.onIncomingReset(request)
	case paramTSNReset:
		return a.onTSNReset(answer)
	default:
		return a.onAddStreams(request)
	}
}

func within(ids []streamID, count int) bool { return len(ids) == 0 || int(ids[len(ids)-1]) < count }

// onOutgoingReset follows §5.2.2.
func (a *answerer) onOutgoingReset(request, answer *reconfigParam) reconfigResult {
	c := a.core
	asked := c.asker.onPeerReset(request) // E1
	if (!c.policy.StreamReset && !asked) || !within(request.streams, c.streams.inCount) || c.streams.overcrowded() {
		return resultDenied
	}
	previous, early := a.lastReset, c.receiver.received.Cumulative().Before(request.lastTSN)
	if c.agreed.peer == peerDcSCTP && previous != nil && previous.result == resultInProgress &&
		previous.lastTSN == request.lastTSN && slices.Equal(previous.streams, request.streams) {
		// Some versions of dcSCTP repeat a deferred request under a new number.
		if !early {
			previous.result = resultPerformed
			return resultPerformed
		}
		delete(a.deferred, previous.seq)
		previous.seq, a.deferred = request.seq, added(a.deferred, request.seq, struct{}{})
		return resultInProgress
	}
	if a.lastReset = request; c.agreed.peer != peerPion {
		a.unconfirmed = nil
	}
	if early { // E2
		request.result, a.deferred = resultInProgress, added(a.deferred, request.seq, struct{}{})
		c.receiver.deferred.add(request)
		return resultInProgress
	}
	result := a.successFor(request.streams)
	a.resetStreams(request, answer)
	return result
}

// completeDeferred performs a reset whose data has now arrived, and says so unasked.
func (a *answerer) completeDeferred(request *reconfigParam) {
	if delete(a.deferred, request.seq); len(a.deferred) == 0 {
		a.deferred = nil
	}
	answer := cmp.Or(a.cached(request.seq), &reconfigParam{})
	*answer = response(request.seq, a.successFor(request.streams))
	a.send(answerChunk{*answer})
	a.resetStreams(request, answer)
}

func (a *answerer) resetStreams(request, answer *reconfigParam) {
	c, ids := a.core, request.streams
	if len(ids) == 0 { // E3
		ids = slices.DeleteFunc(c.streams.ids(), func(id streamID) bool { return c.streams.latest[id].in.reset })
	}
	for _, id := range ids {
		if _, echo := slices.BinarySearch(request.echoes, id); echo && (c.streams.latest[id] == nil || c.streams.latest[id].in.reset) {
			continue
		}
		c.streams.resetInbound(id)
		if c.resetMode != ResetModeRenumber {
			a.unconfirmed = added(a.unconfirmed, id, answer)
		}
	}
	c.emit(StreamResetEvent{Direction: Incoming, Streams: exportedIDs(request.streams)})
	c.receiver.releaseHeld(request.streams)
}

func exportedIDs(ids []streamID) []uint16 {
	var exported []uint16
	for _, id := range ids {
		exported = append(exported, uint16(id))
	}
	return exported
}

// unconfirmedAnswer returns the answer that must go ahead of a new generation's first data.
// Browsers and pion break a reused id whose data overtakes the answer to their reset of it.
func (a *answerer) unconfirmedAnswer(st *Stream) *reconfigParam {
	if st.in.reset { // the answer is about this generation, not the one before
		return nil
	}
	return a.unconfirmed[st.id]
}

// answersAhead returns the answers to repeat ahead of our own reset request, ending with last.
func (a *answerer) answersAhead(request *request, last answerChunk) answerChunk {
	var answers answerChunk
	add := func(answer *reconfigParam) {
		same := func(other reconfigParam) bool { return other.seq == answer.seq }
		if answer != nil && !slices.ContainsFunc(answers, same) && !slices.ContainsFunc(last, same) {
			answers = append(answers, *answer)
		}
	}
	if a.core.agreed.peer == peerPion {
		// It reuses an id as soon as it has our reset, and a later answer would renumber the new stream.
		for _, st := range request.resets {
			if st.in.reset {
				add(a.unconfirmed[st.id])
			}
		}
	} else if answer := a.cached(request.answers); answer != nil && !answer.result.success() {
		add(answer) // or the peer could take our request for a success (E1)
	}
	return append(answers, last...)
}

// predatesReset reports whether a FORWARD-TSN entry must be from before the stream's last reset:
// it skips more messages than there have been TSNs since.
func (a *answerer) predatesReset(entry skippedMessage, through tsn) bool {
	reset := a.lastReset
	if reset == nil || !reset.lastTSN.Before(through) {
		return false
	}
	_, waits := a.deferred[reset.seq]
	_, named := slices.BinarySearch(reset.streams, entry.stream)
	count := entry.mid - a.core.streams.firstMID()
	if !a.core.agreed.interleaved {
		count = mid(uint16(count))
	}
	return !waits && (named || len(reset.streams) == 0) && tsn(count) >= through-reset.lastTSN
}

// onIncomingReset follows §5.2.3. The answer never waits for our own request: that may be queued
// behind a like request of ours, which waits in turn for the peer.
func (a *answerer) onIncomingReset(request *reconfigParam) reconfigResult {
	c := a.core
	if !c.policy.StreamReset || !within(request.streams, c.streams.outCount) || !c.agreed.reconfig {
		return resultDenied
	}
	if c.asker.resetForPeer(request.streams) || c.agreed.peer == peerUsrsctp { // which takes the other for a failure
		return resultPerformed
	}
	return resultNothingToDo
}

// onAddStreams follows §5.2.5 and §5.2.6.
func (a *answerer) onAddStreams(request *reconfigParam) reconfigResult {
	c, count := a.core, int(request.count)
	limit := int(cmp.Or(c.policy.MaxStreams, maxStreams))
	if count == 0 {
		return resultNothingToDo
	}
	if request.kind == paramAddIncoming {
		if !c.policy.AddStreams || !c.agreed.reconfig || c.streams.outCount+c.asker.streamsToAdd()+count > limit || c.asker.backlogged() {
			return resultDenied
		}
		c.asker.enqueue(reconfigParam{kind: paramAddOutgoing, count: request.count})
		return resultPerformed
	}
	total := c.streams.inCount + count
	if asked := c.asker.expectsStreams(request.count); total > maxStreams || (!asked && (!c.policy.AddStreams || total > limit)) {
		return resultDenied
	}
	c.streams.inCount = total
	c.asker.onStreamsAdded(request.count)
	c.emitStreamChange(nil)
	return resultPerformed
}

func (c *core) emitStreamChange(err error) {
	c.emit(StreamChangeEvent{uint16(c.streams.outCount), uint16(c.streams.inCount), err})
}
