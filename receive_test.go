package sctp

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAcknowledgmentsAreDelayedOnlyForALonePacketInOrder(t *testing.T) { // RFC 9260 §6.2, §6.7
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		send := func(offsets ...tsn) {
			var chunks [][]byte
			for _, offset := range offsets {
				chunks = append(chunks, s.data(peerTSN+offset, 1, mid(offset), "text"))
			}
			s.send(chunks...)
		}
		expect := func(cumulative tsn, gaps []gapBlock, duplicates ...tsn) {
			t.Helper()
			sack := s.expectSack()
			require.Equal(t, sackReport{peerTSN + cumulative, sack.window, gaps, duplicates}, sack)
			s.expectNothing()
		}
		send(0)
		expect(0, nil)
		send(1, 2)
		require.Equal(t, 200*time.Millisecond, s.awaitPacket())
		expect(2, nil)
		send(3)
		s.expectNothing()
		send(4)
		expect(4, nil)
		send(6, 7, 9)
		expect(4, []gapBlock{{2, 3}, {5, 5}})
		send(4, 6, 4)
		expect(4, []gapBlock{{2, 3}, {5, 5}}, peerTSN+4, peerTSN+6, peerTSN+4)
		send(5)
		expect(7, []gapBlock{{2, 2}})
		send(8)
		expect(9, nil)
		s.send(s.fragment(dataChunk{tsn: peerTSN + 10, stream: 1, mid: 10, flags: flagBegins | flagEnds | flagAckNow}, "text"))
		expect(10, nil)
		require.Len(t, s.read(s.accepted()), 11)
	})
}

func TestASackReportsTheLowestGapsThatFit(t *testing.T) { // §6.7
	s := established(t)
	var chunks [][]byte
	for i := range tsn(1000) {
		chunks = append(chunks, s.data(peerTSN+2*i+1, 1, mid(2*i+1), "x"))
	}
	s.send(chunks...)
	sack := s.expectSack()
	s.expectNothing()
	require.Len(t, sack.gaps, (defaultMTU-packetHeaderSize-sackHeaderSize)/4)
	for i, gap := range sack.gaps {
		require.Equal(t, gapBlock{2*i + 2, 2*i + 2}, gap)
	}
}

func TestAnEmptyDataChunkAborts(t *testing.T) { // §6.2
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.send(s.data(peerTSN, 1, 0, ""))
		require.EqualValues(t, peerTSN, be.Uint32(s.expectCause(chunkAbort, causeNoUserData)))
		require.Error(t, s.err)
	})
}

func TestChunksOfTheOtherFormatAbort(t *testing.T) { // RFC 8260 §2.2.3, §2.3.1
	for _, interleaved := range []bool{false, true} {
		for _, wrong := range [][]byte{
			(&dataChunk{tsn: peerTSN, payload: []byte("x"), interleaved: !interleaved}).append(nil),
			(&forwardChunk{cumulative: peerTSN, interleaved: !interleaved}).append(nil),
		} {
			s := established(t, WithEnableInterleaving(interleaved))
			s.send(wrong)
			s.expectCause(chunkAbort, causeProtocolViolation)
		}
	}
}

func TestAClosedWindowDropsNewDataAndIsReopenedUnasked(t *testing.T) { // §6.2
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format, WithMaxReceiveBufferSize(8000))
		text := strings.Repeat("x", 1000)
		for i := range tsn(8) {
			s.send(s.data(peerTSN+i, 1, mid(i), text))
		}
		s.take()
		s.send(s.data(peerTSN+8, 1, 8, text))
		require.Equal(t, sackReport{cumulative: peerTSN + 7}, s.expectSack())
		require.Len(t, s.read(s.accepted()), 8)
		require.Equal(t, sackReport{cumulative: peerTSN + 7, window: 8000}, s.expectSack())
		s.expectNothing()
	})
}

// permute calls visit with every order of the items.
func permute(items [][]byte, from int, visit func()) {
	if from == len(items) {
		visit()
	}
	for i := from; i < len(items); i++ {
		items[from], items[i] = items[i], items[from]
		permute(items, from+1, visit)
		items[from], items[i] = items[i], items[from]
	}
}

func TestFragmentsInEveryOrderGiveEachMessageOnce(t *testing.T) { // §6.6, §6.9
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, order := range []uint8{flagUnordered, 0} {
			s := established(t, format)
			st, want := s.open(1), []string{"a1a2a3", "b", "c1c2"}
			pieces := []dataChunk{
				{flags: flagBegins}, {fsn: 1}, {fsn: 2, flags: flagEnds}, {mid: 1, flags: flagBegins | flagEnds},
				{mid: 2, flags: flagBegins}, {mid: 2, fsn: 1, flags: flagEnds},
			}
			texts, indexes := []string{"a1", "a2", "a3", "b", "c1", "c2"}, [][]byte{{0}, {1}, {2}, {3}, {4}, {5}}
			round := 0
			permute(indexes, 0, func() {
				var before []byte
				for _, index := range indexes {
					piece := pieces[index[0]]
					piece.tsn, piece.stream = peerTSN+tsn(6*round)+tsn(index[0]), 1
					if piece.mid, piece.flags = piece.mid+mid(3*round), piece.flags|order; order != 0 && !s.agreed.interleaved {
						piece.mid = mid(index[0]) // to be ignored
					}
					next := s.fragment(piece, texts[index[0]])
					s.send(next, before)
					before = next
				}
				got := s.read(st)
				if round++; order != 0 {
					slices.Sort(got)
				}
				require.Equal(t, want, got, "order %v", indexes)
				s.take()
			})
			require.Equal(t, s.snapshot().ReceiveBuffer, s.snapshot().ReceiveWindow)
		}
	})
}

func TestInterleavedFragmentsAreJoinedByStreamOrderAndNumberNotByTSN(t *testing.T) { // RFC 8260 §2.2.3
	s := established(t)
	for i, piece := range []dataChunk{
		{stream: 1, fsn: 1, flags: flagEnds}, {stream: 2, flags: flagBegins}, {stream: 1, flags: flagBegins | flagUnordered},
		{stream: 1, fsn: 1, flags: flagEnds | flagUnordered}, {stream: 1, flags: flagBegins}, {stream: 2, fsn: 1, flags: flagEnds},
	} {
		piece.tsn = peerTSN + tsn(i)
		s.send(s.fragment(piece, fmt.Sprint(i)))
	}
	require.Equal(t, []string{"23", "40"}, s.read(s.open(1)))
	require.Equal(t, []string{"15"}, s.read(s.open(2)))
}

func TestAnOrderedStreamGoesTwiceRoundItsSequenceSpace(t *testing.T) { // §1.6, §6.5
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		const total = 2<<16 + 1000
		d := joined(t, format, firstTSN(math.MaxUint32-70000))
		d.fate = lossy(1, 0.005)
		out, in := d.a.open(1), d.b.open(1)
		padding := strings.Repeat(".", 2500)
		text := func(i int) string {
			if text := string(be.AppendUint32(nil, uint32(i))); i%1000 != 535 && i%1000 != 71 {
				return text
			}
			return fmt.Sprint(i, padding)
		}
		for sent, got := 0, 0; got < total; d.run(duoRTT) {
			for ; sent < min(total, got+40000); sent++ {
				require.NoError(t, d.a.queue(out, text(sent)))
			}
			for _, message := range d.b.read(in) {
				if message != text(got) {
					t.Fatalf("message %d is %.20q", got, message)
				}
				got++
			}
			require.Less(t, d.now, instant(time.Hour))
		}
	})
}

func TestGapsAndSkipsWorkAcrossTheWrapOfTheTSN(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := newScript(t, format)
		s.peer.tsn = math.MaxUint32 - 1
		s.connect()
		s.send(s.data(math.MaxUint32, 1, 1, "b"), s.data(0, 1, 2, "c"), s.data(2, 1, 4, "e"))
		require.Equal(t, []gapBlock{{2, 3}, {5, 5}}, s.expectSack().gaps)

		for _, far := range []tsn{1<<31 - 4, 1<<31 - 3, 1<<31 - 2} { // about half the space away
			s.send(s.data(far, 1, 1<<31|1<<15, "far"))
			s.send(s.forward(far, skippedMessage{stream: 1, mid: 100}))
			s.send(sackOf(ourTSN + far))
		}
		s.take()
		s.send(s.forward(1, skippedMessage{stream: 1, mid: 3}))
		require.EqualValues(t, 2, s.expectSack().cumulative)
		require.Equal(t, []string{"b", "c", "e"}, s.read(s.accepted()))
	})
}
