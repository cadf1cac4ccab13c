package netsim

import (
	"net"
	"os"
	"sync"
	"time"
)

// intact is the bit to flip in a packet that is not corrupted.
const intact = -1

type packet struct {
	data  []byte
	addr  net.Addr // the far end
	due   time.Time
	order uint64 // keeps packets that are due together in the order written
}

func (p *packet) before(q *packet) bool {
	if c := p.due.Compare(q.due); c != 0 {
		return c < 0
	}

	return p.order < q.order
}

// inbox holds the packets on their way to one reader, who sleeps until the first is due.
type inbox struct {
	turn  chan struct{} // held while reading; unlike a mutex, waiting for it lets virtual time pass
	wake  chan struct{}
	timer *time.Timer // belongs to the holder of turn

	mu       sync.Mutex
	heap     []packet
	spare    [][]byte
	written  uint64
	deadline time.Time
	err      error // what get returns once the heap is empty
}

func newInbox() *inbox {
	return &inbox{turn: make(chan struct{}, 1), wake: make(chan struct{}, 1)}
}

// put copies the packet in.
func (in *inbox) put(p packet, flipBit int) {
	if in == nil {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err != nil {
		return
	}
	var buf []byte
	if last := len(in.spare) - 1; last >= 0 {
		buf, in.spare = in.spare[last], in.spare[:last]
	}
	p.data = append(buf[:0], p.data...)
	if flipBit != intact {
		p.data[flipBit/8] ^= 1 << (flipBit % 8)
	}
	in.written++
	p.order = in.written
	if in.push(p) == 0 {
		in.signal()
	}
}

// get waits for the next packet to fall due.
func (in *inbox) get(buf []byte) (int, net.Addr, error) {
	in.turn <- struct{}{}
	defer func() { <-in.turn }()
	in.mu.Lock()
	defer in.mu.Unlock()
	for {
		now, until := time.Now(), in.deadline
		switch {
		case len(in.heap) == 0 && in.err != nil:
			return 0, nil, in.err
		case !until.IsZero() && !until.After(now):
			return 0, nil, os.ErrDeadlineExceeded
		case len(in.heap) == 0:
		case in.err != nil || !in.heap[0].due.After(now):
			p := in.pop()
			in.spare = append(in.spare, p.data)

			return copy(buf, p.data), p.addr, nil
		case until.IsZero() || in.heap[0].due.Before(until):
			until = in.heap[0].due
		}
		in.sleep(now, until)
	}
}

// sleep lets go of the lock until the given time, if there is one, or a signal.
func (in *inbox) sleep(now, until time.Time) {
	select {
	case <-in.wake: // The caller has just seen whatever this announced.
	default:
	}
	in.mu.Unlock()
	defer in.mu.Lock()
	switch {
	case until.IsZero():
		<-in.wake

		return
	case in.timer == nil:
		in.timer = time.NewTimer(until.Sub(now))
	default:
		in.timer.Reset(until.Sub(now))
	}
	select {
	case <-in.timer.C:
	case <-in.wake:
		in.timer.Stop()
	}
}

func (in *inbox) signal() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

func (in *inbox) setDeadline(t time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.deadline = t
	in.signal()
}

// finish makes all that is under way due at once, with err to follow.
func (in *inbox) finish(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err == nil {
		in.err = err
	}
	in.signal()
}

// close discards all that is under way.
func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.heap, in.spare, in.err = nil, nil, net.ErrClosed
	in.signal()
}

// push returns the packet's place in the heap. container/heap would allocate for each one.
func (in *inbox) push(p packet) int {
	in.heap = append(in.heap, p)
	i := len(in.heap) - 1
	for i > 0 && p.before(&in.heap[(i-1)/2]) {
		in.heap[i] = in.heap[(i-1)/2]
		i = (i - 1) / 2
	}
	in.heap[i] = p

	return i
}

func (in *inbox) pop() packet {
	size := len(in.heap) - 1
	first, last := in.heap[0], in.heap[size]
	i := 0
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && in.heap[child+1].before(&in.heap[child]) {
			child++
		}
		if last.before(&in.heap[child]) {
			break
		}
		in.heap[i] = in.heap[child]
		i = child
	}
	in.heap[i] = last
	in.heap = in.heap[:size]

	return first
}
