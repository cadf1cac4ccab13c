package sctp

import (
	"github.com/sctp/sctp/internal/bridge"
	"github.com/sctp/sctp/queue"
)

// turnOrder takes the choice of the next stream away from the fair scheduler. Each write adds turns
// to it, and a turn that comes out lets its stream send so many bytes.
type turnOrder interface {
	push(g *generation, bytes int)
	// pop returns nil when no turn is left.
	pop() (g *generation, bytes int)
}

type turn struct {
	stream *generation
	bytes  int
}

// writeOrder sends messages in the order in which they were written.
type writeOrder struct{ turns queue.Ring[turn] }

func (o *writeOrder) push(g *generation, bytes int) { o.turns.Push(turn{g, bytes}) }

func (o *writeOrder) pop() (*generation, int) {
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

func (o *userOrder) push(g *generation, bytes int) {
	for ; bytes > 0; bytes -= o.fragmentSize {
		o.scheduler.Push(&turn{g, min(bytes, o.fragmentSize)})
	}
}

func (o *userOrder) pop() (*generation, int) {
	next, _ := o.scheduler.Peek().(*turn)
	if next == nil || o.scheduler.Pop(next) != nil {
		return nil, 0
	}
	return next.stream, next.bytes
}

// nextInOrder returns the scheduled stream whose turn it is, or nil. A stream that could not send
// when its turn came keeps the turn.
func (s *sender) nextInOrder() *generation {
	for {
		if s.granted.Len() == 0 {
			g, bytes := s.order.pop()
			if g == nil {
				return nil
			}
			g.out.turnBytes += bytes
			s.granted.Push(g)
		}
		if g := *s.granted.At(0); g.out.turnBytes > 0 && g.out.flow.Scheduled() {
			return g
		}
		s.granted.Pop()
	}
}

// chooseOrder is called when an association starts.
func (s *sender) chooseOrder() {
	switch settings := s.settings; {
	case settings.newScheduler != nil && s.agreed.interleaved:
		if scheduler := settings.newScheduler(); scheduler != nil {
			scheduler.Reset()
			s.order = &userOrder{scheduler, s.agreed.chunkRoom() - iDataHeaderSize}
		}
	case s.quirks.reassemblesByTSN && !settings.roundRobin && settings.weights == nil:
		s.order = new(writeOrder)
	}
}

// dropWriteOrder hands the choice back to the fair scheduler.
func (s *sender) dropWriteOrder() {
	if _, ok := s.order.(*writeOrder); ok {
		s.order, s.granted = nil, queue.Ring[*generation]{}
	}
}
