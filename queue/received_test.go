package queue

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// beyond lists the received TSNs past the first gap, as offsets from base.
func beyond(r *Received, base TSN) []int {
	var offsets []int
	for first, last, ok := r.RunAfter(r.Cumulative()); ok; first, last, ok = r.RunAfter(last) {
		for t := first; t != last+1; t++ {
			offsets = append(offsets, int(t-base))
		}
	}
	return offsets
}

func TestReceivedMatchesAMapAcrossTheWrap(t *testing.T) {
	for seed, reach := range []int{3, 70, 300, MaxAhead} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		const base = TSN(math.MaxUint32 - 500)
		var r Received
		r.Reset(base)
		cumulative, model := 0, map[int]bool{}
		for range 3000 {
			at := cumulative + 1 + random.IntN(1+random.IntN(reach))
			require.Equal(t, model[at], r.Has(base+TSN(at)), "seed %d", seed)
			if random.IntN(40) == 0 {
				missing := at - cumulative
				for offset := range model {
					if offset <= at {
						missing--
						delete(model, offset)
					}
				}
				r.SkipTo(base+TSN(at), func(first, last TSN) { missing -= int(last-first) + 1 })
				require.Zero(t, missing, "seed %d", seed)
				cumulative = at
			} else if !model[at] {
				model[at] = true
				r.Add(base + TSN(at))
			}
			for ; model[cumulative+1]; cumulative++ {
				delete(model, cumulative+1)
			}
			r.Trim()
			require.Equal(t, base+TSN(cumulative), r.Cumulative(), "seed %d", seed)
			require.True(t, r.Has(r.Cumulative()))
			require.Equal(t, len(model) > 0, r.Highest() != r.Cumulative())
			require.True(t, slices.Equal(slices.Sorted(maps.Keys(model)), beyond(&r, base)), "seed %d", seed)
		}
	}
}

func TestTheFurthestTSNDoesNotPassForTheNearest(t *testing.T) {
	var r Received
	r.Reset(10)
	r.Add(10 + MaxAhead)
	r.Add(10 + MaxAhead - 1)
	require.Equal(t, []int{MaxAhead - 1, MaxAhead}, beyond(&r, 10))
	require.False(t, r.Has(11))
	require.False(t, r.Has(10+2*MaxAhead+1))
	r.SkipTo(10+MaxAhead-2, func(TSN, TSN) {})
	require.Equal(t, TSN(10+MaxAhead), r.Cumulative())
}
