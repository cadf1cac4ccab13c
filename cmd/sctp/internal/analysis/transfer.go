package analysis

import (
	"encoding/binary"
	"slices"
	"time"
)

const (
	// maxJump is the farthest that a TSN may lie ahead of the highest seen.
	maxJump = 1 << 16
	// straysToRestart is how many TSNs in a row must be out of range to show that
	// the capture has a gap.
	straysToRestart = 8
)

// Transfer follows the data that one end sends. It numbers TSNs on a line that never wraps.
type Transfer struct {
	Chunks int // distinct ones
	Bytes  int64
	// Resent chunks were seen again; Late ones were first seen after a later one,
	// so were lost or overtaken on the way to where the trace was recorded.
	Resent, Late int
	Duplicates   int // as the receiver reported them
	Abandoned    int
	First, Last  time.Duration

	anchored  bool
	offset    uint32 // a TSN on the wire, less its place on the line
	base      int64  // the place of pending[0]
	pending   []sentChunk
	dropped   int // from the front of pending, since it was last copied
	acked     int64
	everAcked bool
	strays    int
	flight    int64
	lastSize  int
	waitStart time.Duration
	quota     *quota
}

type sentChunk struct {
	sentAt time.Duration
	// settled is zero while the chunk is in flight. Afterwards, it is how far on
	// the next one in flight may be, which spares each SACK a walk through its gaps.
	settled      uint32
	size         uint16
	seen, resent bool
}

type arrival uint8

const (
	inOrder arrival = iota
	late
	repeated
	stray
)

func (t *Transfer) next() int64 { return t.base + int64(len(t.pending)) }

func (t *Transfer) place(tsn uint32) int64 {
	return t.base + int64(int32(tsn-t.offset-uint32(t.base)))
}

func (t *Transfer) isNear(tsn uint32) bool {
	place := t.place(tsn)
	return t.anchored && place > t.base-maxChunks && place < t.next()+maxJump
}

// restart forgets what is in flight, and expects tsn next.
func (t *Transfer) restart(tsn uint32) {
	t.dropBefore(t.next())
	t.anchored, t.offset, t.strays, t.everAcked = true, tsn-uint32(t.base), 0, false
}

func (t *Transfer) addData(now time.Duration, d dataChunk) (int64, arrival) {
	if !t.isNear(d.tsn) {
		if t.strays++; t.anchored && t.Chunks > 0 && t.strays < straysToRestart {
			return 0, stray
		}
		t.restart(d.tsn)
	}
	t.strays = 0
	place, kind := t.place(d.tsn), late
	if place >= t.next() {
		kind = inOrder
		if !t.extendTo(place) {
			return 0, stray
		}
	}
	if place < t.base {
		t.Resent++
		return place, repeated
	}
	chunk := &t.pending[place-t.base]
	if chunk.seen {
		chunk.resent = true
		t.Resent++
		return place, repeated
	}

	chunk.seen, chunk.resent, chunk.sentAt, chunk.size = true, kind == late, now, uint16(d.size)
	if chunk.settled == 0 {
		if t.flight == 0 {
			t.waitStart = now
		}
		t.flight += int64(d.size)
	}
	if t.Chunks == 0 {
		t.First = now
	}
	if kind == late {
		t.Late++
	}
	t.Chunks++
	t.Bytes += int64(d.size)
	t.Last, t.lastSize = now, d.size
	return place, kind
}

// extendTo makes room for chunks up to place, if need be by forgetting the oldest.
func (t *Transfer) extendTo(place int64) bool {
	more := int(place + 1 - t.next())
	if !t.quota.take(more) {
		t.dropBefore(t.base + int64(max(more, len(t.pending)/2)))
		if more = int(place + 1 - t.next()); !t.quota.take(more) {
			return false
		}
	}
	t.pending = append(t.pending, make([]sentChunk, more)...)
	return true
}

func (t *Transfer) dropBefore(place int64) {
	if place <= t.base {
		return
	}
	t.settle(t.base, place, func(*sentChunk) {})
	n := int(min(place, t.next()) - t.base)
	t.quota.give(n)
	t.base, t.pending = place, t.pending[n:]
	if t.dropped += n; t.dropped > max(len(t.pending), 1024) {
		t.pending, t.dropped = append([]sentChunk(nil), t.pending...), 0
	}
}

// settle takes the chunks from one place up to another out of flight.
func (t *Transfer) settle(from, to int64, each func(*sentChunk)) {
	end := int(min(to, t.next()) - t.base)
	for i := int(max(from, t.base) - t.base); i < end; {
		chunk := &t.pending[i]
		step := int(chunk.settled)
		if step == 0 {
			step = 1
			t.flight -= int64(chunk.size)
			each(chunk)
		}
		chunk.settled = uint32(max(step, end-i))
		i += step
	}
}

type ackResult struct {
	latest, progress bool
	rtt              Moment
}

func (t *Transfer) addAck(now time.Duration, sack sackChunk) ackResult {
	if !t.anchored {
		t.restart(sack.cumulative + 1)
	}
	if !t.isNear(sack.cumulative) {
		return ackResult{}
	}
	t.Duplicates += sack.duplicates
	cumulative := t.place(sack.cumulative)
	if t.everAcked && cumulative < t.acked {
		return ackResult{}
	}
	t.acked, t.everAcked = cumulative, true

	// The round trip is that of the chunk sent last, unless it was sent twice (Karn's rule).
	var newest sentChunk
	ambiguous := false
	note := func(chunk *sentChunk) {
		ambiguous = ambiguous || chunk.resent
		if chunk.seen && chunk.sentAt >= newest.sentAt {
			newest = *chunk
		}
	}
	t.settle(t.base, cumulative+1, note)
	t.dropBefore(cumulative + 1)
	for gap := range slices.Chunk(sack.gaps, 4) {
		t.settle(cumulative+int64(binary.BigEndian.Uint16(gap)), cumulative+int64(binary.BigEndian.Uint16(gap[2:]))+1, note)
	}
	if newest.seen {
		t.waitStart = now
	}
	return ackResult{latest: true, progress: newest.seen, rtt: Moment{At: now - newest.sentAt, Known: newest.seen && !ambiguous}}
}

// abandon gives up the chunks up to tsn that have not been acknowledged (RFC 3758 §3.2).
func (t *Transfer) abandon(tsn uint32) {
	if !t.isNear(tsn) {
		return
	}
	end := t.place(tsn) + 1
	if end > t.next() && !t.extendTo(end-1) {
		return
	}
	t.settle(t.base, end, func(*sentChunk) { t.Abandoned++ })
}

// waited returns how long data has been in flight with none acknowledged.
func (t *Transfer) waited(now time.Duration) time.Duration {
	if t.flight == 0 {
		return 0
	}
	return now - t.waitStart
}

// RepairShare is the share of chunks that were sent again or came late.
func (t *Transfer) RepairShare() float64 {
	return float64(t.Resent+t.Late) / float64(max(t.Chunks+t.Resent, 1))
}
