package sctp

import (
	"sync"
	"time"
)

// waiters are the goroutines blocked on one direction of a stream. A timer runs only while there
// are some, so a deadline that is never reached costs nothing and outlives nothing.
type waiters struct {
	cond     *sync.Cond // made on first need
	timer    *time.Timer
	deadline instant
	count    int32
}

func (w *waiters) wake() {
	if w.count > 0 {
		w.cond.Broadcast()
	}
}

func (w *waiters) setDeadline(a *Association, deadline time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if w.deadline = 0; !deadline.IsZero() {
		w.deadline = max(a.clock.now().add(min(time.Until(deadline), longestTimer)), 1)
	}
	w.wake()
}

func (w *waiters) expired(a *Association) bool {
	return w.deadline != 0 && w.deadline.due(a.clock.now())
}

// wait blocks until something may have changed. It returns false at once past the deadline.
func (w *waiters) wait(a *Association) bool {
	if w.cond == nil {
		w.cond = sync.NewCond(&a.mu)
	}
	if w.deadline != 0 {
		left := w.deadline.since(a.clock.now())
		if left <= 0 {
			return false
		}
		w.startTimer(a, left)
	}
	w.count++
	w.cond.Wait()
	if w.count--; w.count == 0 && w.timer != nil {
		w.timer.Stop()
	}
	return true
}

func (w *waiters) startTimer(a *Association, left time.Duration) {
	if w.timer != nil {
		w.timer.Reset(left)
		return
	}
	w.timer = time.AfterFunc(left, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		w.wake()
	})
}
