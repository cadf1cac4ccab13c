package queue

import "encoding/binary"

// minCost is about what keeping the smallest payload takes in memory.
const minCost = 128

// Cost is what a payload counts against a window or a buffer limit, so that tiny payloads cannot
// inflate memory.
func Cost(size int) int { return max(size, minCost) }

// piece describes one fragment of a received message. The first piece speaks for the whole.
type piece struct {
	rest       *Buffer[piece]
	size, cost int
	label      uint32
	// packed says that Data holds whole small messages, each behind a header. size is then where
	// the first unread one starts.
	packed bool
}

var pieces Pool[piece]

// Message is a whole received message, still in the fragments in which it came.
type Message struct {
	// head is nil for a packed message, unless that is the last of its buffer.
	head *Buffer[piece]
	// record is a packed message with its header, or nil.
	record []byte
}

// Shared reports whether the payload lies in memory that the inbox still uses. It must then be moved
// before the inbox is used again.
func (m Message) Shared() bool { return m.head == nil }

// Size returns the length of the payload.
func (m Message) Size() int {
	if m.record != nil {
		return len(m.record) - recordHeaderSize
	}
	return m.head.Meta.size
}

// Label returns the label of its first fragment.
func (m Message) Label() uint32 {
	if m.record != nil {
		return binary.NativeEndian.Uint32(m.record)
	}
	return m.head.Meta.label
}

// MoveTo copies the payload to dst, which must be large enough, and recycles the message.
func (m Message) MoveTo(dst []byte) {
	if m.record != nil {
		copy(dst, m.record[recordHeaderSize:])
	} else {
		for b := m.head; b != nil; b = b.Meta.rest {
			dst = dst[copy(dst, b.Data):]
		}
	}
	m.Discard()
}

// Discard recycles the message unread.
func (m Message) Discard() { release(m.head) }

func release(b *Buffer[piece]) {
	for b != nil {
		rest := b.Meta.rest
		pieces.Release(b)
		b = rest
	}
}

// Inbox holds one stream's messages, both those that can be read and those that cannot yet.
type Inbox struct {
	// Next is the ordered message that is due.
	Next MID

	ready   List[piece]
	pending *[2]runHeap // ordered and unordered; made on first need
}

// Peek returns the next message to read.
func (in *Inbox) Peek() (Message, bool) {
	b := in.ready.head
	if b == nil || !b.Meta.packed {
		return Message{head: b}, b != nil
	}
	m := Message{record: firstRecord(b)}
	if b.Meta.size+len(m.record) == len(b.Data) {
		m.head = b
	}
	return m, true
}

// Empty reports whether there is nothing to read.
func (in *Inbox) Empty() bool { return in.ready.head == nil }

// Pending returns the number of entries that cannot be read yet: whole messages ahead of their
// turn, and unbroken runs of fragments.
func (in *Inbox) Pending() int {
	if in.pending == nil {
		return 0
	}
	return len(in.pending[0]) + len(in.pending[1])
}

func (in *Inbox) heap(unordered bool) *runHeap {
	if in.pending == nil {
		in.pending = new([2]runHeap)
	}
	if unordered {
		return &in.pending[1]
	}
	return &in.pending[0]
}
