package fuzz

import (
	"math"
	"math/rand/v2"
	"time"
)

// dice is forked for each task, so that a change to one leaves the throws of the others alone.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice {
	const spread = 0x9e3779b97f4a7c15 // keeps neighbouring seeds apart
	return dice{rand.New(rand.NewPCG(seed*spread, spread))}
}

func (d dice) fork() dice            { return newDice(d.Uint64()) }
func (d dice) chance(p float64) bool { return d.Float64() < p }

// scale makes each order of magnitude from least to most equally likely.
func (d dice) scale(least, most float64) float64 { return least * math.Pow(most/least, d.Float64()) }

func (d dice) size(least, most int) int { return int(d.scale(float64(least), float64(most+1))) }

func (d dice) span(least, most time.Duration) time.Duration {
	return time.Duration(d.scale(float64(least), float64(most)))
}

// sometimes returns zero, or with the chance p a value on the scale.
func (d dice) sometimes(p, least, most float64) float64 {
	if d.chance(p) {
		return d.scale(least, most)
	}
	return 0
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }
