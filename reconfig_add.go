package sctp

import (
	"fmt"
	"slices"
)

// addStreams asks for more streams (RFC 6525 §5.1.5, §5.1.6).
func (a *asker) addStreams(outgoing, incoming uint16) ([]*outcome, error) {
	streams := &a.core.streams
	if err := a.canAsk(paramAddOutgoing); err != nil && (outgoing > 0 || incoming == 0) {
		return nil, err
	}
	if err := a.canAsk(paramAddIncoming); err != nil && incoming > 0 {
		return nil, err
	}
	if streams.outCount+a.streamsToAdd()+int(outgoing) > maxStreams || streams.inCount+int(incoming) > maxStreams {
		return nil, fmt.Errorf("%w: %d outgoing and %d incoming streams exist, of at most %d",
			ErrInvalidStream, streams.outCount, streams.inCount, maxStreams)
	}
	var outcomes []*outcome
	if outgoing > 0 {
		outcomes = append(outcomes, a.enqueue(reconfigParam{kind: paramAddOutgoing, count: outgoing}).outcome)
	}
	if incoming > 0 {
		outcomes = append(outcomes, a.enqueue(reconfigParam{kind: paramAddIncoming, count: incoming}).outcome)
	}
	return outcomes, nil
}

// streamsToAdd returns the outgoing streams that have been asked for and not yet granted.
func (a *asker) streamsToAdd() int {
	total := 0
	count := func(r *request) {
		if r != nil && r.kind == paramAddOutgoing {
			total += int(r.count)
		}
	}
	count(a.current)
	for i := range a.waiting.Len() {
		count(*a.waiting.At(i))
	}
	return total
}

// finishAddStreams reports whether the outcome must wait for the peer's own request.
func (a *asker) finishAddStreams(r *request, err error) bool {
	c := a.core
	if err == nil && r.kind == paramAddIncoming {
		a.promised = append(a.promised, promise{r, c.now.add(silenceLimit)})
		return true
	}
	if err == nil { // H6
		c.streams.outCount += int(r.count)
	}
	c.emitStreamChange(err)
	return false
}

func (r *request) addsIncoming(count uint16) bool {
	return r != nil && r.kind == paramAddIncoming && r.count == count && r.sends > 0
}

func (a *asker) promiseOf(count uint16) int {
	return slices.IndexFunc(a.promised, func(p promise) bool { return p.addsIncoming(count) })
}

// expectsStreams reports whether we have asked the peer to add so many streams.
func (a *asker) expectsStreams(count uint16) bool {
	return a.promiseOf(count) >= 0 || a.current.addsIncoming(count)
}

// onStreamsAdded takes the peer's Add Outgoing request as the answer to our Add Incoming (§5.2.6).
func (a *asker) onStreamsAdded(count uint16) {
	if a.promiseOf(count) < 0 && a.current.addsIncoming(count) {
		implied := append(slices.Clip(a.implied), a.current.reconfigParam)
		a.takes.add(paramAddIncoming)
		a.finish(&reconfigParam{result: resultPerformed}, nil)
		a.implied = implied[max(len(implied)-maxImplied, 0):]
	}
	if i := a.promiseOf(count); i >= 0 {
		a.promised[i].outcome.resolve(nil)
		a.promised = slices.Delete(a.promised, i, i+1)
	}
}

const (
	maxImplied = 8
	// maxImpliedRepeats ends the attempt with a peer that finds fault with every sequence number.
	maxImpliedRepeats = 64
)

// repeatImplied sends again the requests that only seemed to be answered: the peer added streams
// for reasons of its own, lacks them, and so finds the next out of sequence.
func (a *asker) repeatImplied() {
	c := a.core
	for _, p := range a.implied {
		c.sendControl(c.paths.current.route, appendReconfig(nil, p))
	}
	a.current.uncounted = true
}

func (a *asker) checkPromises() {
	c, promised := a.core, a.promised
	a.promised = nil
	for _, p := range promised {
		if p.kind == paramIncomingReset && p.deadline.due(c.now) {
			// The peer's reset follows its backlog, however long that takes.
			p.deadline = c.receiver.lastData.add(promiseGrace)
		}
		if p.deadline.due(c.now) {
			a.breakPromise(p.request)
		} else {
			a.promised = append(a.promised, p)
		}
	}
}

// breakPromise fails a request that the peer accepted and never acted on.
func (a *asker) breakPromise(r *request) {
	err := fmt.Errorf("%w: the peer answered, but did not act", ErrRequestFailed)
	if r.kind == paramAddIncoming {
		a.core.emitStreamChange(err)
		r.outcome.resolve(err)
	} else if r.awaitsResets() && !a.askForTheRest(r) {
		if now := a.core.now; now < r.trustedUntil {
			a.promised = append(a.promised, promise{r, now.add(promiseGrace)})
			return
		}
		a.finishIncomingReset(r, nil, err)
	}
}
