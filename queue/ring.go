package queue

// Ring is a first-in, first-out queue with access by position.
type Ring[T any] struct {
	slots        []T // a power of two of them
	head, length uint32
}

// Len returns the number of items.
func (r *Ring[T]) Len() int { return int(r.length) }

// At returns the item i places from the front. The pointer is good until the next Push.
func (r *Ring[T]) At(i int) *T { return &r.slots[(int(r.head)+i)&(len(r.slots)-1)] }

// Push adds an item at the back.
func (r *Ring[T]) Push(item T) {
	if r.Len() == len(r.slots) {
		r.grow()
	}
	*r.At(r.Len()) = item
	r.length++
}

// Pop removes the front item and returns it. The ring must not be empty.
func (r *Ring[T]) Pop() T {
	var zero T
	slot := r.At(0)
	item := *slot
	*slot = zero
	r.head = (r.head + 1) & uint32(len(r.slots)-1)
	r.length--
	return item
}

// Trim gives back the memory of an empty ring.
func (r *Ring[T]) Trim() {
	if r.length == 0 {
		*r = Ring[T]{}
	}
}

func (r *Ring[T]) grow() {
	slots := make([]T, max(2, 2*len(r.slots)))
	n := copy(slots, r.slots[r.head:])
	copy(slots[n:], r.slots[:r.head])
	r.slots, r.head = slots, 0
}
