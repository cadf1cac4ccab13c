package sctp

import (
	"maps"
	"slices"

	"github.com/sctp/sctp/queue"
)

// maxDeferredStreams bounds the stream ids in resets that wait for data. A peer that keeps to one
// request at a time has at most one reset waiting; pion may have one for every stream.
const maxDeferredStreams = 1 << 15

// deferredResets holds the peer's resets that arrived ahead of the data before them, and the data
// that follows them (RFC 6525 §5.2.2 E2).
type deferredResets struct {
	requests []*reconfigParam // by last TSN
	named    int
	all      *reconfigParam // the one that names no stream, if any
	streams  map[streamID]*deferredStream
	heldCost int
}

type deferredStream struct {
	// lastTSNs are those of the resets that name the stream, earliest first.
	lastTSNs []tsn
	// earlyFrom is where the next generation is taken to begin, when its data came before the reset.
	earlyFrom tsn
	early     bool
	held      []dataChunk
}

// heldChunkCost is a held chunk's record, on top of its payload.
const heldChunkCost = 64

func compareTSNs(a, b tsn) int { return int(int32(a - b)) }

func (d *deferredResets) stream(id streamID) *deferredStream {
	if d.streams[id] == nil {
		if d.streams == nil {
			d.streams = map[streamID]*deferredStream{}
		}
		d.streams[id] = new(deferredStream)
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
	at, _ := slices.BinarySearchFunc(d.requests, request.lastTSN+1, func(r *reconfigParam, t tsn) int {
		return compareTSNs(r.lastTSN, t)
	})
	d.requests = slices.Insert(d.requests, at, request)
	if d.named += len(request.streams); len(request.streams) == 0 {
		d.all = request
	}
	for _, id := range request.streams {
		s := d.stream(id)
		at, _ := slices.BinarySearchFunc(s.lastTSNs, request.lastTSN, compareTSNs)
		s.lastTSNs = slices.Insert(s.lastTSNs, at, request.lastTSN)
	}
}

func (d *deferredResets) removeFirst() *reconfigParam {
	request := d.requests[0]
	if d.requests = d.requests[1:]; len(d.requests) == 0 {
		d.requests = nil
	}
	if d.named -= len(request.streams); d.all == request {
		d.all = nil
	}
	for _, id := range request.streams {
		d.streams[id].lastTSNs = d.streams[id].lastTSNs[1:]
	}
	return request
}

// blocks reports whether a chunk belongs after a reset that has not happened yet.
func (d *deferredResets) blocks(data *dataChunk) bool {
	if d.all != nil && d.all.lastTSN.Before(data.tsn) {
		return true
	}
	if len(d.streams) == 0 {
		return false
	}
	s := d.streams[data.stream]
	return s != nil && ((len(s.lastTSNs) > 0 && s.lastTSNs[0].Before(data.tsn)) || (s.early && s.earlyFrom.Before(data.tsn)))
}

func (d *deferredResets) hold(data *dataChunk) {
	s, held := d.stream(data.stream), *data
	held.payload = slices.Clone(data.payload)
	s.held = append(s.held, held)
	d.heldCost += queue.Cost(len(data.payload)) + heldChunkCost
}

// holdEarly holds a chunk, and all after it on its stream, for a reset that has yet to arrive.
func (d *deferredResets) holdEarly(data *dataChunk) {
	s := d.stream(data.stream)
	s.early, s.earlyFrom = true, data.tsn
	d.hold(data)
}

// completeResets performs the deferred resets whose data has all arrived.
func (r *receiver) completeResets() {
	d := &r.deferred
	for len(d.requests) > 0 && r.core.state.up() && !r.received.Cumulative().Before(d.requests[0].lastTSN) {
		r.core.answerer.completeDeferred(d.removeFirst())
	}
}

// releaseHeld delivers what waited for a reset of these streams, or of all (E4).
func (r *receiver) releaseHeld(ids []streamID) {
	d := &r.deferred
	if len(ids) == 0 {
		ids = slices.Sorted(maps.Keys(d.streams))
	}
	for _, id := range ids {
		s := d.streams[id]
		if s == nil {
			continue
		}
		held := s.held
		if s.held, s.early = nil, false; len(s.lastTSNs) == 0 {
			delete(d.streams, id)
		}
		slices.SortFunc(held, func(a, b dataChunk) int { return compareTSNs(a.tsn, b.tsn) })
		for i := range held {
			if d.heldCost -= queue.Cost(len(held[i].payload)) + heldChunkCost; r.core.state.up() {
				r.deliver(&held[i], !r.received.Cumulative().Before(held[i].tsn))
			}
		}
	}
	if len(d.streams) == 0 {
		d.streams = nil
	}
}
