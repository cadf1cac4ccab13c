package sctp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The exchanges of RFC 6525 Appendix A, with the node as each endpoint. Where the RFC draws a request
// as the only answer to a request, the node as E-Z sends a response too (§5.1.7).

func TestAppendixAResetOfOutgoingStreams(t *testing.T) {
	t.Run("E-A", func(t *testing.T) {
		s := plainRFC6525(t)
		done := s.reset(Outgoing, 1, 2)
		s.expectReconfig(ourReset(ourTSN, peerTSN-1, ourTSN-1, 1, 2))
		s.requireWaiting(done)
		s.sendReconfig(performed(ourTSN))
		s.requireResult(done, nil)
		s.expectNothing()
		require.Equal(t, []StreamResetEvent{{Direction: Outgoing, Streams: []uint16{1, 2}}}, eventsOf[StreamResetEvent](s.node))
	})
	t.Run("E-Z", func(t *testing.T) {
		s := plainRFC6525(t)
		s.exchange(outgoingReset(peerTSN, peerTSN-1, 1, 2), resultPerformed)
		s.expectNothing()
		require.Equal(t, []StreamResetEvent{{Direction: Incoming, Streams: []uint16{1, 2}}}, eventsOf[StreamResetEvent](s.node))
	})
}

func TestAppendixAResetOfIncomingStreams(t *testing.T) {
	t.Run("E-A", func(t *testing.T) {
		s := plainRFC6525(t)
		s.heard(peerTSN, 1)
		done := s.reset(Incoming, 1, 2)
		s.expectReconfig(incomingReset(ourTSN, 1, 2))
		s.exchange(outgoingReset(peerTSN, peerTSN, 1, 2).answering(ourTSN), resultPerformed)
		s.requireResult(done, nil)
		s.expectNoRetry()
	})
	t.Run("E-Z", func(t *testing.T) {
		s := plainRFC6525(t)
		st := s.used(1)
		s.sendReconfig(incomingReset(peerTSN, 1, 2))
		s.expectReconfig(performed(peerTSN), ourReset(ourTSN, peerTSN, ourTSN, 1, 2))
		s.sendReconfig(performed(ourTSN))
		s.write(st, "again")
		s.expectMessage(1, 0, "again")
	})
}

func TestAppendixAResetOfAllStreamsInBothDirections(t *testing.T) {
	t.Run("E-A", func(t *testing.T) { // with one request in flight at a time (§5.1.1)
		s := plainRFC6525(t)
		st := s.used(1)
		s.heard(peerTSN, 1)
		done := s.reset(Both)
		s.expectReconfig(ourReset(ourTSN, peerTSN-1, ourTSN))
		s.sendReconfig(performed(ourTSN))
		s.expectReconfig(incomingReset(ourTSN + 1))
		s.requireWaiting(done)
		s.exchange(outgoingReset(peerTSN, peerTSN).answering(ourTSN+1), resultPerformed)
		s.requireResult(done, nil)
		s.requireBothWaysFromZero(st, ourTSN+1, peerTSN+1)
	})
	t.Run("E-Z", func(t *testing.T) {
		s := plainRFC6525(t)
		st := s.used(1)
		s.heard(peerTSN, 1)
		s.sendReconfig(outgoingReset(peerTSN, peerTSN), incomingReset(peerTSN+1))
		s.expectReconfig(performed(peerTSN), performed(peerTSN+1))
		s.expectReconfig(ourReset(ourTSN, peerTSN+1, ourTSN))
		s.sendReconfig(performed(ourTSN))
		s.requireBothWaysFromZero(st, ourTSN+1, peerTSN+1)
	})
}

func TestAppendixAResetOfStreamsAndTSNs(t *testing.T) {
	t.Run("E-A", func(t *testing.T) {
		const a, b = 7777, 0x90000000
		s := plainRFC6525(t)
		st := s.used(1)
		s.heard(peerTSN, 1)
		done := s.resetAssociation()
		s.expectReconfig(tsnReset(ourTSN))
		s.sendReconfig(performedWithTSNs(ourTSN, a, b))
		s.requireResult(done, nil)
		s.requireBothWaysFromZero(st, b, a)
		require.Equal(t, []AssociationResetEvent{{LocalTSN: b, RemoteTSN: a}}, eventsOf[AssociationResetEvent](s.node))
	})
	t.Run("E-Z", func(t *testing.T) {
		const a, b = ourTSN + 1, peerTSN + 1 + 1<<31
		s := plainRFC6525(t)
		st := s.used(1)
		s.heard(peerTSN, 1)
		s.sendReconfig(tsnReset(peerTSN))
		s.expectReconfig(performedWithTSNs(peerTSN, a, b))
		s.requireBothWaysFromZero(st, a, b)
		require.Equal(t, []AssociationResetEvent{{LocalTSN: a, RemoteTSN: b}}, eventsOf[AssociationResetEvent](s.node))
	})
}

func TestAppendixAAdditionOfOutgoingStreams(t *testing.T) {
	t.Run("E-A", func(t *testing.T) {
		s := plainRFC6525(t)
		done := s.addStreams(3, 0)
		s.expectReconfig(addOutgoing(ourTSN, 3))
		s.sendReconfig(performed(ourTSN))
		s.requireResult(done, nil)
		require.Equal(t, []StreamChangeEvent{{Outgoing: 103, Incoming: 100}}, eventsOf[StreamChangeEvent](s.node))
	})
	t.Run("E-Z", func(t *testing.T) {
		s := plainRFC6525(t)
		s.exchange(addOutgoing(peerTSN, 3), resultPerformed)
		s.send(s.data(peerTSN, 102, 0, "on the last"))
		require.Equal(t, []string{"on the last"}, s.read(s.accepted()))
		require.Equal(t, []StreamChangeEvent{{Outgoing: 100, Incoming: 103}}, eventsOf[StreamChangeEvent](s.node))
	})
}

func TestAppendixAAdditionOfIncomingStreams(t *testing.T) {
	t.Run("E-A", func(t *testing.T) {
		s := plainRFC6525(t, WithReconfigPolicy(ReconfigPolicy{})) // what we asked for needs no permission
		done := s.addStreams(0, 3)
		s.expectReconfig(addIncoming(ourTSN, 3))
		s.exchange(addOutgoing(peerTSN, 3), resultPerformed)
		s.requireResult(done, nil)
		s.expectNoRetry()
		require.Equal(t, []StreamChangeEvent{{Outgoing: 100, Incoming: 103}}, eventsOf[StreamChangeEvent](s.node))
	})
	t.Run("E-Z", func(t *testing.T) {
		s := plainRFC6525(t)
		s.sendReconfig(addIncoming(peerTSN, 3))
		sent := s.take()
		require.Equal(t, []reconfigParam{addOutgoing(ourTSN, 3)}, reconfigsIn(sent, paramAddOutgoing))
		require.Equal(t, []reconfigParam{performed(peerTSN)}, reconfigsIn(sent, paramResponse))
		s.sendReconfig(performed(ourTSN))
		s.write(s.open(102), "on the last")
		s.expectMessage(102, 0, "on the last")
	})
}

// expectNoRetry requires that no timer of the node's sends a RE-CONFIG chunk.
func (s *script) expectNoRetry() {
	s.t.Helper()
	s.advance(defaultHeartbeatInterval / 2)
	s.expectNothing(chunkSack)
}

// requireBothWaysFromZero requires that message 0 passes each way, with these TSNs.
func (s *script) requireBothWaysFromZero(st *generation, out, in tsn) {
	s.t.Helper()
	s.write(st, "out")
	sent := chunksOf(s.take(), chunkData, chunkIData)
	require.Len(s.t, sent, 1)
	var data dataChunk
	require.True(s.t, data.parse(sent[0]))
	require.Equal(s.t, []uint32{uint32(out), 0}, []uint32{uint32(data.tsn), uint32(data.mid)})

	s.send(s.fragment(dataChunk{tsn: in, stream: st.id, flags: flagBegins | flagEnds | flagAckNow}, "in"))
	require.Equal(s.t, in, s.expectSack().cumulative)
	require.Equal(s.t, []string{"in"}, s.read(st))
}

// Every list of up to three parameters is tried. The RFC does not say that order matters in a pair.
func TestOnlyTheTenCombinationsOfParametersAreAccepted(t *testing.T) {
	const out, in, tsns, resp, addOut, addIn = 13, 14, 15, 16, 17, 18
	legal := [][]paramType{ // §3.1, each sorted
		{out}, {in}, {out, in}, {tsns}, {addOut}, {addIn}, {addOut, addIn}, {resp}, {out, resp}, {resp, resp},
	}
	lists := [][]paramType{nil}
	for i := 0; len(lists[i]) < 3; i++ {
		for kind := paramType(out); kind <= addIn; kind++ {
			lists = append(lists, append(slices.Clone(lists[i]), kind))
		}
	}
	for _, kinds := range lists {
		name := fmt.Sprint(kinds)
		s, next := plainRFC6525(t), requestSeq(peerTSN)
		var params, answers []reconfigParam
		for _, kind := range kinds {
			params = append(params, reconfigParam{kind: kind, seq: next, lastTSN: peerTSN - 1, count: 1})
			if kind != resp {
				answers, next = append(answers, performed(next)), next+1
			}
		}
		s.sendReconfig(params...)

		sorted := slices.Sorted(slices.Values(kinds))
		if !slices.ContainsFunc(legal, func(l []paramType) bool { return slices.Equal(l, sorted) }) {
			s.expectCause(chunkError, causeProtocolViolation)
			s.expectNothing()
			require.Empty(t, s.events, name)
			s.exchange(outgoingReset(peerTSN, peerTSN-1, 1), resultPerformed) // no number was used up
			continue
		}
		sent := s.take()
		require.Empty(t, chunksOf(sent, chunkError, chunkAbort), name)
		got := reconfigsIn(sent, paramResponse)
		require.Len(t, got, len(answers), name)
		for i := range got {
			require.Equal(t, answers[i], response(got[i].seq, got[i].result), name)
		}
	}
}

const randomSeeds = 40

func TestRandomRequestsFromBothEndsLoseNoMessage(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(randomSeeds) {
			const ids = 3
			random := rand.New(rand.NewPCG(seed, 1))
			d := joined(t, format, renumbering, allowAll, WithStreamCounts(ids, ids))
			d.fate = lossy(seed, 0.1)
			ends := []*node{d.a, d.b}
			var (
				sent  [2][ids][]string
				calls []call
			)
			for step := range 60 {
				end, id := random.IntN(2), streamID(random.IntN(ids))
				switch n := ends[end]; random.IntN(12) {
				case 0, 1, 2:
					list := [][]streamID{nil, {id}, {0, 2}}[random.IntN(3)]
					calls = append(calls, n.reset(Direction(1+random.IntN(3)), slices.Clone(list)...))
				case 3:
					calls = append(calls, n.addStreams(uint16(random.IntN(3)), uint16(random.IntN(3))))
				case 4:
					if result, err := n.core.resetAssociation(); err == nil {
						calls = append(calls, result)
					}
				default:
					text := fmt.Sprint(step, strings.Repeat(".", random.IntN(1<<random.IntN(14))))
					sent[end][id] = append(sent[end][id], text)
					n.write(n.open(id), text)
				}
				d.run(time.Duration(random.IntN(1<<random.IntN(9))) * time.Millisecond)
			}
			d.run(time.Minute)
			for i, c := range calls {
				returned, err := c.result()
				require.True(t, returned, "seed %d: call %d waits", seed, i)
				if err != nil { // an SSN/TSN reset is refused while the peer is busy with another request
					require.ErrorContains(t, err, "another request is in progress", "seed %d", seed)
				}
			}
			for end, n := range ends {
				require.NoError(t, n.err, "seed %d", seed)
				require.Equal(t, n.snapshot().OutgoingStreams, ends[1-end].snapshot().IncomingStreams, "seed %d", seed)
				for id := range streamID(ids) {
					got := n.read(n.open(id))
					require.True(t, slices.Equal(sent[1-end][id], got), "seed %d: %.4q, want %.4q", seed, got, sent[1-end][id])
				}
			}
		}
	})
}

func TestCloseAndReuseGoOnAmidTheRarerRequests(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for seed := range uint64(randomSeeds) {
			random := rand.New(rand.NewPCG(seed, 1))
			reuseExchange{
				options: []ClientOption{format, allowAll, WithStreamCounts(3, 3)},
				ids:     3, generations: 5, texts: mixedSizes, bothLead: seed%2 == 0, unreliable: seed%3 == 0,
				meddle: func(d *duo) {
					switch n := []*node{d.a, d.b}[random.IntN(2)]; random.IntN(60) {
					case 0:
						n.addStreams(1, 1)
					case 1, 2:
						if _, err := n.core.resetAssociation(); !errors.Is(err, ErrRequestFailed) {
							require.NoError(t, err)
						}
					}
				},
			}.run(t, lossy(seed, 0.1), func() string { return fmt.Sprint("seed ", seed) })
		}
	})
}
