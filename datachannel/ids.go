package datachannel

import (
	"maps"

	"github.com/sctp/sctp"
)

const (
	// firstSpan is how many ids, of both roles, are in rotation at first. Ids stay low because a
	// peer's tables may grow with the highest one. They rotate so that a late copy of an old reset
	// request seldom finds its id in use again: some peers would perform it twice.
	firstSpan = 256

	minSweepSize = 64
)

// idTable knows which ids have a channel, and picks ids for new ones. An id is busy until both of
// its directions are reset (RFC 8832 §6). The table finds that out by looking, so that no
// goroutine has to watch a channel, and looks seldom enough to cost a constant time for each open.
type idTable struct {
	role    Role
	streams map[uint16]*sctp.Stream // the latest on each id; may have ended
	sweepAt int                     // the size at which ended streams are forgotten
	span    int                     // ids below this are in rotation
	free    []uint16                // were free when last looked at
}

func newIDTable(role Role) idTable {
	return idTable{role: role, streams: map[uint16]*sctp.Stream{}, span: firstSpan}
}

// holder returns the stream that keeps the id busy, or nil.
func (t *idTable) holder(id uint16) *sctp.Stream {
	if s := t.streams[id]; s != nil && !isClosed(s.Done()) {
		return s
	}
	return nil
}

func (t *idTable) add(s *sctp.Stream) {
	holder := t.holder(s.StreamIdentifier())
	if isClosed(s.Done()) || (holder != nil && holder.State() == sctp.StreamStateOpen) {
		return // accepted late; the id may have a newer stream
	}
	if len(t.streams) >= t.sweepAt {
		maps.DeleteFunc(t.streams, func(_ uint16, old *sctp.Stream) bool { return isClosed(old.Done()) })
		t.sweepAt = 2*len(t.streams) + minSweepSize
	}
	t.streams[s.StreamIdentifier()] = s
}

// pick returns a free id of our role, below the count of streams that limit reports.
func (t *idTable) pick(limit func() int) (id uint16, ok bool) {
	for len(t.free) > 0 || t.refill(limit()) {
		id, t.free = t.free[0], t.free[1:]
		if t.holder(id) == nil {
			return id, true
		}
	}
	return 0, false
}

func (t *idTable) refill(limit int) bool {
	t.collect(0, min(t.span, limit))
	// With few ids to show for a scan, the next one would come too soon.
	for t.span < limit && len(t.free) <= t.span/64 {
		from := t.span
		t.span += t.span / 16
		t.collect(from, min(t.span, limit))
	}
	return len(t.free) > 0
}

func (t *idTable) collect(from, to int) {
	for n := from; n < to; n++ {
		if id := uint16(n); t.role.owns(id) && t.holder(id) == nil {
			t.free = append(t.free, id)
		}
	}
}

// anyClosing returns the stream on the lowest id of our role, below the count of streams, that is on
// its way to being free. It returns nil if there is none.
func (t *idTable) anyClosing(count int) *sctp.Stream {
	for id := int(t.role); id < count; id += 2 {
		if s := t.streams[uint16(id)]; s != nil && s.State() != sctp.StreamStateOpen {
			return s
		}
	}
	return nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
