package sctp

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	duoDelay = 15 * time.Millisecond
	duoRTT   = 2 * duoDelay
)

// duo is two nodes, and the packets on their way between them.
type duo struct {
	a, b *node
	now  instant
	// fate returns the delay of each copy of a packet that is to arrive. Without it, every packet
	// arrives once, after duoDelay.
	fate func(from *node, p sentPacket) []time.Duration
	// user runs after every step, in place of the two applications.
	user func()
	wire []travelling // by arrival
}

type travelling struct {
	sentPacket
	receiver *node
	arrives  instant
}

var (
	arrives = []time.Duration{duoDelay}
	dropped []time.Duration
)

// newDuo returns two nodes before their handshake.
func newDuo(tb testing.TB, options ...ClientOption) *duo {
	tb.Helper()
	return &duo{a: newNode(tb, 1, options...), b: newNode(tb, 2, options...), now: startOfTime}
}

// joined returns two nodes that have both started as clients, as in WebRTC.
func joined(tb testing.TB, options ...ClientOption) *duo {
	tb.Helper()
	return newDuo(tb, options...).connect()
}

func (d *duo) connect() *duo {
	d.a.connect()
	d.b.connect()
	d.runUntil(func() bool { return d.a.state.up() && d.b.state.up() && len(d.wire) == 0 })
	return d
}

// snap starts both nodes from each other's tokens.
func (d *duo) snap() *duo {
	a, b := d.a.handshake.offer(), d.b.handshake.offer()
	d.a.establish(&a, &b)
	d.b.establish(&b, &a)
	return d
}

func (d *duo) collect(from, to *node) {
	for _, p := range from.take() {
		delays := arrives
		if d.fate != nil {
			delays = d.fate(from, p)
		}
		for _, delay := range delays {
			f := travelling{p, to, d.now.add(delay)}
			at := len(d.wire)
			for at > 0 && d.wire[at-1].arrives > f.arrives {
				at--
			}
			d.wire = slices.Insert(d.wire, at, f)
		}
	}
}

// step delivers one packet or runs one timer, if there is one by limit.
func (d *duo) step(limit instant) bool {
	d.collect(d.a, d.b)
	d.collect(d.b, d.a)
	at := d.a.deadline().or(d.b.deadline())
	if len(d.wire) > 0 {
		at = at.or(d.wire[0].arrives)
	}
	if at == 0 || at > limit {
		return false
	}
	d.setTime(max(at, d.now))
	if len(d.wire) > 0 && d.wire[0].arrives == at {
		f := d.wire[0]
		d.wire = d.wire[1:]
		f.receiver.inject(f.raw, route{local: f.to.remote, remote: f.to.local})
	} else if !d.a.runTimer(d.now) {
		d.b.runTimer(d.now)
	}
	if d.user != nil {
		d.user()
	}
	d.collect(d.a, d.b)
	d.collect(d.b, d.a)
	return true
}

func (d *duo) setTime(now instant) { d.now, d.a.now, d.b.now = now, now, now }

// run lets time pass.
func (d *duo) run(duration time.Duration) {
	until := d.now.add(duration)
	for d.step(until) {
	}
	d.setTime(until)
}

// runUntil lets time pass until done, for at most ten minutes, and returns how long that took.
func (d *duo) runUntil(done func() bool) time.Duration {
	start := d.now
	for !done() {
		if !d.step(start.add(10 * time.Minute)) {
			d.a.t.Helper()
			require.FailNow(d.a.t, "it never happened", "the ends' errors are %v and %v", d.a.err, d.b.err)
		}
	}
	return d.now.since(start)
}

// await lets time pass until a user's call returns.
func (d *duo) await(c call) (err error) {
	d.runUntil(func() (returned bool) {
		returned, err = c.result()
		return returned
	})
	return err
}

// record keeps every packet from now on, lost or not.
func (d *duo) record() (fromA, fromB *[]sentPacket) {
	fate, logs := d.fate, map[*node]*[]sentPacket{d.a: {}, d.b: {}}
	d.fate = func(from *node, p sentPacket) []time.Duration {
		if *logs[from] = append(*logs[from], p); fate == nil {
			return arrives
		}
		return fate(from, p)
	}
	return logs[d.a], logs[d.b]
}

// dropNth loses the packet with this index, counted over both directions from now on.
func (d *duo) dropNth(index int) {
	d.fate = func(*node, sentPacket) []time.Duration {
		if index--; index == -1 {
			return dropped
		}
		return arrives
	}
}
