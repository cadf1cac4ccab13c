package queue

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// serve runs a scheduler for so many turns, and returns the bytes that each flow got.
func serve(s *Scheduler[int], sizes []int, turns int) []int {
	served := make([]int, len(sizes))
	for range turns {
		f := s.Next()
		served[f.Owner] += sizes[f.Owner]
		s.Charge(f, sizes[f.Owner])
	}
	return served
}

func addFlows(s *Scheduler[int], weights ...uint32) []Flow[int] {
	flows := make([]Flow[int], len(weights))
	for i, weight := range weights {
		flows[i].Owner = i
		s.Add(&flows[i], weight)
	}
	return flows
}

func TestFlowsGetBytesByWeightWhateverTheirSizes(t *testing.T) {
	var s Scheduler[int]
	weights := []uint32{1, 256, 256, 256, 512, 1024, 3 * 256}
	addFlows(&s, weights...)
	served := serve(&s, []int{128, 128, 1100, 16000, 1100, 300, 1100}, 200_000)
	for i, weight := range weights {
		require.InEpsilon(t, float64(served[1])/256, float64(served[i])/float64(weight), 0.02, "flow %d", i)
	}
}

func TestRoundRobinIgnoresWeightAndSize(t *testing.T) {
	s := Scheduler[int]{RoundRobin: true}
	addFlows(&s, 1, 1000, 7)
	require.Equal(t, []int{10, 10_000, 500}, serve(&s, []int{1, 1000, 50}, 30))
}

func TestALateFlowGetsItsShareAndNoArrears(t *testing.T) {
	var s Scheduler[int]
	flows := addFlows(&s, 256, 512, 1024)
	s.Remove(&flows[2])
	sizes := []int{1000, 1000, 1000}
	serve(&s, sizes, 10_000)
	s.Add(&flows[2], 1024)
	require.InDelta(t, 40_000, serve(&s, sizes, 70)[2], 2000)
}

func TestRemovingTheFlowWhoseTurnItIsPassesItOn(t *testing.T) {
	var s Scheduler[int]
	addFlows(&s, 256, 256, 0)
	seen := map[int]bool{}
	for !s.Empty() {
		f := s.Next()
		seen[f.Owner] = true
		s.Remove(f)
		s.Remove(f)
		require.False(t, f.Scheduled())
	}
	require.Len(t, seen, 3)
	require.Nil(t, s.Next())
}
