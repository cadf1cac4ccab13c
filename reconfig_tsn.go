package sctp

import (
	"fmt"
	"time"
)

// The SSN/TSN reset (RFC 6525 §5.1.4, §5.2.4). The RFC lets both ends drop what is in flight. Here
// each first waits until its data has been acknowledged, so that no message is lost.

const (
	tsnResetInterval = 30 * time.Second
	halfTSNSpace     = 1 << 31
)

func (r *reconfig) resetAssociation() ([]*outcome, error) {
	if err := r.canAsk(paramTSNReset); err != nil {
		return nil, err
	}
	if r.ownTSNReset != nil || (r.tsnResetAt != 0 && r.now.since(r.tsnResetAt) < tsnResetInterval) {
		return nil, fmt.Errorf("%w: one association reset is allowed in %v", ErrRequestFailed, tsnResetInterval)
	}
	r.ownTSNReset = r.enqueue(reconfigParam{kind: paramTSNReset})
	return []*outcome{r.ownTSNReset.outcome}, nil
}

func (r *reconfig) awaitsNewTSNs() bool { return r.ownTSNReset != nil && r.current == r.ownTSNReset }

// finishTSNReset follows H5.
func (r *reconfig) finishTSNReset(q *request, answer *reconfigParam, err error) error {
	r.ownTSNReset = nil
	cumulative := r.receiver.received.Cumulative()
	switch {
	// The peer's own reset has done the same. An answer with a TSN far from the present one is
	// from before that reset, which has replaced it.
	case q.overtaken && (err != nil || answer == nil || answer.senderNext-cumulative >= halfTSNSpace/2):
		return nil //nolint:nilerr // whatever became of our request, the TSNs are new
	case err == nil && answer.hasTSNs && r.sender.chunks.Len() == 0:
		r.renumberAll(answer.receiverNext, answer.senderNext)
		return nil
	case err == nil:
		err = fmt.Errorf("%w: the peer did not reset the association", ErrRequestFailed)
	}
	r.emit(AssociationResetEvent{uint32(r.sender.next), uint32(cumulative + 1), err})
	return err
}

func (r *reconfig) onTSNReset(answer *reconfigParam) reconfigResult {
	switch {
	case !r.policy.AssociationReset:
		return resultDenied
	// When both ends ask at once, the two answers would disagree. The end with the lower tag gives way.
	case len(r.deferred) > 0, r.awaitsNewTSNs() && r.agreed.localTag >= r.agreed.header.tag:
		return resultBusy
	case r.sender.idle():
		r.performTSNReset(answer)
		return resultPerformed
	}
	r.peerTSNReset = answer
	return resultInProgress
}

// completeTSNReset performs the peer's reset once our data has drained, and says so unasked.
func (r *reconfig) completeTSNReset() {
	answer := r.peerTSNReset
	r.peerTSNReset = nil
	r.performTSNReset(answer)
	r.sendAnswers(answerChunk{*answer})
}

func (r *reconfig) performTSNReset(answer *reconfigParam) {
	answer.result, answer.hasTSNs = resultPerformed, true
	answer.receiverNext = r.receiver.received.Cumulative() + 1 + halfTSNSpace // G1
	answer.senderNext = r.sender.next                                         // G2
	r.renumberAll(answer.senderNext, answer.receiverNext)
	r.streams.guards.newTSNs = answer
	if r.ownTSNReset != nil {
		r.ownTSNReset.overtaken = true
	}
}

func (r *reconfig) renumberAll(local, remote tsn) {
	r.sender.renumber(local)
	r.receiver.renumber(remote)
	r.justReset = nil
	for _, g := range r.streams.members(setWritten) { // G5
		g.out.renumber(r.streams.firstMID())
		r.streams.refile(g)
	}
	for _, g := range r.streams.members(setHeard) {
		r.receiver.renumberStream(g)
	}
	r.emit(AssociationResetEvent{LocalTSN: uint32(local), RemoteTSN: uint32(remote)})
}
