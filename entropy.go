package sctp

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
)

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
