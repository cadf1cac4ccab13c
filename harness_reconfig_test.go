package sctp

import (
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	allowAll    = WithReconfigPolicy(ReconfigPolicy{StreamReset: true, AddStreams: true, AssociationReset: true})
	renumbering = WithResetMode(ResetModeRenumber)
	asChannels  = WithResetMode(ResetModeDataChannel)
)

// plainRFC6525 returns a node for which a reset means only what RFC 6525 says, and that allows all.
func plainRFC6525(tb testing.TB, options ...ClientOption) *script {
	tb.Helper()
	return established(tb, append([]ClientOption{renumbering, allowAll}, options...)...)
}

// outgoingReset is a request of the scripted peer that answers nothing of the node's.
func outgoingReset(seq requestSeq, last tsn, ids ...streamID) reconfigParam {
	return reconfigParam{kind: paramOutgoingReset, seq: seq, answers: ourTSN - 1, lastTSN: last, streams: ids}
}

func (r reconfigParam) answering(seq requestSeq) reconfigParam {
	r.answers = seq
	return r
}

func incomingReset(seq requestSeq, ids ...streamID) reconfigParam {
	return reconfigParam{kind: paramIncomingReset, seq: seq, streams: ids}
}

func tsnReset(seq requestSeq) reconfigParam { return reconfigParam{kind: paramTSNReset, seq: seq} }

func addOutgoing(seq requestSeq, count uint16) reconfigParam {
	return reconfigParam{kind: paramAddOutgoing, seq: seq, count: count}
}

func addIncoming(seq requestSeq, count uint16) reconfigParam {
	return reconfigParam{kind: paramAddIncoming, seq: seq, count: count}
}

func performed(seq requestSeq) reconfigParam { return response(seq, resultPerformed) }

func performedWithTSNs(seq requestSeq, senderNext, receiverNext tsn) reconfigParam {
	answer := performed(seq)
	answer.hasTSNs, answer.senderNext, answer.receiverNext = true, senderNext, receiverNext
	return answer
}

// ourReset is what the node must send.
func ourReset(seq, answers requestSeq, last tsn, ids ...streamID) reconfigParam {
	return outgoingReset(seq, last, ids...).answering(answers)
}

func (s *script) sendReconfig(params ...reconfigParam) { s.send(appendReconfig(nil, params...)) }

// expectReconfig requires a RE-CONFIG chunk of exactly these parameters.
func (s *script) expectReconfig(want ...reconfigParam) {
	s.t.Helper()
	var got reconfigChunk
	require.True(s.t, got.parse(s.expect(chunkReconfig)))
	require.Equal(s.t, want, got.params)
}

// exchange sends one request, and requires its result.
func (s *script) exchange(request reconfigParam, result reconfigResult) {
	s.t.Helper()
	s.sendReconfig(request)
	s.expectReconfig(response(request.seq, result))
}

// reset is Association.ResetStreams.
func (n *node) reset(direction Direction, ids ...streamID) call {
	n.t.Helper()
	return n.ask(n.resetStreams(direction, ids))
}

func (n *node) resetAssociation() call {
	n.t.Helper()
	return n.ask(n.core.resetAssociation())
}

func (n *node) addStreams(outgoing, incoming uint16) call {
	n.t.Helper()
	return n.ask(n.core.addStreams(outgoing, incoming))
}

// used returns a stream that has sent one message, which the peer has acknowledged.
func (s *script) used(id streamID) *generation {
	s.t.Helper()
	st := s.open(id)
	s.write(st, "first")
	s.expectMessage(id, 0, "first")
	s.ackAll()
	return st
}

// heard returns a stream whose first message the node has read and acknowledged.
func (s *script) heard(t tsn, id streamID) *generation {
	s.t.Helper()
	s.send(s.fragment(dataChunk{tsn: t, stream: id, flags: flagBegins | flagEnds | flagAckNow}, "first"))
	s.expectSack()
	st := s.open(id)
	require.Equal(s.t, []string{"first"}, s.read(st))
	return st
}

// reconfigsIn returns the RE-CONFIG parameters of some kind in the packets.
func reconfigsIn(packets []sentPacket, kind paramType) (params []reconfigParam) {
	for _, c := range chunksOf(packets, chunkReconfig) {
		var parsed reconfigChunk
		parsed.parse(c)
		for _, p := range parsed.params {
			if p.kind == kind {
				params = append(params, p)
			}
		}
	}
	return params
}
