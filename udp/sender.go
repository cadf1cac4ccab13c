package udp

import (
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp/internal/udpsock"
)

const (
	// burstGap is the longest pause between two writes of one burst. It is well above the
	// time that DTLS takes over a record, and well below any network's round trip.
	burstGap = 50 * time.Microsecond
	// maxHold is the longest that a packet waits for a burst that goes on.
	maxHold = 500 * time.Microsecond
)

// packetWriter is the part of a socket that a sender uses.
type packetWriter interface {
	WritePacket(packet []byte, to netip.AddrPort) error
	WritePackets(packets [][]byte, to netip.AddrPort) error
	SendsBatches() bool
}

// sender turns single writes into batches. A write that follows a pause or an arrival goes
// straight to the kernel. The rest of its burst is held, until a batch is full or a goroutine
// that lives only for the burst sees it end.
type sender struct {
	socket packetWriter
	to     netip.AddrPort
	clock  func() time.Duration

	// Read without the lock, so that watching a burst does not slow its writer.
	burstEnds atomic.Int64 // a time.Duration: when the burst is over unless a write comes
	flushAt   atomic.Int64 // a time.Duration: when the held packets must go
	arrival   atomic.Bool  // packets came since the last write, so the next may be an answer

	mu       sync.Mutex // held across sends, which keeps packets in order
	held     *batch
	watching bool
	closed   bool
	err      error // of a held packet, for the next call
	watcher  sync.WaitGroup
}

func monotonicClock() func() time.Duration {
	start := time.Now()
	return func() time.Duration { return time.Since(start) }
}

func (s *sender) write(packet []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}

	var err error
	answer := s.arrival.Swap(false)
	lone := s.held == nil && (answer || s.clock() >= time.Duration(s.burstEnds.Load()))
	if lone || len(packet) > udpsock.MaxBatchBytes/2 || !s.socket.SendsBatches() {
		s.flush()
		err = s.socket.WritePacket(packet, s.to)
	} else {
		s.hold(packet)
	}
	s.burstEnds.Store(int64(s.clock() + burstGap))
	return s.firstError(err)
}

func (s *sender) writeBatch(packets [][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.flush()
	return s.firstError(s.socket.WritePackets(packets, s.to))
}

func (s *sender) hold(packet []byte) {
	if s.held != nil && (len(s.held.packets) == udpsock.MaxBatchPackets || len(s.held.data)+len(packet) > udpsock.MaxBatchBytes) {
		s.flush()
	}
	if s.held == nil {
		s.held = newBatch()
		s.flushAt.Store(int64(s.clock() + maxHold))
	}
	s.held.add(packet)
	if !s.watching {
		s.watching = true
		s.burstEnds.Store(int64(s.clock() + burstGap))
		s.watcher.Go(s.watch)
	}
}

// watch yields rather than sleeps: an idle Go runtime rounds a timer up to a millisecond.
func (s *sender) watch() {
	for s.clock() < time.Duration(min(s.burstEnds.Load(), s.flushAt.Load())) {
		runtime.Gosched()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush()
	s.watching = false
}

func (s *sender) flush() {
	if s.held == nil {
		return
	}
	if err := s.socket.WritePackets(s.held.packets, s.to); s.err == nil {
		s.err = err
	}
	s.held.release()
	s.held = nil
}

func (s *sender) firstError(err error) error {
	if s.err != nil {
		err, s.err = s.err, nil
	}
	return err
}

// close sends what is held, such as DTLS's close_notify.
func (s *sender) close() {
	s.mu.Lock()
	s.closed = true
	s.flush()
	s.flushAt.Store(0)
	s.mu.Unlock()
	s.watcher.Wait()
}
