package sctp

import "github.com/sctp/sctp/queue"

// reconfig is stream reconfiguration (RFC 6525), above the sender and the receiver, neither of which
// knows of it. reconfig_ask.go sends our requests and reconfig_answer.go answers the peer's; each
// other reconfig file has one kind of request, from both sides.
type reconfig struct {
	*env
	paths    *pathSet
	streams  *streamTable
	openings *openings
	sender   *sender
	receiver *receiver

	asking
	answering

	// ready has the streams whose queues have reached a reset. behindWindow has those whose last data
	// the peer has no room for, so that their reset would hold up all others.
	ready, behindWindow queue.Ring[*generation]
	// unseen has, in order of time, the generations that the peer closed before our user knew of them.
	unseen queue.Ring[streamTimer]
	// resetAll is our reset of all streams, and unreached counts the streams that it still waits for.
	resetAll  *request
	unreached int
	// justReset has the ids of our last reset, in order. It is empty but not nil for all streams.
	justReset []streamID

	// promised has our requests that the peer has accepted, and must follow with one of its own.
	promised      []promise
	askedIncoming *request

	ownTSNReset *request
	tsnResetAt  instant
	// peerTSNReset is the answer to an SSN/TSN reset that waits for our data to drain.
	peerTSNReset *reconfigParam
}

// start takes the first request numbers, which are the first TSNs (§4.1).
func (r *reconfig) start(local, peer tsn) {
	*r = reconfig{env: r.env, paths: r.paths, streams: r.streams, openings: r.openings, sender: r.sender, receiver: r.receiver}
	r.next, r.expected = requestSeq(local), requestSeq(peer)
	*r.openings = openings{env: r.env}
}

// onChunk follows §5.2.1.
func (r *reconfig) onChunk(raw chunk) {
	var in reconfigChunk
	if !in.parse(raw) {
		r.malformed("a RE-CONFIG that does not parse")
		return
	}
	if len(in.unknown) > 0 {
		r.paths.sendError(unrecognizedParams(in.unknown))
	}
	if !in.legal() { // §3.1
		r.malformed("a RE-CONFIG with an illegal combination of parameters")
		r.paths.sendError(violation("illegal combination of RE-CONFIG parameters"))
		return
	}
	if r.tooMuchForOnePacket(in.params) {
		r.unexpected("a RE-CONFIG beyond the requests that one packet may make")
		return
	}
	var answers answerChunk
	for i := 0; i < len(in.params) && r.state.up(); i++ {
		if p := &in.params[i]; p.kind == paramResponse {
			r.onResponse(p)
		} else {
			answers = append(answers, r.onRequest(p))
		}
	}
	if len(answers) > 0 && r.state.up() {
		r.sendAnswers(answers)
		r.receiver.acks.due, r.receiver.dataFrom = true, r.heardFrom
	}
	r.trimLater()
}

// progress collects what the layers below have left for it, and sets their gates.
func (r *reconfig) progress() {
	for request := r.receiver.takeDueReset(); request != nil && r.state.up(); request = r.receiver.takeDueReset() {
		r.completeDeferred(request)
	}
	if request := r.postponed; request != nil && !r.mustPostpone(request) {
		r.postponed = nil
		r.sendAnswers(answerChunk{r.onRequest(request)})
	}
	if r.peerTSNReset != nil && r.sender.idle() {
		r.completeTSNReset()
	}
	r.collectMarks()
	if q := r.current; q != nil && q.receipt && r.sender.spare.wantedFor != nil && r.sender.windowClosed() {
		r.dropReceipt(q) // the message ahead of it may never end
	}
	r.setGates()
	r.wantsToSend = r.wantsToSend || r.hasRequestDue()
}

func (r *reconfig) setGates() {
	// Our own SSN/TSN reset holds new messages once it is next in line.
	own := r.ownTSNReset
	resetting := own != nil && (r.current == own || (r.waiting.Len() > 0 && *r.waiting.At(0) == own))
	r.sender.setGate(sendGate{
		paused:       resetting || r.peerTSNReset != nil || r.state >= stateShutdownSent,
		resettingAll: r.resetAll != nil,
	})
	// Until that reset is answered, a TSN beyond a gap may already be of the new numbering.
	r.receiver.inOrderOnly = r.awaitsNewTSNs() && !r.quirks.guardsNewTSNs
}

// busy reports whether something is under way that may let more data out.
func (r *reconfig) busy() bool {
	return r.current != nil || r.ready.Len() > 0 || r.waiting.Len() > 0 || r.openings.held > 0 ||
		r.unseen.Len() > 0 || r.peerTSNReset != nil
}

func (r *reconfig) deadline() instant {
	at := r.retryAt.or(r.settleAt).or(r.openings.deadline())
	if r.unseen.Len() > 0 {
		at = at.or(r.unseen.At(0).at)
	}
	for _, p := range r.promised {
		at = at.or(p.deadline)
	}
	return at
}

func (r *reconfig) timeout() {
	r.openings.timeout()
	r.closeUnseen()
	r.checkPromises()
	if r.settleAt.due(r.now) {
		r.finish(&reconfigParam{result: resultPerformed}, nil)
	}
	if r.retryAt.due(r.now) {
		r.onRequestTimeout()
	}
}

// appendAnswers adds only our answers, for a packet that goes back the way a request came.
func (r *reconfig) appendAnswers(d draft) {
	for r.answers.Len() > 0 && reconfigSize(*r.answers.At(0)) <= d.room() {
		d.bytes = appendReconfig(d.bytes, r.answers.Pop()...)
	}
}

// appendChunks adds our answers and then our reset, so that the peer has the answer to its reset
// before it learns of ours.
func (r *reconfig) appendChunks(d draft) {
	if r.answers.Len() == 0 && !r.hasRequestDue() {
		return
	}
	q := r.prepare()
	var last answerChunk
	for r.answers.Len() > 0 {
		next := *r.answers.At(0)
		if reconfigSize(next) > d.room() {
			return
		}
		if r.answers.Pop(); q != nil && r.answers.Len() == 0 && len(next) == 1 {
			last = next // to share the request's chunk
		} else {
			d.bytes = appendReconfig(d.bytes, next...)
		}
	}
	if q == nil {
		return
	}

	params := append(r.answersAhead(q, last), r.nextCopy(q))
	if reconfigSize(params)+tlvHeaderSize*(len(params)/2)+receiptSize > d.room() && !d.empty() {
		if last != nil {
			d.bytes = appendReconfig(d.bytes, last...)
		}
		return
	}
	for len(params) > 0 {
		n := 2 - len(params)%2
		d.bytes, params = appendReconfig(d.bytes, params[:n]...), params[n:]
	}
	r.appendReceipt(d, q)
	r.sent()
}

// failAll ends the waits for every request, when the association has restarted.
func (r *reconfig) failAll(err error) {
	r.streams.each(func(g *generation) { g.failRequests(err) })
	for r.waiting.Len() > 0 {
		r.waiting.Pop().outcome.resolve(err)
	}
	for _, p := range r.promised {
		p.outcome.resolve(err)
	}
	for _, q := range []*request{r.current, r.resetAll} {
		if q != nil {
			q.outcome.resolve(err)
		}
	}
}

func (r *reconfig) trim() {
	r.ready.Trim()
	r.behindWindow.Trim()
	r.unseen.Trim()
	r.waiting.Trim()
	r.answers.Trim()
	r.openings.trim()
}
