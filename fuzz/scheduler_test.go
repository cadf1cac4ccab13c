package fuzz

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"testing/synctest"

	"github.com/sctp/sctp/internal/testhook"
)

// scheduler runs a simulation's goroutines one at a time, in an order that follows from the seed. A
// goroutine that has waited for anything parks, and goes on only when it is given its turn, which
// happens only while every other goroutine is blocked. The model therefore needs no lock.
type scheduler struct {
	dice    dice
	current *task
	started int // tasks, which numbers them
	live    int

	mu    sync.Mutex // guards what goroutines touch outside their turn
	ready []*task
	jobs  [2][testhook.Jobs][]func() // of each end's associations
	wake  chan struct{}
}

type task struct {
	scheduler *scheduler
	number    int
	turn      chan struct{}
	// patient says that it waits until nothing else can run.
	patient bool
}

func (s *scheduler) newTask() *task {
	s.started++
	return &task{scheduler: s, number: s.started, turn: make(chan struct{}, 1)}
}

func (s *scheduler) announce(add func()) {
	s.mu.Lock()
	add()
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (t *task) park() {
	t.scheduler.announce(func() { t.scheduler.ready = append(t.scheduler.ready, t) })
	<-t.turn
}

// spawn stands for the go statement.
func (s *scheduler) spawn(work func()) {
	t := s.newTask()
	s.live++
	go func() {
		t.park()
		work()
		s.live--
	}()
}

// Block makes a call that may wait, and returns in the caller's next turn.
func (s *scheduler) Block(wait func()) {
	t := s.current
	wait()
	t.park()
}

// blocking is Block for a call with a result.
func blocking[T any](w *world, wait func() T) (result T) {
	w.Block(func() { result = wait() })
	return result
}

// idle lets everything run that can at this instant.
func (s *scheduler) idle() {
	t := s.current
	t.patient = true
	t.park()
	t.patient = false
}

// run returns when main, and all that has been spawned, has finished.
func (s *scheduler) run(main func()) {
	for s.spawn(main); ; {
		synctest.Wait()
		if s.step() {
			continue
		}
		if s.live == 0 {
			return
		}
		<-s.wake
	}
}

// step runs one job or gives one task its turn, and reports whether there was any.
func (s *scheduler) step() bool {
	work, next := s.choose()
	if s.current = next; next != nil {
		next.turn <- struct{}{}
	} else if work != nil {
		work()
	}
	return work != nil || next != nil
}

func (s *scheduler) choose() (work func(), next *task) {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.wake:
	default:
	}
	waiting := make([]*[]func(), 0, 4)
	for end := range s.jobs {
		for job := range testhook.Jobs {
			switch queue := &s.jobs[end][job]; {
			case len(*queue) == 0:
			case job == testhook.Timer: // which may fire once or twice, and so must not cost a throw
				return shift(queue), nil
			default:
				waiting = append(waiting, queue)
			}
		}
	}
	slices.SortFunc(s.ready, func(a, b *task) int { return a.number - b.number })
	eager := len(s.ready)
	if i := slices.IndexFunc(s.ready, func(t *task) bool { return t.patient }); i >= 0 && eager+len(waiting) > 1 {
		eager--
		s.ready[i], s.ready[eager] = s.ready[eager], s.ready[i]
	}
	if eager+len(waiting) == 0 {
		return nil, nil
	}
	i := s.dice.IntN(eager + len(waiting))
	if i >= eager {
		return shift(waiting[i-eager]), nil
	}
	next = s.ready[i]
	s.ready = slices.Delete(s.ready, i, i+1)
	return nil, next
}

func shift(queue *[]func()) func() {
	first := (*queue)[0]
	*queue = slices.Delete(*queue, 0, 1)
	return first
}

// endScheduler is the scheduler as one end's associations see it.
type endScheduler struct {
	*scheduler
	end int
}

func (s endScheduler) Go(job testhook.Job, work func()) {
	s.announce(func() { s.jobs[s.end][job] = append(s.jobs[s.end][job], work) })
}

// scheduledConn and scheduledSocket hand over each packet in a turn of its own.
type scheduledConn struct {
	net.Conn
	reader *task
}

func (c scheduledConn) Read(b []byte) (int, error) {
	defer c.reader.park()
	return c.Conn.Read(b)
}

type scheduledSocket struct {
	net.PacketConn
	reader *task
}

func (c scheduledSocket) ReadFrom(b []byte) (int, net.Addr, error) {
	defer c.reader.park()
	return c.PacketConn.ReadFrom(b)
}

// scheduledContext is for a call that acts after it has waited. It looks at its context first, and
// so waits there for its turn.
type scheduledContext struct {
	context.Context
	caller *task
	asked  int
}

// spinning is more looks at a context than a call that sleeps in between could take.
const spinning = 10_000

func (c *scheduledContext) Err() error {
	if c.caller.park(); c.asked >= spinning {
		return errors.New("the call spins")
	}
	c.asked++
	return c.Context.Err()
}
