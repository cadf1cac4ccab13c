package fuzz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing/synctest"
	"time"

	"github.com/sctp/sctp"
)

// step is one thing that a program can do. It must not wait, except through world.call.
type step func(e *end, d dice)

// someSteps leaves out or favours each kind at random, so that rare pairs of steps meet often.
func (w *world) someSteps(d dice) []step {
	steps := []step{(*end).write}
	add := func(allowed bool, most int, s step) {
		if allowed && d.chance(0.65) {
			steps = append(steps, slices.Repeat([]step{s}, 1+d.IntN(most))...)
		}
	}
	add(true, 6, (*end).write)
	add(true, 4, (*end).close)
	add(true, 4, (*end).churn)
	add(true, 3, (*end).resetStreams)
	add(true, 1, (*end).resetAssociation)
	add(true, 1, (*end).adjust)
	add(w.fewStreams, 3, (*end).addStreams)
	add(w.denials, 2, (*end).changePolicy)
	add(w.discards, 1, (*end).discard)
	add(w.start == overUDP, 6, (*end).changeAddresses)
	if w.deadAddress {
		steps = append(steps, func(e *end, _ dice) { w.network.kill(e) })
	}
	return steps
}

func (w *world) runProgram(d dice) {
	steps := w.someSteps(d)
	pace := d.span(w.network.delay/4, 20*w.network.delay)
	for range d.size(4, 50) {
		// Steps that follow at once meet in one packet, or cross on the way.
		if d.chance(0.6) {
			sleep(w.running, d.span(pace/10, 3*pace))
		}
		if w.running.Err() != nil {
			return
		}
		pick(d, steps...)(pick(d, w.ends[:]...), d.fork())
		synctest.Wait()
	}
}

func (w *world) someContext(d dice) (context.Context, context.CancelFunc) {
	if d.chance(0.15) {
		return context.WithTimeout(w.running, d.span(time.Microsecond, time.Second))
	}
	return context.WithCancel(w.running)
}

// someStream returns the generation in use of some id, or now and then any that there has been.
func (e *end) someStream(d dice) *stream {
	w := e.world
	w.mu.Lock()
	known := e.streams
	w.mu.Unlock()
	if len(known) > 0 && d.chance(0.25) {
		return pick(d, known...)
	}
	return e.open(pick(d, w.ids...))
}

func (e *end) write(d dice) {
	if s := e.someStream(d); s != nil {
		e.world.call(s.String()+" writes", func() { s.writeSome(d) })
	}
}

func (e *end) close(d dice) {
	if s := e.someStream(d); s != nil {
		e.world.call(s.String()+" is to close", func() { s.close(d) })
	}
}

// churn uses an id several times over, each time as soon as the peer's close has been read.
func (e *end) churn(d dice) {
	w, id := e.world, pick(d, e.world.ids...)
	w.call(fmt.Sprintf("%s churns id %d", e.name, id), func() {
		for range d.size(1, 6) {
			s := e.open(id)
			if s == nil {
				return
			}
			s.writeSome(d)
			s.close(d)
			select {
			case <-s.drained:
			case <-w.troubled.Done():
			}
			if w.troubled.Err() != nil {
				return
			}
		}
	})
}

// request makes a call that needs the peer's answer.
func (e *end) request(d dice, what string, call func(context.Context) error, allowed ...error) {
	w := e.world
	w.call(e.name+": "+what, func() {
		ctx, cancel := w.someContext(d)
		defer cancel()
		err := call(ctx)
		e.expect(what, err, append(allowed, ctx.Err(), when(w.denials, sctp.ErrRequestDenied),
			when(!w.canReset(), errors.ErrUnsupported))...)
	})
}

func (e *end) resetStreams(d dice) {
	w, direction := e.world, pick(d, sctp.Outgoing, sctp.Incoming, sctp.Both)
	var ids []uint16
	if !w.resetsAll || d.chance(0.5) {
		for range d.size(1, 4) {
			ids = append(ids, pick(d, w.ids...))
		}
	}
	// Our own policy may deny the reset that we asked for, if the peer lists other streams with it.
	e.request(d, fmt.Sprintf("ResetStreams(%v, %v)", direction, ids), func(ctx context.Context) error {
		return e.ResetStreams(ctx, direction, ids...)
	}, when(w.fewStreams, sctp.ErrInvalidStream), when(w.fewStreams, sctp.ErrRequestDenied), when(w.denials, sctp.ErrRequestFailed))
}

func (e *end) resetAssociation(d dice) {
	e.world.mu.Lock()
	e.world.tsnsRestarted = true
	e.world.mu.Unlock()
	// It is refused within 30 s of the last, and when it crosses the peer's.
	e.request(d, "ResetAssociation", e.ResetAssociation, sctp.ErrRequestFailed)
}

func (e *end) addStreams(d dice) {
	outgoing, incoming := uint16(d.IntN(4)), uint16(d.IntN(4))
	e.request(d, fmt.Sprintf("AddStreams(%d, %d)", outgoing, incoming), func(ctx context.Context) error {
		before := e.Stats()
		err := e.AddStreams(ctx, outgoing, incoming)
		if after := e.Stats(); err == nil && (after.OutgoingStreams < before.OutgoingStreams+int(outgoing) ||
			after.IncomingStreams < before.IncomingStreams+int(incoming)) {
			return fmt.Errorf("succeeded with %d and %d streams", after.OutgoingStreams, after.IncomingStreams)
		}
		return err
	})
}

func (e *end) changePolicy(d dice) {
	policy := e.world.somePolicy(d)
	e.world.logf("%s: policy %+v", e.name, policy)
	e.SetReconfigPolicy(policy)
}

func (e *end) adjust(d dice) {
	switch d.IntN(3) {
	case 0:
		e.ActiveHeartbeat()
	case 1:
		if mode := pick(d, sctp.ResetModeEOF, sctp.ResetModeDataChannel); !e.renumbers {
			e.world.logf("%s: mode %v", e.name, mode)
			e.SetResetMode(mode)
		}
	default:
		if s := e.someStream(d); s != nil {
			s.SetPriority(uint16(d.size(1, 4096) - 1))
		}
	}
}

func (e *end) discard(d dice) {
	if s := e.someStream(d); s != nil {
		e.world.mu.Lock()
		e.discarded[s.id] = true
		e.world.mu.Unlock()
		e.world.logf("%v discards", s)
		e.expect("CloseRead", s.CloseRead())
	}
}

// changeAddresses picks blindly, so some requests are for what the end has already, or lacks.
func (e *end) changeAddresses(d dice) {
	addr, other := pick(d, e.addresses...), pick(d, e.addresses...)
	kinds := 5
	if e.world.deadAddress { // nothing is removed, or the dead address might be the last
		kinds = 3
	}
	var what string
	var call func(context.Context) error
	switch d.IntN(kinds) {
	case 0:
		remote := pick(d, e.peer.addresses...)
		what, call = "SetPrimary "+remote.String(), func(context.Context) error { return e.SetPrimary(remote) }
	case 1:
		what, call = "SetPeerPrimary "+addr.String(), func(ctx context.Context) error { return e.SetPeerPrimary(ctx, addr) }
	case 2:
		what, call = "AddLocalAddr "+addr.String(), func(ctx context.Context) error { return e.AddLocalAddr(ctx, addr) }
	case 3:
		what, call = "RemoveLocalAddr "+addr.String(), func(ctx context.Context) error { return e.RemoveLocalAddr(ctx, addr) }
	default:
		what = fmt.Sprintf("ReplaceLocalAddr %v by %v", addr, other)
		call = func(ctx context.Context) error { return e.ReplaceLocalAddr(ctx, addr, other) }
	}
	e.request(d, what, call, sctp.ErrRequestFailed)
}
