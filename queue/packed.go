package queue

import "encoding/binary"

// Small messages that queue up for a reader are laid end to end in shared buffers. They then take
// less memory, and stream from one core's cache to another's.

const (
	largestPacked    = 256
	recordHeaderSize = 6 // label and size
	// A stream's packed buffers grow by half each, so that the room left in the last stays a small
	// share of its backlog.
	largestPackedBuffer = 8 << 10
)

// pack appends a whole message to the last buffer, if it is small and others are waiting.
func (in *Inbox) pack(f *Fragment) bool {
	last, size := in.ready.tail, recordHeaderSize+len(f.Data)
	if last == nil || len(f.Data) > largestPacked {
		return false
	}
	if !last.Meta.packed || len(last.Data)+size > cap(last.Data) {
		room := size
		if last.Meta.packed {
			room = max(room, min(cap(last.Data)*3/2, largestPackedBuffer))
		}
		last = pieces.get(room)
		last.Meta.packed = true
		in.ready.Push(last)
	}
	last.Data = binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint32(last.Data, f.Label), uint16(len(f.Data)))
	last.Data = append(last.Data, f.Data...)
	return true
}

func firstRecord(b *Buffer[piece]) []byte {
	unread := b.Data[b.Meta.size:]
	return unread[:recordHeaderSize+int(binary.NativeEndian.Uint16(unread[4:]))]
}
