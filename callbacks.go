package sctp

import "github.com/sctp/sctp/queue"

// maxQueuedEvents bounds what a peer can pile up behind a slow event handler.
const maxQueuedEvents = 4096

// callback is an event for the handler, or else a stream whose buffered amount fell low.
type callback struct {
	event Event
	low   *Stream
}

// callbackQueue holds the user's callbacks. They run in order, off the lock, on a goroutine that
// exists only while there are some.
type callbackQueue struct {
	waiting queue.Ring[callback]
	events  int
	onEvent func(Event)
	start   func()
	running bool
}

// deliverNotices wakes those who wait on streams, and queues callbacks.
func (a *Association) deliverNotices() {
	notices, q := &a.core.notices, &a.callbacks
	for i, s := range notices.streams {
		notices.streams[i], s.noticed = nil, false
		s.wake()
		if s.out.fellLow && s.onLow != nil && a.core.state != stateEnded {
			q.waiting.Push(callback{low: s})
		}
		s.out.fellLow = false
	}
	for _, event := range notices.events {
		if q.events < maxQueuedEvents {
			q.events++
			q.waiting.Push(callback{event: event})
		} else {
			a.core.drop(&a.core.stats.Drops.Events, "an event, since the handler is too far behind")
		}
	}
	notices.streams, notices.events = notices.streams[:0], nil

	if q.waiting.Len() > 0 && !q.running {
		if q.running = true; q.start == nil {
			q.start = a.runCallbacks
		}
		go q.start()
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
			q.events--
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
