package queue

import "math/bits"

// MaxAhead is how far past the cumulative TSN a Received set reaches: as far as a SACK can say.
const MaxAhead = 1<<16 - 1

const bitmapWords = (MaxAhead + 1) / 64

// Received is the set of TSNs that have arrived: all up to the cumulative TSN, and some beyond.
type Received struct {
	cumulative, highest TSN
	beyond              *[bitmapWords]uint64 // by TSN modulo its size; made at the first gap
}

// Reset makes the set hold exactly the TSNs up to cumulative.
func (r *Received) Reset(cumulative TSN) { *r = Received{cumulative: cumulative, highest: cumulative} }

// Cumulative returns the last TSN before the first missing one.
func (r *Received) Cumulative() TSN { return r.cumulative }

// Highest returns the highest TSN in the set.
func (r *Received) Highest() TSN { return r.highest }

// HasGaps reports whether a TSN below the highest is missing.
func (r *Received) HasGaps() bool { return r.highest != r.cumulative }

// Has reports whether t is in the set.
func (r *Received) Has(t TSN) bool {
	if !r.cumulative.Before(t) {
		return true
	}
	return t-r.cumulative <= r.highest-r.cumulative && *r.word(t)>>(t%64)&1 != 0
}

// Add puts in a missing TSN, which must be at most MaxAhead past the cumulative one.
func (r *Received) Add(t TSN) {
	if t == r.cumulative+1 && !r.HasGaps() {
		r.cumulative, r.highest = t, t
		return
	}
	if r.beyond == nil {
		r.beyond = new([bitmapWords]uint64)
	}
	*r.word(t) |= 1 << (t % 64)
	if r.highest.Before(t) {
		r.highest = t
	}
	r.advance()
}

// SkipTo adds every TSN up to t, and calls hole for each run of them that was missing.
func (r *Received) SkipTo(t TSN, hole func(first, last TSN)) {
	for r.cumulative.Before(t) {
		first, last := r.cumulative+1, t
		if r.HasGaps() {
			if next := r.find(first, true); !t.Before(next) {
				last = next - 1
			}
		} else {
			r.highest = t
		}
		r.cumulative = last
		r.advance()
		hole(first, last)
	}
}

// RunAfter returns the next run of received TSNs beyond a gap. Start with the cumulative TSN, and
// go on with the last of each run.
func (r *Received) RunAfter(t TSN) (first, last TSN, ok bool) {
	if t == r.highest {
		return 0, 0, false
	}
	first = r.find(t+1, true)
	return first, r.find(first, false) - 1, true
}

// Trim gives back the memory that only gaps need.
func (r *Received) Trim() {
	if !r.HasGaps() {
		r.beyond = nil
	}
}

func (r *Received) word(t TSN) *uint64 { return &r.beyond[t/64%bitmapWords] }

// find returns the first TSN from t on that is present, or missing; at most the highest plus one.
func (r *Received) find(t TSN, present bool) TSN {
	for !r.highest.Before(t) {
		word := *r.word(t)
		if !present {
			word = ^word
		}
		if word >>= t % 64; word != 0 {
			if t += TSN(bits.TrailingZeros64(word)); r.highest.Before(t) {
				break
			}
			return t
		}
		t += 64 - t%64
	}
	return r.highest + 1
}

func (r *Received) advance() {
	for r.HasGaps() {
		t := r.cumulative + 1
		word := r.word(t)
		n := bits.TrailingZeros64(^(*word >> (t % 64)))
		if n == 0 {
			return
		}
		*word &^= (1<<n - 1) << (t % 64)
		r.cumulative += TSN(n)
	}
}
