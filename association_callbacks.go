package sctp

import (
	"github.com/sctp/sctp/internal/testhook"
	"github.com/sctp/sctp/queue"
)

// These bound what a peer can pile up behind a slow event handler: the events, and the stream ids in them.
const maxQueuedEvents, maxQueuedEventIDs = 4096, 1 << 19

// callback is an event for the handler, or else a stream whose buffered amount fell low.
type callback struct {
	event Event
	low   *Stream
}

// callbackQueue holds the user's callbacks. They run in order, off the lock, on a goroutine that
// exists only while there are some.
type callbackQueue struct {
	waiting     queue.Ring[callback]
	events, ids int
	onEvent     func(Event)
	start       func()
	running     bool
}

// deliverNotices wakes those who wait on streams, and queues callbacks.
func (a *Association) deliverNotices() {
	q := &a.callbacks
	a.core.takeChanged(func(g *generation) { g.user.changed() })
	for _, event := range a.core.notices.events {
		if ids := idsIn(event); q.events < maxQueuedEvents && q.ids+ids <= maxQueuedEventIDs {
			q.events, q.ids = q.events+1, q.ids+ids
			q.waiting.Push(callback{event: event})
		} else {
			a.core.drop(&a.core.stats.Drops.Events, "an event, since the handler is too far behind")
		}
	}
	a.core.notices.events = nil

	if q.waiting.Len() > 0 && !q.running {
		if q.running = true; q.start == nil {
			q.start = a.runCallbacks
		}
		a.spawn(testhook.Callbacks, q.start)
	}
}

func (a *Association) runCallbacks() {
	q := &a.callbacks
	a.mu.Lock()
	for q.waiting.Len() > 0 {
		next := q.waiting.Pop()
		var low func()
		onEvent := q.onEvent
		if next.event != nil {
			q.events, q.ids = q.events-1, q.ids-idsIn(next.event)
		} else if a.core.state != stateEnded {
			low = next.low.onLow
		}
		a.mu.Unlock()
		if next.event != nil && onEvent != nil {
			onEvent(next.event)
		} else if low != nil {
			low()
		}
		a.mu.Lock()
	}
	q.running = false
	a.mu.Unlock()
}

func idsIn(event Event) int {
	reset, _ := event.(StreamResetEvent)
	return len(reset.Streams)
}
