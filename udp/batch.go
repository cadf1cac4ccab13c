package udp

import "sync"

const (
	batchBytes   = 1 << 16 // holds the largest datagram
	batchPackets = 512     // keeps the slice headers of tiny packets small beside the bytes
)

// batch holds copies of packets end to end, which is how the kernel takes them.
// A conn has one only while packets wait, so that an idle conn holds no buffer.
type batch struct {
	data    []byte
	packets [][]byte
}

var batchPool = sync.Pool{New: func() any { return &batch{data: make([]byte, 0, batchBytes)} }}

func newBatch() *batch {
	b, _ := batchPool.Get().(*batch)
	return b
}

func (b *batch) fits(packet []byte) bool {
	return len(b.packets) < batchPackets && len(b.data)+len(packet) <= batchBytes
}

func (b *batch) add(packet []byte) {
	start := len(b.data)
	b.data = append(b.data, packet...)
	b.packets = append(b.packets, b.data[start:])
}

func (b *batch) release() {
	b.data, b.packets = b.data[:0], b.packets[:0]
	batchPool.Put(b)
}
