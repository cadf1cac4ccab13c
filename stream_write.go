package sctp

import (
	"fmt"
	"runtime"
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
	if s.generation.out.reliability.kind == ReliabilityTypeTimed { // other writes need not read the clock
		a.core.now = a.clock.now()
	}
	a.core.write(s.generation, payload, m, ppi)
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
		if err := a.core.writeError(s.generation); err != nil {
			return err
		}
		switch {
		case a.core.settings.blockWrite && !a.core.settings.dropIn && s.writing.expired(a):
			return errWriteDeadlineExceeded
		case size == 0 || a.core.hasRoomFor(s.generation, size, ppi):
			return nil
		case !s.waitToWrite():
			return errWriteDeadlineExceeded
		}
	}
}

// waitToWrite returns false past the deadline. Writers compete for room, so a simulation orders them.
func (s *Stream) waitToWrite() bool {
	a := s.association
	scheduler := a.core.settings.hooks.Scheduler
	if scheduler == nil {
		return s.writing.wait(a)
	}
	woken := new(bool) // made only here, so that a real write allocates nothing
	scheduler.Block(func() {
		*woken = s.writing.wait(a)
		a.mu.Unlock()
	})
	a.mu.Lock()
	return *woken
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
	s.generation.out.reliability = reliability{relVal, relType, unordered}
}

// SetPriority sets the stream's share of the path while several streams have data waiting: twice
// the priority gets twice the bytes. The default is 256 (RFC 8831 §6.4).
func (s *Stream) SetPriority(priority uint16) {
	a := s.association
	a.mu.Lock()
	defer a.mu.Unlock()
	a.core.setPriority(s.generation, priority)
}

// BufferedAmount returns the bytes that have been written, and are neither acknowledged nor
// abandoned.
func (s *Stream) BufferedAmount() uint64 {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	return uint64(s.generation.out.buffered)
}

// BufferedAmountLowThreshold returns the threshold, which is zero by default.
func (s *Stream) BufferedAmountLowThreshold() uint64 {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	return s.generation.out.lowThreshold
}

// SetBufferedAmountLowThreshold sets the threshold for [Stream.OnBufferedAmountLow].
func (s *Stream) SetBufferedAmountLowThreshold(th uint64) {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	s.generation.out.lowThreshold = th
}

// OnBufferedAmountLow sets a function to call each time the buffered amount falls from above the
// threshold to it or below. An association's callbacks run one at a time, on a goroutine that does
// nothing else, and may call any method.
func (s *Stream) OnBufferedAmountLow(f func()) {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	s.onLow = f
}
