package queue

import (
	"iter"
	"math/bits"
	"sync"
)

// Buffer is a pooled payload together with what its owner knows about it.
type Buffer[M any] struct {
	Data []byte
	Meta M
	next *Buffer[M]
}

const (
	smallestBits = 5
	largestBits  = 20 // a larger payload is left to the garbage collector
	stepBits     = 2  // four sizes to a doubling waste at most a fifth
	sizeClasses  = (largestBits-smallestBits)<<stepBits + 1

	slabBytes   = 32 << 10
	slabBuffers = 64
)

// Pool recycles buffers by size. It is safe for concurrent use.
type Pool[M any] struct {
	// Slabs makes an empty pool allocate small buffers many at a time. One live buffer then
	// keeps its whole slab, so it suits only buffers whose lifetime the peer cannot choose.
	Slabs bool

	classes [sizeClasses]sync.Pool
}

func sizeClass(size int) (class, capacity int) {
	if size <= 1<<smallestBits {
		return 0, 1 << smallestBits
	}
	shift := bits.Len(uint(size-1)) - 1 - stepBits
	steps := (size-1)>>shift + 1
	return (shift+stepBits-smallestBits-1)<<stepBits + steps, steps << shift
}

// Copy returns a buffer that holds a copy of data, and a zero Meta.
func (p *Pool[M]) Copy(data []byte) *Buffer[M] {
	b := p.get(len(data))
	b.Data = b.Data[:len(data)]
	copy(b.Data, data)
	return b
}

func (p *Pool[M]) get(size int) *Buffer[M] {
	class, capacity := sizeClass(size)
	if class >= sizeClasses {
		return &Buffer[M]{Data: make([]byte, size)}
	}
	if b, ok := p.classes[class].Get().(*Buffer[M]); ok {
		return b
	}
	count := 1
	if p.Slabs {
		count = min(max(slabBytes/capacity, 1), slabBuffers)
	}
	buffers, slab := make([]Buffer[M], count), make([]byte, count*capacity)
	for i := range buffers {
		buffers[i].Data = slab[i*capacity : i*capacity : (i+1)*capacity]
		if i > 0 {
			p.classes[class].Put(&buffers[i])
		}
	}
	return &buffers[0]
}

// Release takes back a buffer that Copy returned. The caller must not touch it again.
func (p *Pool[M]) Release(b *Buffer[M]) {
	if class, _ := sizeClass(cap(b.Data)); class < sizeClasses {
		*b = Buffer[M]{Data: b.Data[:0]}
		p.classes[class].Put(b)
	}
}

// List is a first-in, first-out queue of buffers. A buffer is in at most one list.
type List[M any] struct{ head, tail *Buffer[M] }

// Front returns the oldest buffer, or nil.
func (l *List[M]) Front() *Buffer[M] { return l.head }

// All yields the buffers, oldest first.
func (l *List[M]) All() iter.Seq[*Buffer[M]] {
	return func(yield func(*Buffer[M]) bool) {
		for b := l.head; b != nil && yield(b); {
			b = b.next
		}
	}
}

// Push adds a buffer at the back.
func (l *List[M]) Push(b *Buffer[M]) { l.join(List[M]{b, b}) }

// Pop removes the oldest buffer and returns it, or nil.
func (l *List[M]) Pop() *Buffer[M] {
	b := l.head
	if b == nil {
		return nil
	}
	l.head, b.next = b.next, nil
	if l.head == nil {
		l.tail = nil
	}
	return b
}

func (l *List[M]) join(other List[M]) {
	if l.head == nil {
		l.head = other.head
	} else {
		l.tail.next = other.head
	}
	l.tail = other.tail
}
