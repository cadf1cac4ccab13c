package sctp

import (
	"github.com/sctp/sctp/internal/bridge"
	"github.com/sctp/sctp/queue"
)

// turnOrder takes the choice of the next stream away from the fair scheduler. Each write adds turns
// to it, and a turn that comes out lets its stream send so many bytes.
type turnOrder interface {
	push(st *Stream, bytes int)
	// pop returns nil when no turn is left.
	pop() (st *Stream, bytes int)
}

type turn struct {
	stream *Stream
	bytes  int
}

// writeOrder sends messages in the order in which they were written.
type writeOrder struct{ turns queue.Ring[turn] }

func (o *writeOrder) push(st *Stream, bytes int) { o.turns.Push(turn{st, bytes}) }

func (o *writeOrder) pop() (*Stream, int) {
	if o.turns.Len() == 0 {
		return nil, 0
	}
	next := o.turns.Pop()
	return next.stream, next.bytes
}

// userOrder asks a scheduler of the drop-in's user, which sees one turn for each fragment.
type userOrder struct {
	scheduler    bridge.Scheduler
	fragmentSize int
}

func (t *turn) StreamIdentifier() uint16 { return uint16(t.stream.id) }
func (t *turn) UserDataLen() int         { return t.bytes }

// IsStreamReset is never true, since a reset follows its stream's data without taking a turn.
func (*turn) IsStreamReset() bool { return false }

func (o *userOrder) push(st *Stream, bytes int) {
	for ; bytes > 0; bytes -= o.fragmentSize {
		o.scheduler.Push(&turn{st, min(bytes, o.fragmentSize)})
	}
}

func (o *userOrder) pop() (*Stream, int) {
	next, _ := o.scheduler.Peek().(*turn)
	if next == nil || o.scheduler.Pop(next) != nil {
		return nil, 0
	}
	return next.stream, next.bytes
}

// nextStream returns the scheduled stream that sends next, or nil. A stream that could not send when
// its turn came keeps the turn. The fair scheduler steps in when no turn is left, so that a user's
// scheduler cannot strand data.
func (s *sender) nextStream() *Stream {
	for s.order != nil {
		if s.granted.Len() == 0 {
			st, bytes := s.order.pop()
			if st == nil {
				break
			}
			st.out.turnBytes += bytes
			s.granted.Push(st)
		}
		if st := *s.granted.At(0); st.out.turnBytes > 0 && st.out.flow.Scheduled() {
			return st
		}
		s.granted.Pop()
	}
	if flow := s.scheduler.Next(); flow != nil {
		return flow.Owner
	}
	return nil
}

// chooseOrder is called when an association starts.
func (s *sender) chooseOrder() {
	settings, agreed := s.core.settings, &s.core.agreed
	if settings.newScheduler != nil && agreed.interleaved {
		if scheduler := settings.newScheduler(); scheduler != nil {
			scheduler.Reset()
			s.order = &userOrder{scheduler, agreed.chunkRoom() - iDataHeaderSize}
		}
	}
}
