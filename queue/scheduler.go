package queue

import (
	"math/bits"
	"slices"
)

// Flow is one stream's place in a Scheduler.
type Flow[T any] struct {
	Owner T

	next, prev *Flow[T]
	weight     uint32
	credit     int32
}

// Scheduled reports whether the flow is in a scheduler.
func (f *Flow[T]) Scheduled() bool { return f.next != nil }

const (
	// turnBytes is the credit that a flow earns in each round of its class.
	turnBytes = 512
	// weightBits is a weight's precision. It bounds the number of classes, which are searched.
	weightBits = 5
	clockScale = 1 << 32
)

// class is a circle of flows that have one weight. Its clock runs slower the more weight it has.
type class[T any] struct {
	turn   *Flow[T]
	clock  uint64
	weight uint32
	flows  uint32
}

// Scheduler shares bytes among flows in proportion to their weights (RFC 8260 §3.6), at a cost
// that does not depend on how many flows there are.
type Scheduler[T any] struct {
	// RoundRobin gives each flow one turn a round, whatever its weight and size (RFC 8260 §3.2).
	RoundRobin bool

	classes []class[T]
	clock   uint64
}

// Empty reports whether no flow is scheduled.
func (s *Scheduler[T]) Empty() bool { return len(s.classes) == 0 }

// Add puts an unscheduled flow at the end of the round. The weight is rounded to within 7 %.
func (s *Scheduler[T]) Add(f *Flow[T], weight uint32) {
	if s.RoundRobin || weight == 0 {
		weight = 1
	}
	coarse := max(bits.Len32(weight)-weightBits, 0)
	f.weight, f.credit = weight>>coarse<<coarse, turnBytes

	i := s.classOf(f)
	if i < 0 {
		f.next, f.prev = f, f
		s.classes = append(s.classes, class[T]{turn: f, clock: s.clock, weight: f.weight, flows: 1})
		return
	}
	c := &s.classes[i]
	f.next, f.prev = c.turn, c.turn.prev
	f.prev.next, f.next.prev = f, f
	c.flows++
}

// Remove takes a flow out, if it is in.
func (s *Scheduler[T]) Remove(f *Flow[T]) {
	if !f.Scheduled() {
		return
	}
	i := s.classOf(f)
	c := &s.classes[i]
	if c.turn == f {
		c.turn = f.next
	}
	f.prev.next, f.next.prev = f.next, f.prev
	f.next, f.prev = nil, nil
	if c.flows--; c.flows == 0 {
		s.classes = slices.Delete(s.classes, i, i+1)
	}
}

// Next returns the flow whose turn it is, or nil.
func (s *Scheduler[T]) Next() *Flow[T] {
	if s.Empty() {
		return nil
	}
	c := &s.classes[0]
	for i := 1; i < len(s.classes); i++ {
		if int64(s.classes[i].clock-c.clock) < 0 {
			c = &s.classes[i]
		}
	}
	s.clock = c.clock
	for c.turn.credit <= 0 {
		c.turn.credit += turnBytes
		c.turn = c.turn.next
	}
	return c.turn
}

// Charge records that a scheduled flow has sent so many bytes.
func (s *Scheduler[T]) Charge(f *Flow[T], bytes int) {
	c := &s.classes[s.classOf(f)]
	if len(s.classes) > 1 {
		c.clock += uint64(bytes) * clockScale / (uint64(c.weight) * uint64(c.flows))
	}
	switch {
	case s.RoundRobin:
		c.turn = f.next
	case c.flows > 1:
		f.credit -= int32(bytes)
	}
}

func (s *Scheduler[T]) classOf(f *Flow[T]) int {
	for i := range s.classes {
		if s.classes[i].weight == f.weight {
			return i
		}
	}
	return -1
}
