package sctp

import (
	"cmp"
	"time"
)

// Stats returns a snapshot of the association's measurements and counters.
func (a *Association) Stats() Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.core.snapshot()
}

// Metadata returns what the two ends agreed. The second result is false only before the handshake
// is over.
func (a *Association) Metadata() (AssociationMetadata, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.core.metadata(), a.wasUp
}

// BufferedAmount returns the bytes that have been written to all streams, and are neither
// acknowledged nor abandoned.
func (a *Association) BufferedAmount() int { return a.Stats().BufferedAmount }

// BytesSent returns the size of all packets sent.
func (a *Association) BytesSent() uint64 { return a.Stats().BytesSent }

// BytesReceived returns the size of all packets received.
func (a *Association) BytesReceived() uint64 { return a.Stats().BytesReceived }

// CWND returns the congestion window in bytes.
func (a *Association) CWND() uint32 { return uint32(a.Stats().CongestionWindow) }

// RWND returns how many more bytes the peer's receive window can take.
func (a *Association) RWND() uint32 { return uint32(a.Stats().PeerWindow) }

// SRTT returns the smoothed round-trip time in milliseconds.
func (a *Association) SRTT() float64 { return float64(a.Stats().SRTT) / float64(time.Millisecond) }

// MTU returns the size of the largest packet that the association may send.
func (a *Association) MTU() uint32 { return uint32(a.core.settings.mtu) }

// MaxMessageSize returns the size of the largest message that can be written.
func (a *Association) MaxMessageSize() uint32 { return a.maxMessageSize.Load() }

// SetMaxMessageSize sets the size of the largest message that can be written. Zero restores the
// default of 64 KiB.
func (a *Association) SetMaxMessageSize(maxMsgSize uint32) {
	a.maxMessageSize.Store(cmp.Or(maxMsgSize, defaultMaxMessageSize))
}
