package sctp

import (
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/sctp/sctp/internal/bridge"
)

// The kinds of reliability for [Stream.SetReliabilityParams].
const (
	// ReliabilityTypeReliable retransmits a message until it arrives.
	ReliabilityTypeReliable byte = 0
	// ReliabilityTypeRexmit gives up after so many retransmissions (RFC 7496).
	ReliabilityTypeRexmit byte = 1
	// ReliabilityTypeTimed gives up so many milliseconds after the write (RFC 3758).
	ReliabilityTypeTimed byte = 2
)

// Write is [Stream.WriteSCTP] with the stream's default payload protocol identifier.
func (s *Stream) Write(payload []byte) (n int, err error) {
	return s.WriteSCTP(payload, PayloadProtocolIdentifier(s.defaultPPI.Load()))
}

// WriteSCTP queues a copy of payload as one message. It waits only while the send buffer is full,
// or as [WithBlockWrite] says. An empty payload sends nothing.
func (s *Stream) WriteSCTP(payload []byte, ppi PayloadProtocolIdentifier) (int, error) {
	a := s.association
	if limit := min(a.MaxMessageSize(), largestSize); len(payload) > int(limit) {
		return 0, fmt.Errorf("%w: %d bytes, of at most %d", ErrOutboundPacketTooLarge, len(payload), limit)
	}
	var m *message
	if len(payload) > arenaMessage {
		m = messages.Copy(payload)
	}

	a.mu.Lock()
	if err := s.awaitRoom(len(payload), ppi); err != nil || len(payload) == 0 {
		a.mu.Unlock()
		if m != nil {
			messages.Release(m)
		}
		return 0, err
	}
	if m == nil {
		m = a.core.sender.arena.copyOf(payload, a.core.sender.bufferCost)
	}
	if m.Meta.ppi = ppi; ppi != PayloadTypeWebRTCDCEP {
		s.applyReliability(m)
	} else {
		a.core.asker.openings.onWrite(&a.core, s, m)
	}
	a.core.sender.enqueue(s, m)
	a.flushSoon()
	yield := a.shouldYield(len(payload))
	a.mu.Unlock()
	if yield {
		runtime.Gosched()
	}
	return len(payload), nil
}

func (s *Stream) awaitRoom(size int, ppi PayloadProtocolIdentifier) error {
	a := s.association
	for {
		if err := s.writeError(); err != nil {
			return err
		}
		switch {
		case a.core.settings.blockWrite && !a.core.settings.dropIn && s.writing.expired(a):
			return errWriteDeadlineExceeded
		case size == 0 || a.core.sender.hasRoomFor(s, size, ppi):
			return nil
		case !s.writing.wait(a):
			return errWriteDeadlineExceeded
		}
	}
}

// writeError returns why the stream takes no write.
func (s *Stream) writeError() error {
	c := &s.association.core
	switch {
	case s.ended == ErrAssociationRestarted: //nolint:errorlint // the very value
		return s.ended
	case s.out.closed() && (s.ended == nil || c.settings.dropIn):
		return ErrStreamClosed
	case s.out.closed():
		return matching(c.usable(), ErrStreamClosed)
	case c.state != stateEstablished:
		return matching(c.usable(), bridge.ErrLateWrite)
	case int(s.id) >= c.streams.outCount:
		return c.streams.outOfRange(s.id, c.streams.outCount)
	case s.earlier != nil && s.earlier.out.failure != nil:
		return fmt.Errorf("sctp: the earlier stream with id %d was not reset: %w", s.id, s.earlier.out.failure)
	}
	return nil
}

// leastLifetime gives a message with a lifetime of zero the chance to be sent once.
// While the windows are open it waits only for the sender's goroutine, and gets unblockedLifetime.
const leastLifetime, unblockedLifetime = 5 * time.Millisecond, 50 * time.Millisecond

func (s *Stream) applyReliability(m *message) {
	a := s.association
	m.Meta.unordered = s.unordered
	switch s.reliabilityType {
	case ReliabilityTypeRexmit:
		if a.core.agreed.partialReliability && s.reliabilityValue < math.MaxUint16 {
			m.Meta.maxSends = uint16(s.reliabilityValue) + 1
		}
	case ReliabilityTypeTimed:
		lifetime := time.Duration(s.reliabilityValue) * time.Millisecond
		if lifetime == 0 {
			if lifetime = unblockedLifetime; a.core.sender.blocked {
				lifetime = leastLifetime
			}
			if a.core.agreed.partialReliability {
				m.Meta.maxSends = 1
			}
		}
		m.Meta.expires = a.clock.now().add(lifetime)
	}
}

// SetDefaultPayloadType sets the identifier that [Stream.Write] sends.
func (s *Stream) SetDefaultPayloadType(defaultPayloadType PayloadProtocolIdentifier) {
	s.defaultPPI.Store(uint32(defaultPayloadType))
}

// SetReliabilityParams sets the ordering and reliability of the messages written from now on.
// relType is one of the ReliabilityType constants, and relVal its count or lifetime. If the peer
// lacks partial reliability, a message that has begun to leave is sent reliably.
func (s *Stream) SetReliabilityParams(unordered bool, relType byte, relVal uint32) {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	s.unordered, s.reliabilityType, s.reliabilityValue = unordered, relType, relVal
}

// SetPriority sets the stream's share of the path while several streams have data waiting: twice
// the priority gets twice the bytes. The default is 256 (RFC 8831 §6.4).
func (s *Stream) SetPriority(priority uint16) {
	a := s.association
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.out.weight = uint32(priority); s.out.flow.Scheduled() {
		a.core.sender.scheduler.Remove(&s.out.flow)
		a.core.sender.scheduler.Add(&s.out.flow, s.out.weight)
	}
}

// BufferedAmount returns the bytes that have been written, and are neither acknowledged nor
// abandoned.
func (s *Stream) BufferedAmount() uint64 {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	return uint64(s.out.buffered)
}

// BufferedAmountLowThreshold returns the threshold, which is zero by default.
func (s *Stream) BufferedAmountLowThreshold() uint64 {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	return s.out.lowThreshold
}

// SetBufferedAmountLowThreshold sets the threshold for [Stream.OnBufferedAmountLow].
func (s *Stream) SetBufferedAmountLowThreshold(th uint64) {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	s.out.lowThreshold = th
}

// OnBufferedAmountLow sets a function to call each time the buffered amount falls from above the
// threshold to it or below. An association's callbacks run one at a time, on a goroutine that does
// nothing else, and may call any method.
func (s *Stream) OnBufferedAmountLow(f func()) {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	s.onLow = f
}
