package sctp

import (
	"bytes"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The exhaustive search: every short program on one id, from both ends, under every choice of packets
// that are lost, repeated or delayed. go test runs one program in searchStride. This runs them all:
//
//	go test . -run EveryShortProgram -stride 1 -timeout 0

const searchStride = 997

var (
	searchEvery  = flag.Int("stride", searchStride, "search one short program in so many")
	searchSteps  = flag.Int("steps", 3, "the length of the short programs")
	searchFaults = flag.Int("mishaps", 2, "the most packets that go wrong in one run of a short program")
)

const searchedID = 1

type operation uint8

const (
	opOpen operation = iota // which reopens the id once it is free, as do the next three
	opWrite
	opAbandon // writes a message that is lost, and not sent again
	opClose
	opResetIncoming
	opResetAll
	opAddStreams
	operations
)

// gaps are the times between two steps: none, so that they cross; one in which the peer hears of the
// first; and one in which its answer is answered too.
var gaps = []time.Duration{0, duoDelay + time.Millisecond, 2 * duoRTT}

type programStep struct {
	after     time.Duration
	end       int
	operation operation
}

func (s programStep) String() string {
	names := [operations]string{"opens", "writes", "abandons", "closes", "resets incoming", "resets all", "adds streams"}
	return fmt.Sprintf("(after %v %c %s)", s.after, 'A'+s.end, names[s.operation])
}

type shortProgram struct {
	steps []programStep
	mode  ResetMode
	// oneWay has the id begin with a stream from A to B only. Otherwise the ends are alike, and A begins.
	oneWay bool
}

func shortPrograms(length int) (all []shortProgram) {
	var extend func(p shortProgram)
	extend = func(p shortProgram) {
		if len(p.steps) > 0 {
			all = append(all, p)
		}
		for end := 0; end < 2 && len(p.steps) < length && (end == 0 || p.oneWay || len(p.steps) > 0); end++ {
			for op := range operations {
				for _, gap := range gaps {
					// Two steps at one instant and at different ends are the same in either order.
					first := len(p.steps) == 0
					repeats := !first && gap == 0 && end < p.steps[len(p.steps)-1].end
					if (gap == 0 || !first) && !repeats && (op != opAddStreams || p.oneWay) {
						extend(shortProgram{append(slices.Clip(p.steps), programStep{gap, end, op}), p.mode, p.oneWay})
					}
				}
			}
		}
	}
	for _, mode := range []ResetMode{ResetModeEOF, ResetModeDataChannel} {
		extend(shortProgram{mode: mode})
		extend(shortProgram{mode: mode, oneWay: true})
	}
	return all
}

// use is what a program knows of one generation at one end.
type use struct {
	*generation
	twin *use
	// unread has its reliable messages that the twin has yet to read.
	unread []string
	// closed says that the program has closed it, and asked that it has asked the peer to close the twin.
	closed, asked, replied, sawEOF bool
	// oneWay says that it began without an incoming stream, so that our own close may end it.
	oneWay bool
}

// searchUser is one end's application. It answers the first message of each stream that it reads.
type searchUser struct {
	*node
	peer    *searchUser
	uses    []*use
	writers map[string]*use // of each message, at either end
	calls   call
	// askingBlindly is the calls that may close a generation at the peer which this end does not know.
	askingBlindly call
	fail          func(format string, args ...any)
}

func (u *searchUser) useOf(g *generation) *use {
	if i := slices.IndexFunc(u.uses, func(known *use) bool { return known.generation == g }); i >= 0 {
		return u.uses[i]
	}
	u.uses = append(u.uses, &use{generation: g, oneWay: u.streams.inCount <= searchedID})
	return u.uses[len(u.uses)-1]
}

// tryOpen returns nil if the id has no outgoing stream, or waits for the peer's close.
func (u *searchUser) tryOpen() *use {
	g, err := u.openStream(searchedID)
	halfClosed := slices.ContainsFunc(u.uses, func(known *use) bool { return known.out.closed() && known.in.state != inReset })
	if err != nil && !halfClosed && u.streams.outCount > searchedID {
		u.fail("rule 4: %v", err)
	}
	if err != nil {
		return nil
	}
	return u.useOf(g)
}

func (u *searchUser) say(s *use, reliable bool) {
	text := strconv.Itoa(len(u.writers))
	if s.out.reliability.kind = ReliabilityTypeReliable; !reliable {
		text, s.out.reliability.kind = "lost "+text, ReliabilityTypeRexmit
	}
	if u.writers[text] = s; u.queue(s.generation, text) == nil && reliable {
		s.unread = append(s.unread, text)
	}
}

func (u *searchUser) closeUse(s *use) {
	s.closed = true
	u.calls = append(u.calls, u.close(s.generation)...)
}

func (u *searchUser) do(op operation) {
	var s *use
	if op != opAddStreams && op != opResetAll {
		s = u.tryOpen()
	}
	switch {
	case op == opAddStreams:
		u.calls = append(u.calls, u.addStreams(1, 1)...)
	case op == opResetAll:
		if g := u.streams.latest(searchedID); g != nil {
			u.useOf(g) // unless it is accepted, only a close can show on it
		}
		for _, known := range u.uses {
			known.closed, known.asked = true, true
		}
		asking := u.reset(Both)
		u.calls, u.askingBlindly = append(u.calls, asking...), append(u.askingBlindly, asking...)
	case op == opResetIncoming && u.streams.inCount > searchedID:
		u.calls = append(u.calls, u.reset(Incoming, searchedID)...)
		u.useOf(u.streams.latest(searchedID)).asked = true
	case s == nil:
	case op == opWrite, op == opAbandon:
		u.say(s, op == opWrite)
	case op == opClose:
		u.closeUse(s)
	}
	u.flush()
}

// act reads what has come, and checks rules 1, 3 and 7 of docs/closing.md.
func (u *searchUser) act() {
	for g := u.accepted(); g != nil; g = u.accepted() {
		u.useOf(g)
	}
	returned, _ := u.askingBlindly.result()
	for _, s := range u.uses {
		if !returned {
			s.asked = true
		}
		for _, text := range u.read(s.generation) {
			u.onRead(s, text)
		}
		if s.in.state != inReset || s.sawEOF {
			continue
		}
		s.sawEOF = true
		switch twin, answered := s.twin, u.resetMode == ResetModeDataChannel && s.out.closed(); {
		case twin == nil:
		case len(twin.unread) > 0:
			u.fail("rule 1: EOF came before %q", twin.unread)
		case !twin.closed && !s.asked && !answered && (!s.oneWay || !s.out.closed()) && len(u.askingBlindly) == 0:
			u.fail("rule 3: EOF on a stream whose twin nobody closed")
		}
	}
	for _, s := range u.peer.uses { // in data channel mode our own answer hides the cause from EOF
		if twin := s.twin; twin != nil && s.out.closed() && !s.closed && !twin.asked && !twin.out.closed() && len(u.askingBlindly) == 0 {
			u.fail("rule 3: nobody closed a stream that is closing")
		}
	}
}

func (u *searchUser) onRead(s *use, text string) {
	writer := u.writers[text]
	if (s.twin != nil && s.twin != writer) || (writer.twin != nil && writer.twin != s) {
		u.fail("rule 3: message %s crossed into another generation", text)
	}
	if len(writer.unread) == 0 || writer.unread[0] != text {
		u.fail("rule 1: read %s, and expected %q", text, writer.unread)
	}
	if s.earlier != nil && u.streams.outCount > searchedID {
		u.fail("rule 7: message %s overtook the answer to our reset", text)
	}
	s.twin, writer.twin, writer.unread = writer, s, writer.unread[1:]
	if !s.replied {
		s.replied, writer.replied = true, true
		u.say(s, true)
	}
}

// run plays a program under a fate for its packets. On a sound network it then closes every stream,
// and uses the id once more.
func (p shortProgram) run(t *testing.T, fate func(*node, sentPacket) []time.Duration, what func() string) {
	inCount := uint16(searchedID + 1)
	if p.oneWay {
		inCount--
	}
	common := []ClientOption{WithResetMode(p.mode), WithHeartbeatInterval(0), WithEnableInterleaving(len(p.steps)%2 == 0 != p.oneWay)}
	d := &duo{now: startOfTime, a: newNode(t, 1, append(common, WithStreamCounts(searchedID+1, inCount))...), b: newNode(t, 2, common...)}
	fail := func(format string, args ...any) {
		t.Fatalf("%v in %v mode, one way: %v, %s: %s", p.steps, p.mode, p.oneWay, what(), fmt.Sprintf(format, args...))
	}
	writers := map[string]*use{}
	a, b := &searchUser{node: d.snap().a, writers: writers, fail: fail}, &searchUser{node: d.b, writers: writers, fail: fail}
	a.peer, b.peer = b, a
	for _, n := range []*node{d.a, d.b} {
		n.emits = false
		n.paths.current.sampleRTT(duoRTT)
	}
	troubled := true
	d.fate = func(from *node, packet sentPacket) []time.Duration {
		switch {
		case bytes.Contains(packet.raw, []byte("lost ")):
			return dropped
		case troubled:
			return fate(from, packet)
		}
		return arrives
	}
	d.user = func() { a.act(); b.act() }
	settle := func() {
		for limit, busy := d.now.add(2*promisePatience), true; busy; {
			busy = d.step(limit)
		}
	}
	users := []*searchUser{a, b}
	for _, step := range p.steps {
		d.run(step.after)
		users[step.end].do(step.operation)
	}
	settle()

	troubled = false
	for round := range 2 {
		for again := true; again; settle() {
			again = false
			for _, u := range users {
				for _, s := range u.uses {
					if !s.out.closed() {
						again = true
						u.closeUse(s)
					}
				}
			}
		}
		for _, u := range users {
			u.requireAtRest()
		}
		if round == 0 {
			a.do(opWrite)
			settle()
		}
	}
}

func (u *searchUser) requireAtRest() {
	if returned, err := u.calls.result(); !returned || err != nil || u.err != nil {
		u.fail("a call has returned: %v, with %v; the association's error is %v", returned, err, u.err)
	}
	if len(u.streams.lines) > 0 || u.reconfig.busy() || u.sender.buffered > 0 || u.deadline() != 0 {
		u.fail("the id is not free, or something is still under way")
	}
	for _, s := range u.uses {
		if len(s.unread) > 0 || !s.finished() {
			u.fail("rule 1: a stream is finished: %v, and its twin has not read %q", s.finished(), s.unread)
		}
	}
}

func TestEveryShortProgramUnderEveryTwoMishaps(t *testing.T) {
	programs, workers := shortPrograms(*searchSteps), runtime.GOMAXPROCS(0)
	var next, searched, runs atomic.Int64
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	t.Run("all", func(t *testing.T) {
		for worker := range workers {
			t.Run(strconv.Itoa(worker), func(t *testing.T) {
				t.Parallel()
				for i := 0; !t.Failed(); searched.Add(1) {
					if i = int(next.Add(1)-1) * *searchEvery; i >= len(programs) {
						return
					}
					runs.Add(int64(everyMishap(*searchFaults, func(fate func(*node, sentPacket) []time.Duration, what func() string) {
						programs[i].run(t, fate, what)
					})))
				}
			})
		}
	})
	t.Logf("%d of %d programs, in %d runs", searched.Load(), len(programs), runs.Load())
	require.NotZero(t, runs.Load())
}
