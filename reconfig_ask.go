package sctp

import (
	"cmp"
	"time"

	"github.com/sctp/sctp/queue"
)

const (
	// maxIgnored is how often a peer that answers heartbeats may ignore one of the rarer requests
	// before it counts as lacking them. Closes wait meanwhile.
	maxIgnored = 8
	// maxWaitingRequests bounds the requests that the peer can make us queue.
	maxWaitingRequests = 64
)

// request is a RE-CONFIG request of ours.
type request struct {
	reconfigParam
	resets  []*Stream // the streams that a reset covers
	outcome *outcome
	// trustedUntil is how long to wait for the peer's own reset, once it has said "Performed".
	trustedUntil instant
	followsUp    bool // an earlier Incoming Reset
	sentOn       *path

	sends, ignored int
	// deferred says that the peer answered "In progress", and uncounted that this was the latest news.
	deferred, uncounted bool
	// ignoredSend is the latest of the sends that ignored counts.
	ignoredSend int
	// hurried says that the request has been repeated since its data was acknowledged.
	hurried, overtaken bool
	awaitedData        bool // since the last send
}

// asker makes our RE-CONFIG requests, one at a time (RFC 6525 §5.1). This file sends them and takes
// their answers; reconfig_reset.go, reconfig_add.go and reconfig_tsn.go know the kinds.
type asker struct {
	core    *core
	next    requestSeq
	current *request
	due     bool
	retryAt instant
	// settleAt delays the success of a request that pion may yet get a second copy of.
	settleAt instant

	// ready has the streams whose queues have reached a reset, and waiting all other requests.
	ready   queue.Ring[*Stream]
	waiting queue.Ring[*request]
	// lastKind lets the two take turns.
	lastKind paramType
	// emptyAnswers counts our resets of streams that only the peer's reset made.
	emptyAnswers uint8
	openings     openings

	// givenUp is the first of the latest requests that were never answered. The peer may not have counted it.
	givenUp *request
	// implied has the latest requests for which the peer's own were the only answer.
	implied []reconfigParam
	// takes and lacks record what the peer has shown of the requests beyond Outgoing Reset. It may
	// know some and not others: draft-stewart-sctpstrrst-05 has no Add Incoming Streams.
	takes, lacks requestKinds

	// resetAll is a reset of all streams, and unreached the streams that it still waits for.
	resetAll      *request
	unreached     int
	justReset     []streamID // in order; empty but not nil for all
	askedIncoming *request
	promised      []promise
	tsnReset      *request
	tsnResetAt    instant
}

// requestKinds is a set of RE-CONFIG parameter types.
type requestKinds uint8

func (s requestKinds) has(kind paramType) bool { return s&(1<<(kind-paramOutgoingReset)) != 0 }
func (s *requestKinds) add(kind paramType)     { *s |= 1 << (kind - paramOutgoingReset) }

// promise is a request that the peer accepted, and must now follow with one of its own.
type promise struct {
	*request
	deadline instant
}

func (a *asker) busy() bool {
	return a.current != nil || a.ready.Len() > 0 || a.waiting.Len() > 0 || a.openings.held > 0
}

func (a *asker) backlogged() bool { return a.waiting.Len() >= maxWaitingRequests }

func (a *asker) wantsToSend() bool {
	if a.core.state >= stateShutdownAckSent {
		return false
	}
	if a.current != nil {
		return a.due && !a.mustNotBeDeferred(a.current)
	}
	// An SSN/TSN reset by the peer would void the last TSN in a request made now.
	return a.core.answerer.tsnReset == nil && (a.ready.Len() > 0 || a.nextWaitingCanGo())
}

// mustNotBeDeferred reports whether a reset has to wait until its data is acknowledged. usrsctp
// never completes a deferred reset if FORWARD-TSN or a fragment of a large message fills the gap.
func (a *asker) mustNotBeDeferred(r *request) bool {
	c := a.core
	return c.agreed.peer == peerUsrsctp && r.kind == paramOutgoingReset && c.sender.acked.Before(r.lastTSN)
}

func (a *asker) nextWaitingCanGo() bool {
	return a.waiting.Len() > 0 && (*a.waiting.At(0) != a.tsnReset || a.core.sender.idle())
}

// canAsk returns why a request other than Outgoing Reset would be in vain.
func (a *asker) canAsk(kind paramType) error {
	switch peer := a.core.agreed.peer; {
	case !a.core.agreed.reconfig:
		return errNoReconfig
	case peer == peerDcSCTP || peer == peerPion:
		return errOnlyOutgoingReset
	case a.lacks.has(kind):
		return errRequestIgnored
	}
	return nil
}

var (
	errOnlyOutgoingReset = unsupported("the peer takes no reconfiguration request but the reset of outgoing streams")
	errRequestIgnored    = unsupported("the peer ignores this kind of reconfiguration request")
)

func (a *asker) enqueue(p reconfigParam) *request {
	r := &request{reconfigParam: p, outcome: newOutcome()}
	a.waiting.Push(r)
	a.core.wantsToSend = true
	return r
}

// prepare returns the Outgoing Reset that is due, if any. Other requests go in a packet of their own.
func (a *asker) prepare() *request {
	for a.wantsToSend() {
		switch {
		case a.current == nil:
			a.begin()
		case a.current.kind == paramOutgoingReset:
			return a.current
		default:
			c := a.core
			var chunks []byte
			// The peer must take up the numbers of one SSN/TSN reset before it works out the next.
			if guard := c.answerer.tsnGuard; guard != nil && a.current.kind == paramTSNReset {
				chunks = appendReconfig(nil, *guard)
			}
			c.sendControl(c.paths.current.route, appendReconfig(chunks, a.current.reconfigParam))
			a.sent()
		}
	}
	return nil
}

func (a *asker) begin() {
	c := a.core
	var r *request
	// A reset of all streams goes after the single ones, or it would reset those twice.
	if a.ready.Len() > 0 && (a.lastKind != paramOutgoingReset || !a.nextWaitingCanGo() || *a.waiting.At(0) == a.resetAll) {
		r = a.batchReady()
	} else if r = a.waiting.Pop(); !a.stillNeeded(r) {
		return
	}
	r.seq = a.next // A2
	a.next++
	a.current, a.due, a.lastKind = r, true, r.kind
	switch r.kind {
	case paramOutgoingReset:
		r.lastTSN, r.answers = c.sender.next-1, c.answerer.expected-1 // A3, A4
		c.sender.forward.fence, c.sender.forward.fenced = r.lastTSN, true
	case paramTSNReset:
		a.tsnResetAt = c.now
	default:
	}
}

func (a *asker) sent() {
	a.due, a.retryAt = false, a.core.now.add(a.core.paths.current.rto())
	a.current.sends++
	a.current.sentOn = a.core.paths.current
}

// repeat sends the open request again without waiting for its timer.
func (a *asker) repeat() {
	if a.current != nil && a.settleAt == 0 {
		a.due = true
	}
}

// onAcked asks again as soon as the data that a deferred reset waited for has arrived. dcSCTP gives
// its final answer only then. pion gives it unasked, and would perform a copy a second time.
func (a *asker) onAcked() {
	c, r := a.core, a.current
	if r != nil && r.kind == paramOutgoingReset && r.deferred && !r.hurried && !c.sender.acked.Before(r.lastTSN) &&
		c.agreed.peer != peerPion && c.agreed.peer != peerSelf {
		r.hurried = true
		a.repeat()
	}
}

func (a *asker) deadline() instant {
	at := a.retryAt.or(a.settleAt).or(a.openings.deadline())
	for _, p := range a.promised {
		at = at.or(p.deadline)
	}
	return at
}

func (a *asker) timeout() {
	c, r := a.core, a.current
	a.openings.timeout(c)
	a.checkPromises()
	if a.settleAt.due(c.now) {
		a.finish(&reconfigParam{result: resultPerformed}, nil)
	}
	if !a.retryAt.due(c.now) {
		return
	}
	if a.retryAt = 0; c.state >= stateShutdownAckSent {
		return
	}
	if delay := a.repeatDelay(r); delay > 0 {
		a.retryAt = c.now.add(delay)
		return
	}
	if !r.uncounted && !c.paths.orCurrent(r.sentOn).timedOut(true) { // §5.1.1, H2
		return
	}
	p := c.paths.current
	r.uncounted, a.due, a.retryAt = false, true, c.now.add(p.rto())
	if a.inDoubt(r) {
		p.sendHeartbeat()
	}
}

// inDoubt reports whether silence may mean that the peer ignores this kind of request.
func (a *asker) inDoubt(r *request) bool {
	peer := a.core.agreed.peer
	return r != nil && r.kind != paramOutgoingReset && r.sends > 0 && !a.takes.has(r.kind) && peer != peerSelf && peer != peerUsrsctp
}

func (a *asker) onPeerAlive() {
	if r := a.current; a.inDoubt(r) && r.ignoredSend != r.sends {
		if r.ignored, r.ignoredSend = r.ignored+1, r.sends; r.ignored >= maxIgnored {
			a.givenUp = cmp.Or(a.givenUp, r)
			a.lacks.add(r.kind)
			a.finish(nil, errRequestIgnored)
		}
	}
}

// onResponse follows §5.2.7.
func (a *asker) onResponse(answer *reconfigParam) {
	c, r := a.core, a.current
	if r == nil || answer.seq != r.seq || r.sends == 0 || a.settleAt != 0 { // H1
		return
	}
	c.paths.heard()
	if len(c.paths.all) == 1 && c.paths.current.state != PathUnconfirmed { // which only a probe confirms
		c.paths.current.answered()
	}
	a.takes.add(r.kind)
	p := c.paths.current
	if r.sends == 1 { // no sample, since the peer may have waited for data; but the RTO was long enough
		c.paths.orCurrent(r.sentOn).rtt.backoffs = 0
	}
	switch {
	case answer.result == resultInProgress: // H2
		r.deferred, r.uncounted, a.retryAt = true, true, c.now.add(p.rto())
		a.onAcked()
	case answer.result == resultBadSequence && a.implied != nil && r.sends < maxImpliedRepeats:
		a.repeatImplied()
	case answer.result == resultBadSequence && a.givenUp != nil:
		// The peer did not count the request that it ignored, and still expects its number.
		r.seq, a.next, a.givenUp, a.due = a.givenUp.seq, a.givenUp.seq+1, nil, true
	case answer.result.success() && r.sends > 1 && c.agreed.peer == peerPion:
		a.due, a.retryAt, a.settleAt = false, 0, c.now.add(p.rtt.smoothed+4*p.rtt.variation+time.Millisecond)
	default:
		a.finish(answer, answer.result.err())
	}
}

// finish ends the open request. answer is nil if none came.
func (a *asker) finish(answer *reconfigParam, err error) {
	r := a.current
	a.current, a.due, a.retryAt, a.settleAt = nil, false, 0, 0
	if answer != nil {
		a.givenUp, a.implied = nil, nil
	}
	a.conclude(r, answer, err)
}

func (a *asker) conclude(r *request, answer *reconfigParam, err error) {
	switch r.kind {
	case paramOutgoingReset:
		a.finishOutgoingReset(r, err)
	case paramIncomingReset:
		a.finishIncomingReset(r, answer, err)
	case paramTSNReset:
		err = a.finishTSNReset(r, answer, err)
	default:
		if a.finishAddStreams(r, err) {
			return
		}
	}
	r.outcome.resolve(err)
}

// onUnsupported handles a peer that announced RE-CONFIG, and then reports it as unknown.
func (a *asker) onUnsupported() {
	if a.current != nil && a.current.sends > 0 {
		a.finish(nil, errNoReconfig)
	}
}

// failAll ends the requests of an association that has restarted.
func (a *asker) failAll(err error) {
	for a.waiting.Len() > 0 {
		a.waiting.Pop().outcome.resolve(err)
	}
	for _, p := range a.promised {
		p.outcome.resolve(err)
	}
	for _, r := range []*request{a.current, a.resetAll} {
		if r != nil {
			r.outcome.resolve(err)
		}
	}
}

func (a *asker) trim() {
	a.ready.Trim()
	a.waiting.Trim()
	a.openings.trim()
	a.core.answerer.queue.Trim()
}
