package queue

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRingMatchesASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var ring Ring[int]
	var model []int
	for step := range 5000 {
		if len(model) == 0 || random.IntN(100) < 55-step/500 {
			ring.Push(step)
			model = append(model, step)
		} else {
			require.Equal(t, model[0], ring.Pop())
			model = model[1:]
		}
		ring.Trim()
		require.Equal(t, len(model), ring.Len())
		if len(model) > 0 {
			i := random.IntN(len(model))
			require.Equal(t, model[i], *ring.At(i))
		}
	}
}
