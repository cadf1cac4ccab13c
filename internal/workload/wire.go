package workload

import (
	"encoding/binary"
	"iter"
	"net"
	"sync"
)

const (
	commonHeaderSize = 12
	typeData         = 0
	typeIData        = 64
	throughTSN       = 8 // bytes of a data chunk up to the end of its TSN
)

// TSNs yields the TSN of each DATA and I-DATA chunk in a packet.
func TSNs(packet []byte) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for at := commonHeaderSize; at+throughTSN <= len(packet); {
			chunk := packet[at:]
			if (chunk[0] == typeData || chunk[0] == typeIData) && !yield(binary.BigEndian.Uint32(chunk[4:])) {
				return
			}
			at += max(int(binary.BigEndian.Uint16(chunk[2:]))+3, 4) &^ 3
		}
	}
}

// wireCounter counts the data chunks written to a conn.
type wireCounter struct {
	net.Conn

	mu             sync.Mutex
	highest        uint32
	sent, repeated int
}

func (w *wireCounter) Write(packet []byte) (int, error) {
	w.mu.Lock()
	for tsn := range TSNs(packet) {
		if w.sent++; w.sent == 1 || int32(tsn-w.highest) > 0 { //nolint:gosec // Serial arithmetic.
			w.highest = tsn
		} else {
			w.repeated++
		}
	}
	w.mu.Unlock()

	return w.Conn.Write(packet)
}

func (w *wireCounter) repeatedShare() float64 {
	w.mu.Lock()
	defer w.mu.Unlock()

	return float64(w.repeated) / float64(max(w.sent, 1))
}
