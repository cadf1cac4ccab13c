package sctp

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/internal/testhook"
)

// reuser is one end's application in a close-and-reuse exchange, and checks the rules of
// docs/closing.md as it goes. In each generation of each id it sends its messages and closes: at
// once if it leads, and otherwise at the end of the peer's data.
type reuser struct {
	*node
	fail  func(format string, args ...any)
	leads bool
	// texts returns what either end sends in a generation.
	texts       func(id streamID, generation int) []string
	generations int
	unreliable  bool
	ids         []reusedID

	// What has been seen on the wire: the stream ids in each of the peer's requests, and our answers.
	requests map[requestSeq][]streamID
	answers  map[requestSeq]reconfigResult
}

type reusedID struct {
	streams []*generation
	got     [][]string
	// unread is the first generation that has not been read to its end.
	unread int
}

func (u *reuser) act() {
	for st := u.accepted(); st != nil; st = u.accepted() {
		first, generation := u.read(st), 0
		_, _ = fmt.Sscanf(first[0], "%d/%d/", new(int), &generation)
		// The generations in between had every message abandoned, and the library has closed them.
		r := &u.ids[st.id]
		for u.unreliable && len(r.streams) < generation {
			r.streams, r.got = append(r.streams, nil), append(r.got, nil)
		}
		u.begin(st)
		r.got[len(r.got)-1] = first
	}
	for id := range u.ids {
		r := &u.ids[id]
		if n := len(r.streams); u.leads && (n == 0 || (n < u.generations && r.streams[n-1].in.state == inReset)) {
			u.begin(u.open(streamID(id)))
		}
		for g := r.unread; g < len(r.streams); g++ {
			st := r.streams[g]
			if st == nil {
				continue
			}
			if r.got[g] = append(r.got[g], u.read(st)...); atEOF(st) {
				u.checkGeneration(st.id, g)
				u.close(st)
				r.unread = g + 1
			}
		}
	}
}

func (u *reuser) begin(st *generation) {
	r := &u.ids[st.id]
	if slices.Contains(r.streams, st) || len(r.streams) == u.generations {
		u.fail("id %d: generation %d is not a fresh stream", st.id, len(r.streams))
	}
	if u.unreliable {
		st.out.reliability.kind = ReliabilityTypeRexmit
	}
	u.write(st, u.texts(st.id, len(r.streams))...)
	r.streams, r.got = append(r.streams, st), append(r.got, nil)
	if u.leads {
		u.close(st)
	}
}

// checkGeneration requires the peer's messages, in order, and none of another generation.
func (u *reuser) checkGeneration(id streamID, generation int) {
	got, want := u.ids[id].got[generation], u.texts(id, generation)
	if u.unreliable {
		want = slices.DeleteFunc(want, func(text string) bool { return !slices.Contains(got, text) })
	}
	if !slices.Equal(got, want) {
		u.fail("id %d, generation %d: read %.20q before EOF, want %.20q", id, generation, got, want)
	}
}

func (u *reuser) done() bool {
	return len(u.streams.lines) == 0 && u.sender.idle() &&
		!slices.ContainsFunc(u.ids, func(r reusedID) bool {
			return r.unread < len(r.streams) || (r.unread < u.generations && (u.leads || !u.unreliable))
		})
}

// watch checks one of our packets, and tells the peer's side of the requests in it.
func (u *reuser) watch(p sentPacket, peer *reuser) {
	if p.find(chunkReconfig) == nil {
		return
	}
	for _, request := range reconfigsIn([]sentPacket{p}, paramOutgoingReset) {
		if _, open := peer.requests[request.seq-1]; open && !peer.answered(request.seq-1) {
			u.fail("request %d left before the last was answered", request.seq)
		}
		peer.requests[request.seq] = request.streams
	}
	for _, answer := range reconfigsIn([]sentPacket{p}, paramResponse) {
		_, known := u.requests[answer.seq]
		if known && answer.result != resultBadSequence && answer.result != resultPerformed && (answer.result != resultInProgress || u.answered(answer.seq)) {
			u.fail("request %d was answered with %d after %d", answer.seq, answer.result, u.answers[answer.seq])
		}
		if !u.answered(answer.seq) {
			u.answers[answer.seq] = answer.result
		}
	}
}

func (u *reuser) answered(seq requestSeq) bool { return u.answers[seq] == resultPerformed }

// checkArrival requires that no data of a reused id gets here ahead of the answer to our reset of it.
func (u *reuser) checkArrival() {
	for id, r := range u.ids {
		for g := 1; g < len(r.streams); g++ {
			if r.streams[g-1] != nil && len(r.got[g]) > 0 && r.streams[g-1].out.state != outReset {
				u.fail("id %d: data of generation %d overtook the answer to our reset", id, g)
			}
		}
	}
}

type reuseExchange struct {
	options              []ClientOption
	ids, generations     int
	texts                func(id streamID, generation int) []string
	bothLead, unreliable bool
	snap                 bool
	// meddle, if set, runs after every step.
	meddle func(d *duo)
}

// run plays the exchange with this fate for its packets. what names the run in a failure.
func (e reuseExchange) run(t *testing.T, fate func(*node, sentPacket) []time.Duration, what func() string) {
	d := newDuo(t, e.options...)
	if e.snap {
		d.snap()
	} else {
		d.connect()
	}
	users := map[*node]*reuser{}
	for _, n := range []*node{d.a, d.b} {
		users[n] = &reuser{
			node: n, leads: n == d.a || e.bothLead, texts: e.texts, generations: e.generations, unreliable: e.unreliable,
			ids: make([]reusedID, e.ids), requests: map[requestSeq][]streamID{}, answers: map[requestSeq]reconfigResult{},
			fail: func(format string, args ...any) { t.Fatalf("%s: %s", what(), fmt.Sprintf(format, args...)) },
		}
	}
	a, b := users[d.a], users[d.b]
	d.fate = func(from *node, p sentPacket) []time.Duration {
		if from == d.a {
			a.watch(p, b)
		} else {
			b.watch(p, a)
		}
		return fate(from, p)
	}
	d.user = func() {
		for _, u := range []*reuser{a, b} {
			u.act()
			u.checkArrival()
		}
		if e.meddle != nil && !a.done() {
			e.meddle(d)
		}
	}
	d.user()
	for limit := d.now.add(5 * time.Minute); !a.done() || !b.done() || len(d.wire) > 0 || a.reconfig.busy() || b.reconfig.busy(); {
		if !d.step(limit) {
			a.fail("the exchange is stuck; the ends' errors are %v and %v", d.a.err, d.b.err)
		}
	}

	d.fate = func(_ *node, p sentPacket) []time.Duration {
		if p.find(chunkReconfig) != nil {
			a.fail("RE-CONFIG traffic goes on")
		}
		return arrives
	}
	d.run(10 * time.Second)
	for _, u := range users {
		resets := map[Direction]int{}
		for _, event := range eventsOf[StreamResetEvent](u.node) {
			resets[event.Direction] += len(event.Streams)
		}
		if want := e.ids * e.generations; resets[Incoming] != want || resets[Outgoing] != want {
			u.fail("resets by direction: %v, want %d each", resets, want)
		}
		if stats := u.snapshot(); stats.BufferedAmount+stats.BytesInFlight != 0 || stats.ReceiveWindow != stats.ReceiveBuffer || !u.done() {
			u.fail("something is left over: %+v", stats)
		}
	}
}

type mishap struct {
	name   string
	delays []time.Duration
}

var mishaps = []mishap{
	{"dropped", dropped},
	{"duplicated", []time.Duration{duoDelay, duoDelay + 5*duoRTT/4}},
	{"delayed past the next flight", []time.Duration{duoDelay + 5*duoRTT/4}},
	{"delayed past its retransmission", []time.Duration{300 * time.Millisecond}},
}

// everyMishap plays something with every choice of up to so many mishaps, and returns the number of
// runs. Each mishap changes the packets after it, so the choices form a tree.
func everyMishap(more int, play func(fate func(*node, sentPacket) []time.Duration, what func() string)) int {
	chosen := map[int]mishap{}
	var from func(first, more int) int
	from = func(first, more int) (runs int) {
		packets := 0
		play(func(*node, sentPacket) []time.Duration {
			packets++
			if m, ok := chosen[packets-1]; ok {
				return m.delays
			}
			return arrives
		}, func() string { return fmt.Sprint("packets ", chosen) })

		for i := first; more > 0 && i < packets; i++ {
			for _, chosen[i] = range mishaps {
				runs += from(i+1, more-1)
			}
			delete(chosen, i)
		}
		return runs + 1
	}
	return from(0, more)
}

func (e reuseExchange) everyMishap(t *testing.T, most int) int {
	return everyMishap(most, func(fate func(*node, sentPacket) []time.Duration, what func() string) { e.run(t, fate, what) })
}

func labelled(count int) func(streamID, int) []string {
	return func(id streamID, generation int) (texts []string) {
		for i := range count {
			texts = append(texts, fmt.Sprintf("%d/%d/%d", id, generation, i))
		}
		return texts
	}
}

func TestCloseAndReuseSurviveEveryTwoMishaps(t *testing.T) {
	for name, both := range map[string]bool{"one end closes": false, "both close at once": true} {
		t.Run(name, func(t *testing.T) {
			withEachFormat(t, func(t *testing.T, format ClientOption) {
				e := reuseExchange{options: []ClientOption{format}, ids: 1, generations: 2, texts: labelled(1), bothLead: both, snap: true}
				runs := e.everyMishap(t, 2)
				t.Log(runs, "runs")
				require.Greater(t, runs, 1000)
			})
		})
	}
}

func TestCloseAndReuseInEveryCombinationOfExtensions(t *testing.T) {
	for bits := range 16 {
		idata, partial, zero, snap := bits&1 != 0, bits&2 != 0, bits&4 != 0, bits&8 != 0
		t.Run(fmt.Sprintf("I-DATA=%v,PR=%v,zero=%v,SNAP=%v", idata, partial, zero, snap), func(t *testing.T) {
			e := reuseExchange{ids: 1, generations: 2, texts: labelled(2), unreliable: partial, snap: snap, options: []ClientOption{
				WithEnableInterleaving(idata), WithEnableZeroChecksum(zero),
				hooked(func(h *testhook.Hooks) { h.NoPartialReliability = !partial }),
			}}
			for _, e.bothLead = range []bool{false, true} {
				e.everyMishap(t, 1)
			}
			e.ids, e.generations, e.texts = 4, 8, mixedSizes
			for seed := range uint64(reuseSeeds) {
				e.bothLead = seed%2 == 0
				e.run(t, lossy(seed<<4|uint64(bits), 0.15), func() string { return fmt.Sprint("seed ", seed) })
			}
		})
	}
}

const reuseSeeds = 4

func mixedSizes(id streamID, generation int) []string {
	texts := labelled(1+(int(id)+generation)%4)(id, generation)
	texts[generation%len(texts)] += strings.Repeat(".", 900*int(id))
	return texts
}

func TestCloseAndReuseAcrossTheWrapOfEveryNumber(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for below := range uint32(24) {
			e := reuseExchange{ids: 3, generations: 5, texts: mixedSizes, unreliable: below%3 > 0, bothLead: below%2 == 0, options: []ClientOption{
				format, hooked(func(h *testhook.Hooks) { h.InitialTSN, h.FirstMID = math.MaxUint32-below, math.MaxUint32-below%4 }),
			}}
			e.run(t, lossy(uint64(below), 0.15), func() string { return fmt.Sprint("seed ", below) })
		}
	})
}
