package sctp

import (
	"fmt"
	"io"
	"runtime"

	"github.com/sctp/sctp/queue"
)

// Read is [Stream.ReadSCTP] without the payload protocol identifier. If p is too small for the
// message, Read returns 0 and io.ErrShortBuffer, and the message stays to be read. Only with an
// empty p does it return the message's size with that error.
func (s *Stream) Read(p []byte) (int, error) {
	n, _, err := s.ReadSCTP(p)
	if n > len(p) && len(p) > 0 {
		n = 0 // callers of an io.Reader slice p by it
	}
	return n, err
}

// ReadSCTP waits for one whole message and copies it to payload. If that is too small, it returns
// the size needed and io.ErrShortBuffer, and the message stays to be read.
//
// After the last message it returns io.EOF if the peer closed the stream or shut down gracefully,
// and otherwise why the association ended.
func (s *Stream) ReadSCTP(payload []byte) (int, PayloadProtocolIdentifier, error) {
	a := s.association
	a.mu.Lock()
	m, err := s.awaitMessage()
	if err != nil {
		a.mu.Unlock()
		return 0, PayloadTypeUnknown, err
	}
	size, ppi := m.Size(), PayloadProtocolIdentifier(m.Label())
	if size > len(payload) {
		a.mu.Unlock()
		return size, ppi, io.ErrShortBuffer
	}
	a.core.takeMessage(&s.generation)
	a.flushSoon()
	if m.Shared() {
		m.MoveTo(payload)
		a.mu.Unlock()
	} else {
		a.mu.Unlock()
		m.MoveTo(payload)
	}
	return size, ppi, nil
}

func (s *Stream) awaitMessage() (queue.Message, error) {
	for {
		m, ok, err := s.association.core.nextMessage(&s.generation)
		if ok || err != nil {
			return m, err
		}
		if !s.reading.wait(s.association) {
			return m, ErrReadDeadlineExceeded
		}
	}
}

// CloseRead throws away the stream's unread messages and all that come later, so that they do not
// fill the receive window that all streams share. Reads then fail with [ErrStreamClosed]. The peer
// is not told.
func (s *Stream) CloseRead() error {
	a := s.association
	a.lock()
	defer a.unlock()
	a.core.closeRead(&s.generation)
	return nil
}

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
	a.core.write(&s.generation, payload, m, ppi)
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
		if err := a.core.writeError(&s.generation); err != nil {
			return err
		}
		switch {
		case a.core.settings.blockWrite && !a.core.settings.dropIn && s.writing.expired(a):
			return errWriteDeadlineExceeded
		case size == 0 || a.core.hasRoomFor(&s.generation, size, ppi):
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
	a.core.setPriority(&s.generation, priority)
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
