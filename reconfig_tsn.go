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

func (a *asker) resetAssociation() (*outcome, error) {
	c := a.core
	if err := a.canAsk(paramTSNReset); err != nil {
		return nil, err
	}
	if a.tsnReset != nil || (a.tsnResetAt != 0 && c.now.since(a.tsnResetAt) < tsnResetInterval) {
		return nil, fmt.Errorf("%w: one association reset is allowed in %v", ErrRequestFailed, tsnResetInterval)
	}
	a.tsnReset = a.enqueue(reconfigParam{kind: paramTSNReset})
	return a.tsnReset.outcome, nil
}

// resettingTSN reports whether our own reset holds new messages. It does once it is next in line.
func (a *asker) resettingTSN() bool {
	return a.tsnReset != nil && (a.current == a.tsnReset || (a.waiting.Len() > 0 && *a.waiting.At(0) == a.tsnReset))
}

func (a *asker) awaitsNewTSNs() bool { return a.tsnReset != nil && a.current == a.tsnReset }

// finishTSNReset follows H5.
func (a *asker) finishTSNReset(r *request, answer *reconfigParam, err error) error {
	c := a.core
	a.tsnReset = nil
	defer c.sender.resume()
	switch {
	// The peer's own reset has done the same. An answer with a TSN far from the present one is
	// from before that reset, which has replaced it.
	case r.overtaken && (err != nil || answer == nil || answer.senderNext-c.receiver.received.Cumulative() >= halfTSNSpace/2):
		return nil
	case err == nil && answer.hasTSNs && c.sender.chunks.Len() == 0:
		c.renumberAll(answer.receiverNext, answer.senderNext)
		return nil
	case err == nil:
		err = fmt.Errorf("%w: the peer did not reset the association", ErrRequestFailed)
	}
	c.emit(AssociationResetEvent{uint32(c.sender.next), uint32(c.receiver.received.Cumulative() + 1), err})
	return err
}

func (a *answerer) onTSNReset(answer *reconfigParam) reconfigResult {
	c := a.core
	switch {
	case !c.policy.AssociationReset:
		return resultDenied
	// When both ends ask at once, the two answers would disagree. The end with the lower tag gives way.
	case len(a.deferred) > 0, c.asker.awaitsNewTSNs() && c.agreed.localTag >= c.agreed.header.tag:
		return resultBusy
	case c.sender.idle():
		a.performTSNReset(answer)
		return resultPerformed
	}
	a.tsnReset = answer
	c.sender.unblock()
	return resultInProgress
}

// progress performs a waiting SSN/TSN reset once our data has drained.
func (a *answerer) progress() {
	if answer := a.tsnReset; answer != nil && a.core.sender.idle() {
		a.tsnReset = nil
		a.performTSNReset(answer)
		a.send(answerChunk{*answer})
		a.core.sender.resume()
	}
}

func (a *answerer) performTSNReset(answer *reconfigParam) {
	c := a.core
	answer.result, answer.hasTSNs = resultPerformed, true
	answer.receiverNext = c.receiver.received.Cumulative() + 1 + halfTSNSpace // G1
	answer.senderNext = c.sender.next                                         // G2
	c.renumberAll(answer.senderNext, answer.receiverNext)
	// Our TSNs carry on, so without the answer the peer would take new messages for old ones.
	a.tsnGuard = answer
	if own := c.asker.tsnReset; own != nil {
		own.overtaken = true
	}
}

func (c *core) renumberAll(local, remote tsn) {
	c.sender.renumber(local)
	c.receiver.renumber(remote)
	c.answerer.lastReset, c.asker.justReset = nil, nil
	c.streams.each(func(st *Stream) { // G5
		st.out.renumber(c.streams.firstMID())
		c.streams.renumberInbound(st)
	})
	c.receiver.completeResets()
	c.emit(AssociationResetEvent{LocalTSN: uint32(local), RemoteTSN: uint32(remote)})
}
