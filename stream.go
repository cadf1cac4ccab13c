package sctp

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// PayloadProtocolIdentifier is a number that travels with each message, for the application's use.
type PayloadProtocolIdentifier uint32

// The identifiers of WebRTC (RFC 8831 §8). A message with PayloadTypeWebRTCDCEP is always sent
// ordered and reliably (RFC 8832 §6).
const (
	PayloadTypeUnknown           PayloadProtocolIdentifier = 0
	PayloadTypeWebRTCDCEP        PayloadProtocolIdentifier = 50
	PayloadTypeWebRTCString      PayloadProtocolIdentifier = 51
	PayloadTypeWebRTCBinary      PayloadProtocolIdentifier = 53
	PayloadTypeWebRTCStringEmpty PayloadProtocolIdentifier = 56
	PayloadTypeWebRTCBinaryEmpty PayloadProtocolIdentifier = 57
)

// String returns the identifier's name.
func (p PayloadProtocolIdentifier) String() string {
	switch p {
	case PayloadTypeWebRTCDCEP:
		return "WebRTC DCEP"
	case PayloadTypeWebRTCString:
		return "WebRTC String"
	case PayloadTypeWebRTCBinary:
		return "WebRTC Binary"
	case PayloadTypeWebRTCStringEmpty:
		return "WebRTC String (Empty)"
	case PayloadTypeWebRTCBinaryEmpty:
		return "WebRTC Binary (Empty)"
	default:
		return fmt.Sprintf("Unknown Payload Protocol Identifier: %d", uint32(p))
	}
}

// StreamState says how far a stream's close has come.
type StreamState int

// The states of a stream.
const (
	// StreamStateOpen can be written to, even if the peer has closed its half.
	StreamStateOpen StreamState = iota
	// StreamStateClosing has been closed by us, and waits for the peer.
	StreamStateClosing
	// StreamStateClosed has been reset in both directions, or its association has ended.
	StreamStateClosed
)

// String returns "open", "closing" or "closed".
func (ss StreamState) String() string { return enumName(ss, "open", "closing", "closed") }

// Stream carries messages both ways under one stream id. When an id is closed and used again, the
// new use has a new Stream, and no message crosses between the two. Every method may be called from
// any goroutine at any time, from callbacks too.
type Stream struct {
	streamState // like the rest, under the association's lock

	association      *Association
	reading, writing waiters
	done             chan struct{}
	onLow            func()

	defaultPPI       atomic.Uint32
	reliabilityValue uint32
	reliabilityType  byte
	unordered        bool
	doneClosed       bool
}

func newStream(id streamID) *Stream { return &Stream{streamState: streamState{id: id}} }

// attach readies a stream to be handed to the user.
func (s *Stream) attach(a *Association) {
	if s.association == nil {
		s.association, s.writing.cond = a, &a.writable
	}
}

// wake tells those who wait that the stream has changed.
func (s *Stream) wake() {
	s.reading.wake()
	if s.done != nil && !s.doneClosed && s.finished() {
		s.doneClosed = true
		close(s.done)
	}
}

// StreamIdentifier returns the stream's id.
func (s *Stream) StreamIdentifier() uint16 { return uint16(s.id) }

// State returns how far the stream's close has come.
func (s *Stream) State() StreamState {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	switch {
	case s.finished():
		return StreamStateClosed
	case s.out.closed():
		return StreamStateClosing
	}
	return StreamStateOpen
}

// Close closes our half of the stream, and does not wait. The peer reads all that was written, and
// then io.EOF. We can still read until the peer closes its half.
//
// Calling it again does nothing, unless the peer has refused the reset: then it asks again. It
// fails only if the peer does not support stream reset.
func (s *Stream) Close() error {
	a := s.association
	a.lock()
	defer a.unlock()
	return a.core.asker.close(s)
}

// CloseContext is [Stream.Close], and then waits until the peer has confirmed it, by which time the
// peer has all the data. If the peer refuses, the stream stays in [StreamStateClosing] and its id
// cannot carry new data. If the context ends first, the close still goes ahead.
func (s *Stream) CloseContext(ctx context.Context) error {
	a := s.association
	a.lock()
	err := a.core.asker.close(s)
	var confirmed *outcome
	if s.ended == nil && s.out.closing != nil {
		confirmed = s.out.closing.awaitable()
	}
	a.unlock()
	if confirmed != nil {
		err = a.await(ctx, confirmed)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case s.out.reset:
		return nil
	case s.ended == nil:
		return err
	case s.ended == ErrAssociationRestarted: //nolint:errorlint // the very value
		return s.ended
	case a.core.endedGracefully(): // which delivers as a close does
		return a.core.shutdown.stranded
	}
	return a.core.err
}

// Done returns a channel that is closed when both halves of the stream have been reset, or the
// association has ended. Messages may remain to be read.
func (s *Stream) Done() <-chan struct{} {
	s.association.mu.Lock()
	defer s.association.mu.Unlock()
	if s.done == nil {
		s.done = make(chan struct{})
		s.wake()
	}
	return s.done
}

// SetDeadline sets both the read and the write deadline.
func (s *Stream) SetDeadline(t time.Time) error {
	_ = s.SetReadDeadline(t)
	return s.SetWriteDeadline(t)
}

// SetReadDeadline sets when reads stop waiting, those now in progress too. The zero time means
// never. A message that is there can be read whatever the deadline.
func (s *Stream) SetReadDeadline(deadline time.Time) error {
	s.reading.setDeadline(s.association, deadline)
	return nil
}

// SetWriteDeadline sets when writes stop waiting for room, those now in progress too. The zero time
// means never. A write that times out has sent nothing.
func (s *Stream) SetWriteDeadline(deadline time.Time) error {
	s.writing.setDeadline(s.association, deadline)
	return nil
}
