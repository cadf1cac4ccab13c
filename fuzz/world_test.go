package fuzz

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/sctp/sctp"
)

// patience is how long anything may take once the network has healed.
const patience = 10 * time.Minute

// world is one run of the simulation: two ends, the network between them, and the model.
type world struct {
	scenario
	dice    dice
	ends    [2]*end
	network network
	began   time.Time

	// troubled ends when the network heals, and running when the run is over or has failed.
	troubled, running context.Context //nolint:containedctx // they are the run's phases
	heal, stop        context.CancelFunc
	goroutines        sync.WaitGroup
	packets           atomic.Int32

	logMu sync.Mutex
	log   io.Writer // nil unless the run is traced

	failOnce sync.Once
	failure  string

	mu       sync.Mutex // guards the model, and is never held across a call that waits
	messages []*message
	calls    map[*string]struct{} // those that have to return

	tsnsRestarted, restarting bool
	ending                    bool // someone has called Shutdown, Close or Abort
}

func newWorld(seed uint64) *world {
	w := &world{dice: newDice(seed), began: time.Now(), calls: map[*string]struct{}{}}
	w.running, w.stop = context.WithCancel(context.Background())
	w.troubled, w.heal = context.WithCancel(w.running)
	w.scenario = newScenario(w.dice.fork())
	a, b := newEnd(w, "A", w.dice.fork()), newEnd(w, "B", w.dice.fork())
	a.peer, b.peer, w.ends, w.network.world = b, a, [2]*end{a, b}, w
	return w
}

// run returns the first thing that went wrong, if any.
func (w *world) run() string {
	w.logf("%+v", w.scenario)
	for _, e := range w.ends {
		w.logf("%s: %v streams=%d/%d addresses=%d %+v", e.name, e.described, e.outCount, e.inCount, e.bound, e.hooks)
	}
	w.network.build(w.dice.fork())
	weather := w.dice.fork()
	w.goroutines.Go(func() { w.network.disturb(weather) })
	defer time.AfterFunc(longestTrouble, w.heal).Stop()

	if w.connect(w.dice.fork()) {
		w.runProgram(w.dice.fork())
		w.conclude(w.dice.fork())
	}
	w.failOnce.Do(func() {}) // what follows is no longer judged
	w.stop()
	for _, conn := range w.network.conns {
		_ = conn.Close()
	}
	synctest.Wait()
	for _, e := range w.ends {
		if e.Association != nil {
			_ = e.Close()
		}
	}
	w.goroutines.Wait()
	return w.failure
}

func (w *world) connect(d dice) bool {
	if w.start == bySNAP {
		w.exchangeTokens()
	}
	for _, e := range w.ends {
		d := d.fork()
		w.call(e.name+" connects", func() {
			w.pause(d.span(time.Microsecond, 3*w.network.delay))
			association, err := e.connect(w.running, d)
			if err != nil {
				w.failf("%s: handshake: %v", e.name, err)
			}
			e.Association = association
		})
	}
	if !w.await(w.callsReturned) {
		return false
	}
	for _, e := range w.ends {
		d := d.fork()
		w.goroutines.Go(func() { e.acceptAll(d) })
	}
	return true
}

func (w *world) logf(format string, args ...any) {
	if w.log != nil {
		w.logMu.Lock()
		defer w.logMu.Unlock()
		_, _ = fmt.Fprintf(w.log, "%11.6f %s\n", time.Since(w.began).Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) failf(format string, args ...any) {
	w.failOnce.Do(func() {
		w.failure = fmt.Sprintf(format, args...) + fmt.Sprintf(" (%s, at %v)", w.start, time.Since(w.began))
		w.logf("FAILED: %s", w.failure)
		w.stop()
	})
}

func sleep(ctx context.Context, d time.Duration) bool {
	if ctx.Err() == nil && d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// pause waits no longer than the network's troubles last, and reports whether they go on.
func (w *world) pause(d time.Duration) bool { return sleep(w.troubled, d) }

// call starts something that must finish once the network has healed.
func (w *world) call(what string, f func()) {
	w.logf("%s", what)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls[&what] = struct{}{}
	w.goroutines.Go(func() {
		f()
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.calls, &what)
	})
}

func (w *world) callsReturned() error {
	if len(w.calls) == 0 {
		return nil
	}
	var open []string
	for what := range maps.Keys(w.calls) {
		open = append(open, *what)
	}
	slices.Sort(open)
	return fmt.Errorf("calls hang: %s", strings.Join(open[:min(len(open), 4)], "; "))
}

// await lets time pass until all the conditions hold at once. They run under the model's lock.
func (w *world) await(conditions ...func() error) bool {
	deadline := time.Now().Add(patience)
	for step := w.network.delay + 1; ; step += step / 2 {
		synctest.Wait()
		var err error
		w.mu.Lock()
		for i := 0; err == nil && i < len(conditions); i++ {
			err = conditions[i]()
		}
		w.mu.Unlock()
		if err != nil && time.Now().After(deadline) {
			w.failf("after %v on a sound network: %v", patience, err)
		}
		if err == nil || !sleep(w.running, step) {
			return w.running.Err() == nil
		}
	}
}

// expect fails the run unless a call succeeded, failed in one of the given ways, or met the end of
// the association.
func (e *end) expect(what string, err error, allowed ...error) {
	w := e.world
	if err == nil {
		return
	}
	w.logf("%s: %s: %v", e.name, what, err)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ending {
		allowed = append(allowed, sctp.ErrAssociationClosed, sctp.ErrPeerUnreachable, sctp.ErrRequestFailed,
			when(w.restarting, sctp.ErrAssociationRestarted))
	}
	if !slices.ContainsFunc(allowed, func(target error) bool { return target != nil && errors.Is(err, target) }) {
		w.failf("%s: %s: %v", e.name, what, err)
	}
}

// when returns an error to allow, if the condition holds.
func when(condition bool, err error) error {
	if condition {
		return err
	}
	return nil
}

func (e *end) onEvent(event sctp.Event) {
	e.world.logf("%s: %T%+v", e.name, event, event)
	e.world.mu.Lock()
	defer e.world.mu.Unlock()
	if _, restarted := event.(sctp.RestartEvent); restarted && !e.world.restarting {
		e.world.failf("%s takes the peer for restarted", e.name)
	}
}
