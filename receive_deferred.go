package sctp

import (
	"slices"

	"github.com/sctp/sctp/queue"
)

// maxDeferredStreams bounds the stream ids in resets that wait for data. A peer that keeps to one
// request at a time has at most one reset waiting; pion may have one for every stream.
const maxDeferredStreams = 1 << 15

// deferredResets holds the peer's resets that arrived ahead of the data before them, and the data
// that follows them (RFC 6525 §5.2.2 E2). All is kept in order of TSN, so that a reset which completes
// touches only the chunks that it releases.
type deferredResets struct {
	requests tsnHeap[*reconfigParam]
	named    int
	streams  map[streamID]*deferredStream
	// all is the reset that names no stream, if there is one, and afterAll the data that it holds.
	all      *reconfigParam
	afterAll tsnHeap[*dataChunk]
	heldCost int
}

type deferredStream struct {
	resets tsnHeap[struct{}] // the last TSNs of those that name the stream
	held   tsnHeap[*dataChunk]
	// early says that the next generation's data came before the reset, beginning with earlyFrom.
	early     bool
	earlyFrom tsn
}

func (s *deferredStream) blocks(t tsn) bool {
	return (len(s.resets.entries) > 0 && s.resets.first().Before(t)) || (s.early && !t.Before(s.earlyFrom))
}

// heldChunkCost is a held chunk's record, on top of its payload.
const heldChunkCost = 64

func heldCost(data *dataChunk) int { return queue.Cost(len(data.payload)) + heldChunkCost }

func (d *deferredResets) stream(id streamID) *deferredStream {
	if d.streams[id] == nil {
		d.streams = added(d.streams, id, new(deferredStream))
	}
	return d.streams[id]
}

func (d *deferredResets) hasRoomFor(request *reconfigParam) bool {
	if len(request.streams) == 0 {
		return d.all == nil
	}
	return d.named+len(request.streams) <= maxDeferredStreams
}

func (d *deferredResets) add(request *reconfigParam) {
	d.requests.push(request.lastTSN, request)
	if d.named += len(request.streams); len(request.streams) == 0 {
		d.all = request
	}
	for _, id := range request.streams {
		d.stream(id).resets.push(request.lastTSN, struct{}{})
	}
}

// hold keeps a copy of a chunk that belongs after a reset which has not happened yet, and reports
// whether it did.
func (d *deferredResets) hold(data *dataChunk) bool {
	var heap *tsnHeap[*dataChunk]
	switch {
	case d.all != nil && d.all.lastTSN.Before(data.tsn):
		heap = &d.afterAll
	case d.streams != nil && d.streams[data.stream] != nil && d.streams[data.stream].blocks(data.tsn):
		heap = &d.streams[data.stream].held
	default:
		return false
	}
	held := *data
	held.payload = slices.Clone(data.payload)
	heap.push(held.tsn, &held)
	d.heldCost += heldCost(data)
	return true
}

// holdEarly holds a chunk, and all after it on its stream, for a reset that has yet to arrive.
func (d *deferredResets) holdEarly(data *dataChunk) {
	s := d.stream(data.stream)
	s.early, s.earlyFrom = true, data.tsn
	d.hold(data)
}

// takeDueReset returns a deferred reset whose data has all arrived, or nil.
func (r *receiver) takeDueReset() *reconfigParam {
	d := &r.deferred
	if len(d.requests.entries) == 0 || r.received.Cumulative().Before(d.requests.first()) {
		return nil
	}
	request := d.requests.pop()
	if d.named -= len(request.streams); d.all == request {
		d.all = nil
	}
	for _, id := range request.streams {
		d.streams[id].resets.pop()
	}
	return request
}

// releaseStream delivers what waited for the reset of a stream that has just been performed (E4).
func (r *receiver) releaseStream(id streamID) {
	d := &r.deferred
	s := d.streams[id]
	if s == nil {
		return
	}
	for s.early = false; len(s.held.entries) > 0 && !s.blocks(s.held.first()); {
		r.release(s.held.pop())
	}
	if len(s.resets.entries) == 0 && len(s.held.entries) == 0 {
		if delete(d.streams, id); len(d.streams) == 0 {
			d.streams = nil
		}
	}
}

// releaseAll is releaseStream for a reset of all streams.
func (r *receiver) releaseAll() {
	for d := &r.deferred; d.all == nil && len(d.afterAll.entries) > 0; {
		r.release(d.afterAll.pop())
	}
}

func (r *receiver) release(data *dataChunk) {
	if r.deferred.heldCost -= heldCost(data); r.state.up() {
		r.deliver(data, !r.received.Cumulative().Before(data.tsn))
	}
}

// tsnHeap gives out its values in order of TSN, and those with equal TSNs in order of arrival.
type tsnHeap[T any] struct {
	entries []tsnEntry[T]
	pushed  uint32
}

type tsnEntry[T any] struct {
	value   T
	tsn     tsn
	arrival uint32
}

func (h *tsnHeap[T]) first() tsn { return h.entries[0].tsn }

func (h *tsnHeap[T]) push(t tsn, value T) {
	h.pushed++
	h.entries = append(h.entries, tsnEntry[T]{value, t, h.pushed})
	for i := len(h.entries) - 1; i > 0 && h.sift(i, (i-1)/2); {
		i = (i - 1) / 2
	}
}

func (h *tsnHeap[T]) pop() T {
	value, last := h.entries[0].value, len(h.entries)-1
	h.entries[0], h.entries[last] = h.entries[last], tsnEntry[T]{}
	if h.entries = h.entries[:last]; last == 0 {
		h.entries = nil
	}
	for parent, child := 0, 1; child < last; parent, child = child, 2*child+1 {
		if child+1 < last && h.before(child+1, child) {
			child++
		}
		if !h.sift(child, parent) {
			break
		}
	}
	return value
}

func (h *tsnHeap[T]) before(i, j int) bool {
	a, b := &h.entries[i], &h.entries[j]
	return a.tsn.Before(b.tsn) || (a.tsn == b.tsn && int32(a.arrival-b.arrival) < 0)
}

// sift swaps a child with its parent if it belongs before it, and reports whether it did.
func (h *tsnHeap[T]) sift(child, parent int) bool {
	swap := h.before(child, parent)
	if swap {
		h.entries[child], h.entries[parent] = h.entries[parent], h.entries[child]
	}
	return swap
}
