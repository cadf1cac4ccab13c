package sctp

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
	"time"
)

// The time and the randomness that an association runs on. A test can replace both.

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

// entropy is the system's randomness, or in a simulation a seeded stand-in.
type entropy struct{ seeded *rand.PCG }

func (e entropy) fill(b []byte) {
	if e.seeded == nil {
		_, _ = cryptorand.Read(b) // documented never to fail
		return
	}
	for i := range b {
		b[i] = byte(e.seeded.Uint64())
	}
}

func (e entropy) uint64() uint64 {
	var b [8]byte
	e.fill(b[:])
	return be.Uint64(b[:])
}

// tag returns a verification tag, which is never zero (RFC 9260 §5.3.1).
func (e entropy) tag() tag {
	for {
		if t := tag(e.uint64()); t != 0 {
			return t
		}
	}
}

// fork returns a source that another goroutine can use.
func (e entropy) fork() entropy {
	if e.seeded == nil {
		return e
	}
	return entropy{rand.NewPCG(e.seeded.Uint64(), 0)}
}
