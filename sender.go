package sctp

import (
	"github.com/sctp/sctp/internal/congestion"
	"github.com/sctp/sctp/queue"
)

// message is what one Write queued. One with a mark and no data stands for a reset of the stream.
type message = queue.Buffer[messageInfo]

var messages = queue.Pool[messageInfo]{Slabs: true}

const unlimitedSends = 0

type messageInfo struct {
	stream   *Stream
	mark     *resetMark
	block    *messageBlock // nil if the buffer is the pool's
	expires  instant
	ppi      PayloadProtocolIdentifier
	mid      mid
	nextFSN  fsn
	maxSends uint16
	epoch    uint16 // the stream's, when the message was numbered
	// sent and unacked count bytes; chunks counts the entries of the sender's ring that point here.
	sent, unacked, chunks int32

	unordered, queued, admitted, abandoned bool
}

type chunkState uint8

const (
	chunkInFlight chunkState = iota
	chunkLost                // waits to be sent again
	chunkAcked               // by a gap block, which the peer may take back
	chunkSkipped             // abandoned, and out of flight
)

// sentChunk is a TSN that the peer has not yet acknowledged cumulatively.
type sentChunk struct {
	message *message
	path    *path
	serial  sendSerial
	offset  int32
	fsn     fsn
	length  uint16
	sends   uint16
	// ackedRun is how many chunks from this one on are known to be acknowledged, so that a gap
	// block costs nothing the second time.
	ackedRun uint16
	header   uint8
	state    chunkState
	credited bool
	// judgedLost tells a loss from a probe, when the chunk turns out to have arrived.
	judgedLost bool
}

func (c *sentChunk) wireSize() int { return padded(int(c.header) + int(c.length)) }
func (c *sentChunk) cost() int     { return queue.Cost(int(c.length)) }

// maxOutstandingTSNs keeps every message in flight within half the SSN space (RFC 9260 §1.6).
const maxOutstandingTSNs = 1<<15 - 1

// sender owns messages from Write until they are acknowledged. This file has their queues;
// sender_transmit.go makes chunks of them, sender_ack.go retires those, and abandon.go gives up.
type sender struct {
	core *core

	arena     messageArena
	scheduler queue.Scheduler[*Stream]
	// order, if there is one, overrules the scheduler. granted has the streams whose turn has come.
	order   turnOrder
	granted queue.Ring[*Stream]
	// unfinished is the stream in the middle of a message, which nothing may interrupt without I-DATA.
	unfinished *Stream
	// held streams wait for a reconfiguration, and crowded ones for room in the peer's reassembly.
	held, crowded queue.Ring[*Stream]
	// opened is the size of the interleaved messages that have been admitted and not sent whole.
	// largestOpen is that of the largest, or zero once that one has gone.
	opened, largestOpen int

	acked, next tsn                   // the cumulative ack point, and the next TSN to assign
	chunks      queue.Ring[sentChunk] // those in between
	lost        queue.Ring[tsn]
	resent      *recentResends
	forward     forwarder
	ack         congestion.Ack // here so that passing it to an interface does not allocate

	reach, earlierReach sackReach // of the latest SACK, and of the one before

	peerWindow, largestPeerWindow int
	outstanding                   int // the cost of chunks that the peer's window has yet to show

	buffered, bufferCost int // payload not acknowledged, and the cost of the messages that hold it
	unsentCost           int

	// freePass is how many bytes of retransmission may ignore the congestion window and the pacer.
	freePass int
	// blocked says that data waits for an acknowledgment or for wakeAt, so more data changes nothing.
	blocked bool
	wakeAt  instant

	windowProbeAt                instant
	probingWindow, heardInWindow bool
}

func (s *sender) start(c *core, first tsn, window uint32) {
	*s = sender{core: c, acked: first - 1, next: first}
	s.forward.reset(s.acked)
	s.scheduler.RoundRobin = c.settings.roundRobin
	s.setPeerWindow(window)
}

func (s *sender) setPeerWindow(window uint32) {
	s.peerWindow = int(min(window, largestSize))
	s.largestPeerWindow = max(s.largestPeerWindow, s.peerWindow)
}

func (s *sender) peerRoom() int { return max(s.peerWindow-s.outstanding, 0) }
func (s *sender) hasWork() bool { return s.lost.Len() > 0 || !s.scheduler.Empty() }
func (s *sender) idle() bool    { return s.chunks.Len() == 0 && s.scheduler.Empty() }

// paused reports whether an SSN/TSN reset keeps new messages from starting (RFC 6525 §5.1.4 C2).
func (s *sender) paused() bool { return s.core.asker.resettingTSN() || s.core.answerer.tsnReset != nil }

// chunk returns the record of a TSN, or nil if it is not outstanding.
func (s *sender) chunk(t tsn) *sentChunk {
	if offset := t - s.acked - 1; offset < tsn(s.chunks.Len()) {
		return s.chunks.At(int(offset))
	}
	return nil
}

// controlReserve is how far channel control messages may exceed the send buffer, so that answering
// the peer never waits behind bulk data.
const controlReserve = 1 << 20

// hasRoomFor reports whether a write need not wait.
func (s *sender) hasRoomFor(st *Stream, size int, ppi PayloadProtocolIdentifier) bool {
	settings, cost := s.core.settings, queue.Cost(size)
	if ppi == PayloadTypeWebRTCDCEP {
		return s.bufferCost < settings.sendBuffer+controlReserve
	}
	if s.bufferCost > 0 && s.bufferCost+cost > settings.sendBuffer {
		return false
	}
	if !settings.blockWrite || (s.scheduler.Empty() && st.out.queue.Front() == nil) {
		return true
	}
	p := s.core.paths.current
	return s.unsentCost+cost <= min(s.peerRoom(), p.congestion.Window()-p.inFlight)
}

func (s *sender) enqueue(st *Stream, m *message) {
	size := len(m.Data)
	m.Meta.stream, m.Meta.unacked, m.Meta.queued = st, int32(size), true
	st.out.buffered += size
	s.buffered += size
	s.bufferCost += queue.Cost(size)
	s.unsentCost += queue.Cost(size)
	if st.out.queue.Push(m); s.order != nil {
		s.order.push(st, size)
	}
	if !st.out.flow.Scheduled() {
		s.reconsider(st)
	}
}

// reconsider puts a stream where the head of its queue says that it belongs.
func (s *sender) reconsider(st *Stream) {
	head := st.out.queue.Front()
	if head != nil && head.Meta.mark == nil && st.earlier == nil && !st.out.parked {
		if !st.out.flow.Scheduled() {
			if s.scheduler.Add(&st.out.flow, st.out.weight); s.order != nil && st.out.turnBytes > 0 {
				s.granted.Push(st)
			}
			// A window too small for the stream whose turn it was may suit this one.
			s.core.wantsToSend = s.core.wantsToSend || !s.blocked || s.windowProbeAt != 0
		}
		return
	}
	s.scheduler.Remove(&st.out.flow)
	if head != nil && head.Meta.mark != nil && st.earlier == nil {
		s.core.asker.onMarkReached(st, head.Meta.mark)
	}
}

func (s *sender) park(st *Stream, in *queue.Ring[*Stream]) {
	st.out.parked = true
	s.scheduler.Remove(&st.out.flow)
	in.Push(st)
}

func (s *sender) unpark(st *Stream) {
	st.out.parked = false
	s.reconsider(st)
}

// resume lets the streams that a reconfiguration held try again.
func (s *sender) resume() {
	for n := s.held.Len(); n > 0; n-- {
		s.unpark(s.held.Pop())
	}
	s.unblock()
}

// smallMessage may pass larger ones that wait for room in the peer's reassembly.
const smallMessage = 16 << 10

// admit lets a fragmented message start only if the peer can finish all that are open. Otherwise
// partial messages could fill its window, and none could ever be delivered. One message alone may
// exceed the window, which the peer must then stretch; only a little more may be open beside it.
func (s *sender) admit(m *message, first bool) bool {
	size, window := len(m.Data), s.largestPeerWindow
	budget := window * 3 / 4
	if size <= smallMessage {
		budget, first = window*7/8, true
	}
	total, largest := s.opened+size, max(s.largestOpen, size)
	if !first || (s.opened > 0 && total > budget && (largest <= window || total-largest > window/16)) {
		return false
	}
	m.Meta.admitted, s.opened, s.largestOpen = true, total, largest
	return true
}

// dequeue removes the head of a stream's queue, which has been sent whole or abandoned.
func (s *sender) dequeue(st *Stream) {
	m := st.out.queue.Pop()
	m.Meta.queued = false
	s.unsentCost -= queue.Cost(len(m.Data))
	if s.unfinished == st {
		s.unfinished = nil
	}
	s.reconsider(st)
	if m.Meta.admitted {
		if s.opened -= len(m.Data); len(m.Data) == s.largestOpen {
			s.largestOpen = 0
		}
		for s.crowded.Len() > 0 {
			waiting := *s.crowded.At(0)
			if !s.admit(waiting.out.queue.Front(), true) {
				break
			}
			s.unpark(s.crowded.Pop())
		}
	}
	s.core.notices.writable = s.core.notices.writable || s.core.settings.blockWrite
}

// credit takes bytes off the buffered amounts.
func (s *sender) credit(m *message, bytes int) {
	m.Meta.unacked -= int32(bytes)
	s.buffered -= bytes
	st := m.Meta.stream
	wasAbove := uint64(st.out.buffered) > st.out.lowThreshold
	if st.out.buffered -= bytes; wasAbove && uint64(st.out.buffered) <= st.out.lowThreshold {
		st.out.fellLow = true
		s.core.notice(st)
	}
}

func (s *sender) releaseIfDone(m *message) {
	if m.Meta.chunks == 0 && !m.Meta.queued {
		s.bufferCost -= queue.Cost(len(m.Data))
		s.core.notices.writable = true
		s.arena.release(m)
	}
}

// unblock is called when something has changed that may let data out.
func (s *sender) unblock() {
	s.blocked = false
	s.core.wantsToSend = s.core.wantsToSend || s.hasWork() || s.forward.due
}

func (s *sender) timeout() {
	if s.wakeAt.due(s.core.now) {
		s.wakeAt = 0
		s.unblock()
	}
}

func (s *sender) trim() {
	s.granted.Trim()
	s.held.Trim()
	s.crowded.Trim()
	s.chunks.Trim()
	s.lost.Trim()
	s.forward.skipped.Trim()
	for _, p := range s.core.paths.all {
		p.loss.log.Trim()
	}
	if s.chunks.Len() == 0 {
		s.resent = nil
	} else {
		s.core.trimLater()
	}
}
