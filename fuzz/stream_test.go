package fuzz

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/sctp/sctp"
)

// stream is one generation of an id at one end. It always has a reader.
type stream struct {
	*sctp.Stream
	end        *end
	id         uint16
	generation int           // in the order in which the program met them
	turn       chan struct{} // held by a writer, so that the model knows the order of writes
	drained    chan struct{} // closed when the reader has finished

	// source is whose messages it reads, and sink who reads its own.
	source, sink *stream
	nextOrdered  int
	// readToEOF says that the peer has read its end, and confirmed that CloseContext succeeded.
	readToEOF, confirmed bool
	wrote, fellLow       bool
}

func (s *stream) String() string { return fmt.Sprintf("%s/%d.%d", s.end.name, s.id, s.generation) }

// adopt returns the model's record of a stream.
func (e *end) adopt(handle *sctp.Stream) *stream {
	w := e.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := e.byHandle[handle]; s != nil {
		return s
	}
	s := &stream{Stream: handle, end: e, id: handle.StreamIdentifier(), turn: make(chan struct{}, 1), drained: make(chan struct{})}
	for _, other := range e.streams {
		if other.id == s.id {
			s.generation++
		}
	}
	e.streams, e.byHandle[handle] = append(e.streams, s), s
	s.OnBufferedAmountLow(func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		s.fellLow = true
	})
	d := newDice(e.streamSeed + uint64(s.id)<<32 + uint64(s.generation))
	w.goroutines.Go(func() { s.readAll(d) })
	return s
}

// open returns nil if the id cannot be opened.
func (e *end) open(id uint16) *stream {
	count := e.Stats().OutgoingStreams
	handle, err := e.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	if e.expect("OpenStream", err, when(int(id) >= count, sctp.ErrInvalidStream), when(int(id) < count, sctp.ErrStreamClosed)); err != nil {
		return nil
	}
	return e.adopt(handle)
}

func (e *end) acceptAll(d dice) {
	accepted := map[*sctp.Stream]bool{}
	for {
		e.world.pause(time.Duration(d.Float64() * float64(e.acceptPause)))
		handle, err := e.AcceptStream()
		if err != nil {
			if e.Err() == nil || !errors.Is(err, io.EOF) {
				e.world.failf("%s: AcceptStream: %v", e.name, err)
			}
			return
		}
		s := e.adopt(handle)
		if e.world.logf("%v is accepted", s); accepted[handle] {
			e.world.failf("%v was accepted twice", s)
		}
		accepted[handle] = true
	}
}

func (s *stream) readAll(d dice) {
	defer close(s.drained)
	w, buffer := s.end.world, make([]byte, d.size(1, 2000))
	for usesDeadlines := d.chance(0.2); ; {
		var deadline time.Time
		if usesDeadlines && w.troubled.Err() == nil && d.chance(0.7) {
			deadline = time.Now().Add(d.span(time.Microsecond, 10*time.Second))
		}
		_ = s.SetReadDeadline(deadline)
		n, ppi, err := s.ReadSCTP(buffer)
		switch {
		case err == nil:
			if s.onRead(buffer[:n], ppi); d.chance(0.3) {
				w.pause(time.Duration(d.Float64() * float64(s.end.readPause)))
			}
		case errors.Is(err, io.ErrShortBuffer) && n > len(buffer):
			buffer = make([]byte, n)
		case errors.Is(err, os.ErrDeadlineExceeded) && time.Now().Equal(deadline):
		case err == io.EOF: //nolint:errorlint // after our own Close, other errors match it too
			s.onEOF()
			s.afterEOF(d)
			return
		default:
			w.mu.Lock()
			discarded := s.end.discarded[s.id]
			w.mu.Unlock()
			s.end.expect(s.String()+" Read", err, when(discarded, sctp.ErrStreamClosed))
			return
		}
	}
}

func (s *stream) afterEOF(d dice) {
	w := s.end.world
	if n, err := s.Read(nil); !errors.Is(err, io.EOF) && !errors.Is(err, sctp.ErrStreamClosed) {
		w.failf("%v read %d, %v after EOF", s, n, err)
	}
	if w.troubled.Err() == nil && s.State() == sctp.StreamStateOpen && d.chance(s.end.closesAfterEOF) {
		w.call(s.String()+" answers the close", func() {
			if d.chance(0.4) {
				s.writeSome(d)
			}
			s.close(d)
		})
	}
}

// writeSome writes a run of messages, changing their ordering and reliability now and then.
func (s *stream) writeSome(d dice) {
	w := s.end.world
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	var unordered bool
	var kind byte
	var limit uint32
	count := d.size(1, 12)
	if w.largestWrite < 100 {
		count = d.size(1, 80)
	}
	for i := range count {
		if (i == 0 || d.chance(0.2)) && w.mixesReliability {
			unordered, kind = d.chance(0.3), pick(d, sctp.ReliabilityTypeReliable, sctp.ReliabilityTypeRexmit, sctp.ReliabilityTypeTimed)
			if limit = d.Uint32N(3); kind == sctp.ReliabilityTypeTimed {
				limit = uint32(d.size(1, 2000) - 1)
			}
		}
		s.SetReliabilityParams(unordered, kind, limit)
		m := &message{size: d.size(1, w.largestWrite), unordered: unordered, reliable: kind == sctp.ReliabilityTypeReliable}
		if d.chance(0.3) {
			m.size = 1 + d.IntN(w.largestWrite)
		} else if m.size < 100 && d.chance(0.1) {
			m.control, m.unordered, m.reliable = true, false, true
		}
		var deadline time.Time
		if d.chance(0.1) {
			deadline = time.Now().Add(d.span(time.Microsecond, time.Second))
		}
		if !s.write(m, deadline) {
			return
		}
	}
}

func (s *stream) write(m *message, deadline time.Time) bool {
	w := s.end.world
	w.mu.Lock()
	m.number, m.from = len(w.messages), s
	w.messages = append(w.messages, m)
	w.mu.Unlock()

	w.logf("writing %v", m)
	_ = s.SetWriteDeadline(deadline)
	wasOpen, count := s.State() == sctp.StreamStateOpen, s.end.Stats().OutgoingStreams
	payload, ppi := m.encode()
	n, err := s.WriteSCTP(payload, ppi)
	switch {
	case err != nil:
		s.end.expect("Write", err, when(s.State() != sctp.StreamStateOpen, sctp.ErrStreamClosed),
			when(time.Now().Equal(deadline), os.ErrDeadlineExceeded), when(int(s.id) >= count, sctp.ErrInvalidStream),
			when(w.denials, sctp.ErrRequestDenied))
	case !wasOpen || n != len(payload):
		w.failf("writing %v returned %d, nil; the stream was open: %v", m, n, wasOpen)
	case !deadline.IsZero() && time.Now().After(deadline):
		w.failf("writing %v waited past its deadline", m)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	m.accepted, m.refused, s.wrote = err == nil, err != nil, s.wrote || err == nil
	return err == nil
}

// close closes the stream in one of the two ways, whether or not a write is waiting.
func (s *stream) close(d dice) {
	w := s.end.world
	w.logf("%v closes", s)
	if d.chance(0.7) {
		s.end.expect("Close", s.Close(), when(!w.canReset(), errors.ErrUnsupported))
		return
	}
	ctx, cancel := w.someContext(d)
	defer cancel()
	s.closeAndWait(ctx, when(w.denials, sctp.ErrRequestDenied))
}

func (s *stream) closeAndWait(ctx context.Context, allowed error) {
	w := s.end.world
	err := s.CloseContext(ctx)
	s.end.expect(s.String()+" CloseContext", err, allowed, ctx.Err(), when(!w.canReset(), errors.ErrUnsupported))
	w.mu.Lock()
	defer w.mu.Unlock()
	s.confirmed = s.confirmed || (err == nil && s.end.Err() == nil)
}
