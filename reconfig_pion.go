package sctp

import (
	"slices"
	"time"
)

// pion/sctp reuses an id as soon as it has closed the stream and our reset has arrived. Whatever
// then comes about the old stream, it applies to the new one: "Performed" restarts its numbering,
// and a copy of our request closes it. This file keeps both from happening, as far as one end can.

// pionRTO is how long pion waits, by default, before it sends lost data again.
const pionRTO = time.Second

// successFor returns the result for a reset of these streams, which is about to be performed.
// "Nothing to do" is a success too, and pion acts on it in no way.
func (a *answerer) successFor(ids []streamID) reconfigResult {
	c := a.core
	mayBeReused := func(id streamID) bool {
		st := c.streams.oldest(id)
		return st != nil && st.out.closed()
	}
	if c.agreed.peer == peerPion && slices.ContainsFunc(ids, mayBeReused) {
		return resultNothingToDo
	}
	return resultPerformed
}

// onPionData takes data of an id's next generation for the answer to our reset of that id, which
// may have been lost. pion cannot send it before it has performed the request.
func (a *asker) onPionData(id streamID) {
	c, r := a.core, a.current
	if r == nil || !slices.Contains(r.streams, id) {
		return
	}
	st, waiting := c.streams.oldest(id), c.receiver.deferred.streams[id]
	if st != nil && st.out.closing != nil && (st.in.reset || (waiting != nil && len(waiting.held) > 0)) {
		performed := response(r.seq, resultPerformed)
		a.onResponse(&performed)
	}
}

// repeatDelay returns how much longer a request whose timer has run out should wait.
func (a *asker) repeatDelay(r *request) time.Duration {
	c := a.core
	switch {
	case c.agreed.peer != peerPion:
		return 0
	case c.sender.acked.Before(r.lastTSN): // the data would complete the reset just ahead of the copy
		return c.paths.current.rto()
	case r.awaitedData:
		r.awaitedData = false
		return 0
	case slices.ContainsFunc(r.resets, func(st *Stream) bool { return st.offered }):
		r.awaitedData = true // pion opened it and may have again, with data that is lost or held up
		return pionRTO
	}
	return 0
}
