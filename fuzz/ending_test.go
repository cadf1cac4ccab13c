package fuzz

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sctp/sctp"
)

// conclude ends the association, either amid the network's troubles or after it has come to rest.
func (w *world) conclude(d dice) {
	e := pick(d, w.ends[:]...)
	linger := func() { w.pause(d.span(w.network.delay/4, 100*w.network.delay)) }
	linger()
	switch throw := d.Float64(); {
	case w.running.Err() != nil:
	case throw < 0.08:
		w.breakOff(e, d.chance(0.7))
	case throw < 0.3:
		w.shutDown(e, d, linger)
	case throw < 0.4 && w.start == overUDP && !w.deadAddress:
		w.restart()
	case w.settle():
		w.shutDown(e, d, linger)
	}
	w.await(w.callsReturned, w.readersFinished, w.finalCheck)
}

// settle heals the network, and checks that everything finishes and every id can be used again.
func (w *world) settle() bool {
	w.logf("the network heals")
	w.heal()
	for _, e := range w.ends {
		e.SetReconfigPolicy(allowAll)
	}
	resting := []func() error{w.callsReturned, w.allRead, w.atRest}
	if w.unobstructed() && !w.await(resting...) {
		return false
	}
	if !w.canReset() {
		return true
	}
	closed := append([]func() error{w.closeAll()}, resting...)
	if !w.await(closed...) || !w.await(w.answerCloses()) || !w.await(resting...) {
		return false
	}
	if !w.unobstructed() {
		resting = closed
	}
	for _, id := range w.ids {
		w.useAgain(id)
	}
	if !w.await(resting...) {
		return false
	}
	for _, e := range w.ends {
		e.probeWindow()
	}
	return w.await(append(resting, w.windowsKnown, w.addressesAgree)...)
}

// closeAll returns a condition that closes every stream until the peer has confirmed it. A denial
// may still be on its way from before the policy changed.
func (w *world) closeAll() func() error {
	closing := map[*stream]bool{}
	return func() (err error) {
		for _, s := range slices.Concat(w.ends[0].streams, w.ends[1].streams) {
			if s.confirmed {
				continue
			}
			if err = fmt.Errorf("the close of %v is not confirmed", s); !closing[s] {
				closing[s] = true
				w.goroutines.Go(func() {
					s.closeAndWait(w.running, when(w.denials, sctp.ErrRequestDenied))
					w.mu.Lock()
					defer w.mu.Unlock()
					delete(closing, s)
				})
			}
		}
		return err
	}
}

// answerCloses returns a condition that every stream is done. The twin of one that carried nothing
// was never accepted, so the peer opens it in order to close it.
func (w *world) answerCloses() func() error {
	var pending []*stream
	for _, e := range w.ends {
		for _, s := range e.known() {
			if w.inPairs(s.id) && !w.denials {
				pending = append(pending, s)
			}
		}
	}
	for _, s := range pending {
		if s.State() != sctp.StreamStateClosed {
			if twin := s.end.peer.open(s.id); twin != nil {
				s.end.peer.expect("Close", twin.Close())
			}
		}
	}
	return func() error {
		for _, s := range pending {
			if !isClosed(s.Done()) || !isClosed(s.drained) {
				return fmt.Errorf("%v is not done, but %v", s, s.State())
			}
		}
		return nil
	}
}

func (e *end) known() []*stream {
	e.world.mu.Lock()
	defer e.world.mu.Unlock()
	return e.streams
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// useAgain sends one more message each way, which shows that the ends agree on the id's numbering.
func (w *world) useAgain(id uint16) {
	for _, e := range w.ends {
		e.writeOne(id)
	}
}

func (e *end) writeOne(id uint16) bool {
	s := e.open(id)
	if s == nil || s.State() != sctp.StreamStateOpen {
		return false
	}
	s.SetReliabilityParams(false, sctp.ReliabilityTypeReliable, 0)
	return s.write(&message{size: 1, reliable: true}, time.Now().Add(patience))
}

func (e *end) probeWindow() { e.probed = slices.ContainsFunc(e.world.ids, e.writeOne) }

func (w *world) beginEnding() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ending = true
}

// shutDown checks that a shutdown, from one end or both, delivers all that was written.
func (w *world) shutDown(first *end, d dice, linger func()) {
	w.beginEnding()
	results := map[*end]error{}
	begin := func(e *end) {
		w.call(e.name+": Shutdown", func() {
			err := e.Shutdown(w.running)
			w.mu.Lock()
			defer w.mu.Unlock()
			results[e] = err
		})
	}
	begin(first)
	both := d.chance(0.3)
	if w.pause(d.span(time.Microsecond, 2*w.network.delay)); both {
		begin(first.peer)
	}
	linger()
	w.heal()
	if !w.await(w.bothEnded) {
		return
	}
	if !both {
		begin(first.peer) // only to learn how it went
	}
	if !w.await(w.callsReturned, w.readersFinished) {
		return
	}
	for _, e := range w.ends {
		// An end gives up on its SHUTDOWN ACK after a few tries, and its peer then finds it gone.
		peerDone := results[e.peer] == nil || errors.Is(results[e.peer], sctp.ErrRequestFailed)
		switch err := results[e]; {
		case errors.Is(err, sctp.ErrRequestFailed) && !w.unobstructed():
		case err == nil:
			w.await(e.allRead)
		case !peerDone || (!errors.Is(err, sctp.ErrPeerUnreachable) && !errors.As(err, new(*sctp.AbortError))):
			w.failf("%s: Shutdown: %v; the peer's: %v", e.name, err, results[e.peer])
		}
	}
}

// breakOff checks that after Abort or Close the peer learns of it, and no call is left waiting.
func (w *world) breakOff(e *end, abort bool) {
	const reason = "enough"
	w.beginEnding()
	if w.logf("%s breaks off; by Abort: %v", e.name, abort); abort {
		e.Abort(reason)
	} else {
		e.expect("Close", e.Close())
	}
	if w.heal(); !e.peer.heartbeats { // it would never notice
		sleep(w.running, time.Second)
		_ = e.peer.Close()
	}
	if !w.await(w.bothEnded) || !e.peer.heartbeats {
		return
	}
	var aborted *sctp.AbortError
	if err := e.peer.Err(); errors.As(err, &aborted) {
		if !aborted.Remote || (abort && w.start != overUDP && aborted.Reason != reason) {
			w.failf("%s ended with %v", e.peer.name, err)
		}
	} else if !errors.Is(err, sctp.ErrPeerUnreachable) {
		w.failf("%s ended with %v", e.peer.name, err)
	}
}

func (w *world) bothEnded() error {
	for _, e := range w.ends {
		if !isClosed(e.Done()) {
			return fmt.Errorf("%s has not ended", e.name)
		}
	}
	return nil
}

func (w *world) readersFinished() error {
	for _, s := range slices.Concat(w.ends[0].streams, w.ends[1].streams) {
		if !isClosed(s.drained) || !isClosed(s.Done()) {
			return fmt.Errorf("%v has outlived its association", s)
		}
	}
	return nil
}
