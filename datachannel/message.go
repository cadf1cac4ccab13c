package datachannel

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sctp/sctp"
)

// MessageType tells text from binary data.
type MessageType uint8

// The types of message.
const (
	Binary MessageType = iota // an ArrayBuffer or Blob in a browser
	Text                      // a string in a browser; should be UTF-8, which is not checked
)

// String returns "binary" or "text".
func (t MessageType) String() string {
	switch t {
	case Binary:
		return "binary"
	case Text:
		return "text"
	}
	return fmt.Sprintf("MessageType(%d)", uint8(t))
}

// emptyPayload stands in for an empty message, which SCTP cannot carry (RFC 8831 §6.6).
var emptyPayload = []byte{0}

// WriteMessage queues p, which may be empty, as one message. It does not keep p. It blocks, until
// the write deadline, while the association's send buffer is full. A message over the
// association's MaxMessageSize fails with [sctp.ErrOutboundPacketTooLarge].
func (c *Channel) WriteMessage(p []byte, t MessageType) error {
	var ppi sctp.PayloadProtocolIdentifier
	switch {
	case t == Binary && len(p) > 0:
		ppi = sctp.PayloadTypeWebRTCBinary
	case t == Text && len(p) > 0:
		ppi = sctp.PayloadTypeWebRTCString
	case t == Binary:
		p, ppi = emptyPayload, sctp.PayloadTypeWebRTCBinaryEmpty
	case t == Text:
		p, ppi = emptyPayload, sctp.PayloadTypeWebRTCStringEmpty
	default:
		return fmt.Errorf("datachannel: %v is neither Binary nor Text", t)
	}
	_, err := c.stream.WriteSCTP(p, ppi)
	if !errors.Is(err, sctp.ErrStreamClosed) {
		return err
	}
	if failure := c.failed(); failure != nil {
		return fmt.Errorf("%w: %w", ErrClosed, failure)
	}
	return ErrClosed
}

// Write is [Channel.WriteMessage] for a binary message.
func (c *Channel) Write(p []byte) (int, error) {
	if err := c.WriteMessage(p, Binary); err != nil {
		return 0, err
	}
	return len(p), nil
}

// ReadMessage waits, until the read deadline, for a message and copies it into p. After the last
// one it returns [io.EOF]. If p is too small it returns the size needed with [io.ErrShortBuffer],
// and the message stays to be read.
func (c *Channel) ReadMessage(p []byte) (n int, t MessageType, err error) {
	if err := c.awaitReadable(); err != nil {
		return 0, Binary, err
	}
	c.readTurn <- struct{}{}
	defer func() { <-c.readTurn }()

	for {
		n, ppi, err := c.stream.ReadSCTP(p)
		short := errors.Is(err, io.ErrShortBuffer)
		if err != nil && !short {
			return 0, Binary, c.readError(err)
		}
		switch ppi {
		case sctp.PayloadTypeWebRTCBinary:
			return n, Binary, err
		case sctp.PayloadTypeWebRTCString:
			return n, Text, err
		case sctp.PayloadTypeWebRTCBinaryEmpty:
			return 0, Binary, c.dropFiller(n, short)
		case sctp.PayloadTypeWebRTCStringEmpty:
			return 0, Text, c.dropFiller(n, short)
		case sctp.PayloadTypeWebRTCDCEP:
			if err := c.skipAck(p, n, short); err != nil {
				return 0, Binary, err
			}
		default: // RFC 8831 §6.6
			return 0, Binary, c.fail(violation("message with payload protocol identifier %d", uint32(ppi)))
		}
	}
}

// Read is [Channel.ReadMessage] for either type of message. It returns 0 and nil for an empty
// message, and 0 with [io.ErrShortBuffer].
func (c *Channel) Read(p []byte) (int, error) {
	n, _, err := c.ReadMessage(p)
	if err != nil {
		return 0, err
	}
	return n, nil
}

// awaitReadable waits until awaitAck has left the stream to the application.
func (c *Channel) awaitReadable() error {
	if !c.connecting() {
		return nil
	}
	var expired <-chan struct{}
	c.mu.Lock()
	if c.earlyDeadline != nil {
		expired = c.earlyDeadline.Done()
	}
	c.mu.Unlock()
	select {
	case <-c.answered:
		return nil
	case <-expired:
		return sctp.ErrReadDeadlineExceeded
	}
}

// dropFiller consumes the payload of an empty message, if the read left it in the stream.
func (c *Channel) dropFiller(size int, unread bool) error {
	if !unread {
		return nil
	}
	if _, _, err := c.stream.ReadSCTP(make([]byte, size)); err != nil {
		return c.readError(err)
	}
	return nil
}

// skipAck handles a DCEP message among the user's, which is in p or else still in the stream.
// Only an ACK that unordered messages overtook belongs there.
func (c *Channel) skipAck(p []byte, size int, unread bool) (err error) {
	if unread {
		p, err = takeDCEP(c.stream, size)
		if err != nil && !errors.Is(err, ErrProtocol) {
			return c.readError(err)
		}
	}
	if err == nil {
		err = parseAck(p[:size])
	}
	if err != nil {
		return c.fail(err)
	}
	return nil
}

func (c *Channel) readError(err error) error {
	if failure := c.failed(); failure != nil {
		return failure
	}
	if c.discarding.Load() {
		return ErrClosed
	}
	return err
}

// SetDeadline sets the read and write deadlines, as on a [net.Conn].
func (c *Channel) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline sets the time after which reads, blocked ones too, stop waiting and fail with
// an error that matches [os.ErrDeadlineExceeded]. The zero time means never.
func (c *Channel) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.earlyDeadline != nil {
		c.earlyDeadline.Set(t)
		return nil
	}
	return c.stream.SetReadDeadline(t)
}

// SetWriteDeadline does the same for writes. A write that times out has sent nothing.
func (c *Channel) SetWriteDeadline(t time.Time) error { return c.stream.SetWriteDeadline(t) }

// BufferedAmount returns how many written bytes are neither acknowledged nor given up. It counts
// the channel's OPEN or ACK, and one byte for an empty message.
func (c *Channel) BufferedAmount() uint64 { return c.stream.BufferedAmount() }

// SetBufferedAmountLowThreshold sets the level for [Channel.OnBufferedAmountLow]. It starts at 0.
func (c *Channel) SetBufferedAmountLowThreshold(bytes uint64) {
	c.stream.SetBufferedAmountLowThreshold(bytes)
}

// OnBufferedAmountLow has f called each time the buffered amount falls from above the threshold
// to it or below. f may use the channel.
func (c *Channel) OnBufferedAmountLow(f func()) { c.stream.OnBufferedAmountLow(f) }
