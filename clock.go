package sctp

import "time"

// instant is a time on an association's clock. As a deadline, zero means none.
type instant time.Duration

func (t instant) add(d time.Duration) instant   { return t + instant(d) }
func (t instant) since(u instant) time.Duration { return time.Duration(t - u) }
func (t instant) duration() time.Duration       { return time.Duration(t) }
func (t instant) due(now instant) bool          { return t != 0 && t <= now }

// or returns the earlier of two deadlines.
func (t instant) or(u instant) instant {
	if t == 0 || (u != 0 && u < t) {
		return u
	}
	return t
}

// clock reads instants, none of which is zero.
type clock struct{ start time.Time }

func newClock() clock        { return clock{time.Now().Add(-time.Second)} }
func (c clock) now() instant { return instant(time.Since(c.start)) }
