package sctp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const randomSeeds = 40

func TestRandomRequestsFromBothEndsLoseNoMessage(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(randomSeeds) {
			const ids = 3
			random := rand.New(rand.NewPCG(seed, 1))
			d := joined(t, format, renumbering, allowAll, WithStreamCounts(ids, ids))
			d.fate = lossy(seed, 0.1)
			ends := []*node{d.a, d.b}
			var (
				sent  [2][ids][]string
				calls []call
			)
			for step := range 60 {
				end, id := random.IntN(2), streamID(random.IntN(ids))
				switch n := ends[end]; random.IntN(12) {
				case 0, 1, 2:
					list := [][]streamID{nil, {id}, {0, 2}}[random.IntN(3)]
					calls = append(calls, n.reset(Direction(1+random.IntN(3)), slices.Clone(list)...))
				case 3:
					calls = append(calls, n.addStreams(uint16(random.IntN(3)), uint16(random.IntN(3))))
				case 4:
					if result, err := n.core.resetAssociation(); err == nil {
						calls = append(calls, result)
					}
				default:
					text := fmt.Sprint(step, strings.Repeat(".", random.IntN(1<<random.IntN(14))))
					sent[end][id] = append(sent[end][id], text)
					n.write(n.open(id), text)
				}
				d.run(time.Duration(random.IntN(1<<random.IntN(9))) * time.Millisecond)
			}
			d.run(time.Minute)
			for i, c := range calls {
				returned, err := c.result()
				require.True(t, returned, "seed %d: call %d waits", seed, i)
				if err != nil { // an SSN/TSN reset is refused while the peer is busy with another request
					require.ErrorContains(t, err, "another request is in progress", "seed %d", seed)
				}
			}
			for end, n := range ends {
				require.NoError(t, n.err, "seed %d", seed)
				require.Equal(t, n.snapshot().OutgoingStreams, ends[1-end].snapshot().IncomingStreams, "seed %d", seed)
				for id := range streamID(ids) {
					got := n.read(n.open(id))
					require.True(t, slices.Equal(sent[1-end][id], got), "seed %d: %.4q, want %.4q", seed, got, sent[1-end][id])
				}
			}
		}
	})
}

func TestCloseAndReuseGoOnAmidTheRarerRequests(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(randomSeeds) {
			random := rand.New(rand.NewPCG(seed, 1))
			reuseExchange{
				options: []ClientOption{format, allowAll, WithStreamCounts(3, 3)},
				ids:     3, generations: 5, texts: mixedSizes, bothLead: seed%2 == 0, unreliable: seed%3 == 0,
				meddle: func(d *duo) {
					switch n := []*node{d.a, d.b}[random.IntN(2)]; random.IntN(60) {
					case 0:
						n.addStreams(1, 1)
					case 1, 2:
						if _, err := n.core.resetAssociation(); !errors.Is(err, ErrRequestFailed) {
							require.NoError(t, err)
						}
					}
				},
			}.run(t, lossy(seed, 0.1), func() string { return fmt.Sprint("seed ", seed) })
		}
	})
}
