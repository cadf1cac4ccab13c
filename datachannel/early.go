package datachannel

import (
	"math"
	"slices"
	"time"

	"github.com/sctp/sctp"
)

const (
	// earlyGrace is how long a stream with no channel waits for OpenNegotiated. The two ends cannot
	// make a negotiated channel at the same instant, and the first may send at once.
	earlyGrace = 10 * time.Second

	// maxEarlyStreams bounds a peer that sends on unused ids and closes them, over and over. It allows for every id.
	maxEarlyStreams = math.MaxUint16
)

// earlyTable holds the streams that the peer has begun without an OPEN. An id can have several,
// since the peer can close and reuse it without our application's help.
type earlyTable struct {
	byID    map[uint16][]earlyStream // oldest first
	count   int
	stopped bool
}

type earlyStream struct {
	stream *sctp.Stream
	expiry *time.Timer
}

// hold keeps s, if there is room, and calls expire once the grace has passed.
func (t *earlyTable) hold(s *sctp.Stream, expire func()) bool {
	if t.stopped || t.count == maxEarlyStreams {
		return false
	}
	id := s.StreamIdentifier()
	t.byID[id] = append(t.byID[id], earlyStream{s, time.AfterFunc(earlyGrace, expire)})
	t.count++
	return true
}

// take removes and returns the id's oldest stream, or nil.
func (t *earlyTable) take(id uint16) *sctp.Stream {
	if len(t.byID[id]) == 0 {
		return nil
	}
	s := t.byID[id][0].stream
	t.remove(s)
	return s
}

// remove reports whether s was held.
func (t *earlyTable) remove(s *sctp.Stream) bool {
	id := s.StreamIdentifier()
	held := t.byID[id]
	i := slices.IndexFunc(held, func(h earlyStream) bool { return h.stream == s })
	if i < 0 {
		return false
	}
	held[i].expiry.Stop()
	t.count--
	if t.byID[id] = slices.Delete(held, i, i+1); len(held) == 1 {
		delete(t.byID, id)
	}
	return true
}

// stop ends the timers for good. What is held can still be taken and read.
func (t *earlyTable) stop() {
	t.stopped = true
	for _, held := range t.byID {
		for _, h := range held {
			h.expiry.Stop()
		}
	}
}
