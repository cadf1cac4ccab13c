package queue

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func readAll(r *Reassembler, in *Inbox) []string {
	var texts []string
	for m, ok := in.Peek(); ok; m, ok = in.Peek() {
		text := make([]byte, m.Size())
		r.Take(in)
		m.MoveTo(text)
		texts = append(texts, string(text))
	}
	return texts
}

// cut makes a fragment of each byte of text.
func cut(text string, mid MID, position uint32, unordered bool) []Fragment {
	fragments := make([]Fragment, len(text))
	for i := range fragments {
		fragments[i] = Fragment{
			Data: []byte{text[i]}, MID: mid, Position: position + uint32(i), Label: uint32(i + 7),
			Unordered: unordered, Begins: i == 0, Ends: i == len(text)-1,
		}
	}
	return fragments
}

func addAll(r *Reassembler, in *Inbox, fragments ...Fragment) {
	for i := range fragments {
		r.Add(in, &fragments[i], false)
	}
}

func requireEmpty(t *testing.T, r *Reassembler) {
	t.Helper()
	require.Equal(t, [3]int{}, [3]int{r.Partial(), r.Waiting(), r.Ready()})
	require.Empty(t, r.needsAfter)
	require.Empty(t, r.needsBefore)
	require.Nil(t, r.growing)
}

func TestShuffledFragmentsComeOutWholeAndInOrder(t *testing.T) {
	type addressed struct {
		Fragment
		stream int
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := Reassembler{Interleaved: seed%2 == 0}
		const first = MID(math.MaxUint32 - 5)
		inboxes, next := [3]Inbox{{Next: first}, {Next: first}}, [3]MID{first, first}
		var sent [3][]string
		var all []addressed
		for i := range 60 {
			stream := random.IntN(3)
			text, unordered := fmt.Sprint(i, "-abcdefgh")[:1+random.IntN(9)], stream == 2
			mid, position := next[stream], uint32(0)
			if next[stream]++; !r.Interleaved {
				if position = uint32(len(all)) - 100; unordered {
					mid = 0
				}
			}
			for _, f := range cut(text, mid, position, unordered) {
				all = append(all, addressed{f, stream})
			}
			sent[stream] = append(sent[stream], text)
		}
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		for _, f := range all {
			addAll(&r, &inboxes[f.stream], f.Fragment)
			r.Trim()
		}
		require.Equal(t, sent[0], readAll(&r, &inboxes[0]), "seed %d", seed)
		require.Equal(t, sent[1], readAll(&r, &inboxes[1]), "seed %d", seed)
		require.ElementsMatch(t, sent[2], readAll(&r, &inboxes[2]), "seed %d", seed)
		requireEmpty(t, &r)
	}
}

func TestAMessageHasItsFirstFragmentsLabelAndAllTheirCosts(t *testing.T) {
	var r Reassembler
	var in Inbox
	f := cut("abc", 0, 0, false)
	addAll(&r, &in, f[2], f[1], f[0])
	m, _ := in.Peek()
	require.Equal(t, uint32(7), m.Label())
	require.Equal(t, 3*minCost, r.Ready())
}

func TestSkippingDeliversWholeMessagesAndDropsParts(t *testing.T) {
	r := Reassembler{Interleaved: true}
	var in Inbox
	addAll(&r, &in, cut("lost", 0, 0, false)[1:]...)
	addAll(&r, &in, cut("one", 1, 0, false)...)
	addAll(&r, &in, cut("three", 3, 0, false)...)
	addAll(&r, &in, cut("gone", 0, 0, true)[:2]...)
	later := cut("later", 1, 0, true)
	addAll(&r, &in, later[1:]...)
	require.Equal(t, 5, in.Pending())

	r.SkipMessages(&in, false, 2)
	r.SkipMessages(&in, false, 0)
	r.SkipMessages(&in, true, 0)
	addAll(&r, &in, later[0])
	require.Equal(t, []string{"one", "three", "later"}, readAll(&r, &in))
	require.Equal(t, MID(4), in.Next)
	requireEmpty(t, &r)
}

func TestSkippedTSNsTakeTheirNeighboursWithThem(t *testing.T) {
	var r Reassembler
	var in Inbox
	f := cut("0123456", 0, 10, true)
	addAll(&r, &in, f[0], f[3], f[5])
	r.SkipTSNs(11, 12)
	r.SkipTSNs(14, 14)
	r.Add(&in, &f[6], true)
	require.Empty(t, readAll(&r, &in))
	requireEmpty(t, &r)
}

func TestFlushKeepsWholeMessagesAndAbandonNone(t *testing.T) {
	var r Reassembler
	for want, end := range map[int]func(*Inbox){1: r.Flush, 0: r.Abandon} {
		var in Inbox
		end(&in)
		addAll(&r, &in, cut("part", 0, 0, false)[:2]...)
		addAll(&r, &in, cut("whole", 1, 4, false)...)
		end(&in)
		require.Len(t, readAll(&r, &in), want)
		require.Zero(t, in.Pending())
		requireEmpty(t, &r)
	}
}

func TestFragmentsThatContradictEachOtherLeakNothing(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := Reassembler{Interleaved: seed%2 == 0}
		var inboxes [2]Inbox
		for range 200 {
			in, flags := &inboxes[random.IntN(2)], random.Uint32()
			r.Add(in, &Fragment{
				Data: []byte{1}, MID: in.Next + MID(random.IntN(2)), Position: random.Uint32N(6),
				Unordered: flags&1 != 0, Begins: flags&6 == 0, Ends: flags&24 == 0,
			}, flags&96 == 0)
		}
		for i := range inboxes {
			r.Flush(&inboxes[i])
			readAll(&r, &inboxes[i])
		}
		requireEmpty(t, &r)
	}
}

func TestSmallMessagesKeepTheirOrderAndLabelsAmongLargeOnes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var r Reassembler
	var in Inbox
	var unread [][]byte
	cost, read, shared := 0, uint32(0), 0
	for sent := uint32(0); sent < 5000 || len(unread) > 0; {
		if sent < 5000 && (len(unread) == 0 || random.IntN(100) < 55) {
			data := bytes.Repeat([]byte{byte(sent)}, 1+random.IntN(largestPacked+8))
			r.Add(&in, &Fragment{Data: data, MID: MID(sent), Label: sent, Begins: true, Ends: true}, true)
			unread, cost, sent = append(unread, data), cost+Cost(len(data)), sent+1
			continue
		}
		m, _ := in.Peek()
		require.Equal(t, read, m.Label())
		if m.Shared() {
			shared++
		}
		data := make([]byte, m.Size())
		r.Take(&in)
		m.MoveTo(data)
		require.Equal(t, unread[0], data)
		unread, cost, read = unread[1:], cost-Cost(len(data)), read+1
		require.Equal(t, cost, r.Ready())
		require.Equal(t, len(unread) == 0, in.Empty())
	}
	require.Greater(t, shared, 2500)
}
