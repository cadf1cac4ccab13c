package queue

import (
	"container/heap"
	"sync"
)

// runCost is what a run's own record and its index entries count against the window.
const runCost = 128

// edge names the fragment that a run needs next at one of its ends. Fragments numbered by TSN
// need no more than the position.
type edge struct {
	inbox     *Inbox
	mid       MID
	position  uint32
	unordered bool
}

// run is an unbroken sequence of one message's fragments.
type run struct {
	inbox        *Inbox
	head, tail   *Buffer[piece]
	size, cost   int
	slot         int // in its inbox's heap
	mid          MID
	from, to     uint32
	unordered    bool
	begins, ends bool
}

var runs = sync.Pool{New: func() any { return new(run) }}

func (r *run) whole() bool { return r.begins && r.ends }

func (r *run) recycle() {
	*r = run{}
	runs.Put(r)
}

// runHeap keeps an inbox's runs with the oldest message on top.
type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return h[i].mid.Before(h[j].mid) }

func (h runHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (h *runHeap) Push(item any) {
	if r, ok := item.(*run); ok {
		r.slot = len(*h)
		*h = append(*h, r)
	}
}

// keptSlots is the largest heap that is kept when it empties.
const keptSlots = 16

func (h *runHeap) Pop() any {
	last := len(*h) - 1
	(*h)[last] = nil
	if *h = (*h)[:last]; last == 0 && cap(*h) > keptSlots {
		*h = nil
	}
	return nil
}

func (r *run) enter() { heap.Push(r.inbox.heap(r.unordered), r) }
func (r *run) leave() { heap.Remove(r.inbox.heap(r.unordered), r.slot) }
