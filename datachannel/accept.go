package datachannel

import (
	"context"
	"errors"
	"io"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/bridge"
)

var streams = bridge.Get[bridge.Streams[*sctp.Association, *sctp.Stream]]()

// backlogSize bounds the channels, with their labels, that wait for Accept. Further opens stay
// unacknowledged in the association, where they count against the receive window.
const backlogSize = 256

// Accept returns the next channel that the peer has opened, in the order in which the opens
// arrived. The peer may have closed it since; its messages can still be read.
//
// A stream that the peer begins wrongly does not make Accept fail: see [WithRefusalHandler]. Once
// the association has ended and no channel is left, the error is [io.EOF] after a graceful
// shutdown or the association's Close, and otherwise says why it ended.
func (e *Endpoint) Accept(ctx context.Context) (*Channel, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	select {
	case c, ok := <-e.backlog:
		if ok {
			return c, nil
		}
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	// The association has ended, so nothing below blocks.
	e.mu.Lock()
	c := e.leftover
	e.leftover = nil
	e.mu.Unlock()
	if c != nil {
		return c, nil
	}
	return e.nextChannel()
}

// fillBacklog acknowledges the peer's opens without waiting for the application.
func (e *Endpoint) fillBacklog() {
	var leftover *Channel
	for leftover == nil {
		c, err := e.nextChannel()
		if err != nil {
			break
		}
		select {
		case e.backlog <- c:
		case <-e.assoc.Done():
			leftover = c
		}
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	e.early.stop()
	e.leftover = leftover
	close(e.backlog)
}

// nextChannel waits for nothing but the association: a stream comes from AcceptStream only with
// a whole message to read, and the ACK does not wait for room in the send buffer.
func (e *Endpoint) nextChannel() (*Channel, error) {
	for {
		err := streams.Await(e.assoc)
		if err == io.EOF { //nolint:errorlint // the error of a failed association only matches it
			return nil, err
		}
		if err != nil {
			return nil, e.assoc.Err()
		}
		s, size, isDCEP := e.register()
		if !isDCEP {
			continue
		}
		config, err := e.readOpen(s, size)
		if err != nil {
			e.refuse(s, err)
			continue
		}
		// This fails only if the stream has ended, and its messages are still owed to the reader.
		_, _ = s.WriteSCTP([]byte{dcepAck}, sctp.PayloadTypeWebRTCDCEP)
		return newOpenChannel(e.assoc, s, config), nil
	}
}

// register takes the next stream from the peer and marks its id as busy, in one step, so that
// OpenNegotiated finds each stream either here or still in the association. If the stream starts with
// a DCEP message it returns that message's size, and otherwise holds the stream for OpenNegotiated.
func (e *Endpoint) register() (_ *sctp.Stream, size int, isDCEP bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := streams.Next(e.assoc)
	if s == nil {
		return nil, 0, false // a local open took it as it arrived
	}
	e.ids.add(s)
	size, ppi, err := peek(s)
	if err == nil && ppi == sctp.PayloadTypeWebRTCDCEP {
		return s, size, true
	}
	if !e.early.hold(s, func() { e.expire(s) }) {
		_ = abandon(s)
	}
	return nil, 0, false
}

func (e *Endpoint) readOpen(s *sctp.Stream, size int) (Config, error) {
	message, err := takeDCEP(s, size)
	if err != nil {
		return Config{}, err
	}
	config, err := parseOpen(message)
	if err != nil {
		return Config{}, err
	}
	switch id := s.StreamIdentifier(); {
	case e.role.owns(id):
		return Config{}, violation("OPEN on id %d, which is ours to open: do both ends have the same role?", id)
	case int(id) >= e.streamCount():
		return Config{}, violation("OPEN on id %d, which has no stream toward the peer", id)
	}
	return config, nil
}

// expire gives up on a stream that OpenNegotiated has not claimed.
func (e *Endpoint) expire(s *sctp.Stream) {
	e.mu.Lock()
	unclaimed := e.early.remove(s)
	e.mu.Unlock()
	if unclaimed {
		e.refuse(s, violation("messages on id %d, which has no channel", s.StreamIdentifier()))
	}
}

// refuse closes a stream without an ACK (RFC 8832 §6).
func (e *Endpoint) refuse(s *sctp.Stream, why error) {
	_ = abandon(s)
	if e.onRefusal != nil && errors.Is(why, ErrProtocol) {
		e.onRefusal(s.StreamIdentifier(), why)
	}
}

// peek waits for the stream's next message, and leaves it there.
func peek(s *sctp.Stream) (size int, ppi sctp.PayloadProtocolIdentifier, err error) {
	size, ppi, err = s.ReadSCTP(nil)
	if errors.Is(err, io.ErrShortBuffer) {
		err = nil
	}
	return size, ppi, err
}

// takeDCEP reads the next message, which is known to be DCEP and of the given size.
func takeDCEP(s *sctp.Stream, size int) ([]byte, error) {
	if size > maxDCEPSize {
		return nil, violation("DCEP message of %d bytes", size)
	}
	message := make([]byte, size)
	_, _, err := s.ReadSCTP(message)
	return message, err
}
