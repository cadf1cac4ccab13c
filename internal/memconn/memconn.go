// Package memconn is an in-memory net.Conn pair that keeps message boundaries, for benchmarks.
//
// It never drops a packet: a writer waits for room. It has no goroutine, and takes all its memory
// when the pair is made, so a benchmark that makes its pairs first can leave them out of its count.
package memconn

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// DefaultSize is the buffer in each direction of a [Pipe], in bytes.
const DefaultSize = 1 << 20

const headerSize = 4

var errTooLarge = errors.New("memconn: packet larger than the buffer")

// Conn is one end of a pair.
type Conn struct{ in, out *ring }

// Pipe returns a pair with buffers of [DefaultSize].
func Pipe() (a, b *Conn) { return PipeSize(DefaultSize) }

// PipeSize returns a pair that buffers size bytes each way. A packet takes its length and 4 more.
func PipeSize(size int) (a, b *Conn) {
	aToB, bToA := newRing(size), newRing(size)

	return &Conn{in: bToA, out: aToB}, &Conn{in: aToB, out: bToA}
}

// Read returns one packet. One that does not fit is cut short, with io.ErrShortBuffer.
// Once the peer has closed and all is read, it returns io.EOF.
func (c *Conn) Read(buf []byte) (int, error) { return c.in.read(buf) }

// Write sends one packet, waiting for room.
func (c *Conn) Write(packet []byte) (int, error) { return c.out.write(packet) }

// Close closes this end. The peer can still read what was written.
func (c *Conn) Close() error {
	c.in.close(&c.in.reader)
	c.out.close(&c.out.writer)

	return nil
}

// LocalAddr implements net.Conn.
func (*Conn) LocalAddr() net.Addr { return addr{} }

// RemoteAddr implements net.Conn.
func (*Conn) RemoteAddr() net.Addr { return addr{} }

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.in.setDeadline(&c.in.reader, t)

	return nil
}

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.out.setDeadline(&c.out.writer, t)

	return nil
}

type addr struct{}

func (addr) Network() string { return "memory" }
func (addr) String() string  { return "memory" }

// side is the reading or the writing end of a ring.
type side struct {
	ready sync.Cond
	err   error       // net.ErrClosed, os.ErrDeadlineExceeded or nil
	timer *time.Timer // for the deadline
}

func (s *side) closed() bool { return errors.Is(s.err, net.ErrClosed) }

func (s *side) fail(err error) {
	s.err = err
	s.ready.Broadcast()
}

func (s *side) stopTimer() {
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
}

// ring is one direction: packets in a circular buffer, each behind its length.
type ring struct {
	mu             sync.Mutex
	buf            []byte
	start, used    int
	reader, writer side
}

func newRing(size int) *ring {
	r := &ring{buf: make([]byte, size)}
	r.reader.ready.L, r.writer.ready.L = &r.mu, &r.mu

	return r
}

func (r *ring) write(packet []byte) (int, error) {
	if headerSize+len(packet) > len(r.buf) {
		return 0, errTooLarge
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		switch {
		case r.writer.err != nil:
			return 0, r.writer.err
		case r.reader.closed():
			return 0, io.ErrClosedPipe
		case r.used+headerSize+len(packet) <= len(r.buf):
			var header [headerSize]byte
			binary.LittleEndian.PutUint32(header[:], uint32(len(packet))) //nolint:gosec // It fits the buffer.
			r.put(header[:])
			r.put(packet)
			r.reader.ready.Signal()

			return len(packet), nil
		}
		r.writer.ready.Wait()
	}
}

func (r *ring) read(buf []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.used == 0 && r.reader.err == nil {
		if r.writer.closed() {
			return 0, io.EOF
		}
		r.reader.ready.Wait()
	}
	if r.reader.err != nil {
		return 0, r.reader.err
	}
	var header [headerSize]byte
	r.take(header[:], headerSize)
	size := int(binary.LittleEndian.Uint32(header[:]))
	n := r.take(buf, size)
	r.writer.ready.Broadcast()
	if n < size {
		return n, io.ErrShortBuffer
	}

	return n, nil
}

func (r *ring) put(data []byte) {
	n := copy(r.buf[r.wrap(r.start+r.used):], data)
	copy(r.buf, data[n:])
	r.used += len(data)
}

// take consumes size bytes, and returns how many of them fitted in buf.
func (r *ring) take(buf []byte, size int) int {
	buf = buf[:min(size, len(buf))]
	n := copy(buf, r.buf[r.start:])
	copy(buf[n:], r.buf)
	r.start = r.wrap(r.start + size)
	if r.used -= size; r.used == 0 {
		r.start = 0 // Stay in the part that is in cache.
	}

	return len(buf)
}

func (r *ring) wrap(offset int) int {
	if offset >= len(r.buf) {
		return offset - len(r.buf)
	}

	return offset
}

func (r *ring) close(s *side) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s.stopTimer()
	s.err = net.ErrClosed
	r.reader.ready.Broadcast()
	r.writer.ready.Broadcast()
}

func (r *ring) setDeadline(s *side, t time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.closed() {
		return
	}
	s.stopTimer()
	s.err = nil
	if t.IsZero() {
		return
	}
	wait := time.Until(t)
	if wait <= 0 {
		s.fail(os.ErrDeadlineExceeded)

		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if s.timer == timer {
			s.fail(os.ErrDeadlineExceeded)
		}
	})
	s.timer = timer
}
