package sctp

// The parameters of a RE-CONFIG chunk (RFC 6525 §4).
const (
	paramOutgoingReset paramType = 13
	paramIncomingReset paramType = 14
	paramTSNReset      paramType = 15
	paramResponse      paramType = 16
	paramAddOutgoing   paramType = 17
	paramAddIncoming   paramType = 18
)

// reconfigResult is the outcome of a request (RFC 6525 §4.4).
type reconfigResult uint32

const (
	resultNothingToDo reconfigResult = iota
	resultPerformed
	resultDenied
	resultWrongSSN
	resultBusy
	resultBadSequence
	resultInProgress
)

func (r reconfigResult) success() bool { return r <= resultPerformed }

// reconfigParam is any of the six parameters. Each kind uses only its own fields.
type reconfigParam struct {
	streams []streamID // of a reset; none means all
	echoes  []streamID // those that a received reset listed twice; see batchCloses
	seq     requestSeq
	answers requestSeq // an outgoing reset's Response Sequence Number
	lastTSN tsn        // of an outgoing reset

	result                   reconfigResult
	senderNext, receiverNext tsn
	hasTSNs                  bool

	kind  paramType
	count uint16 // of streams to add
}

const outgoingResetHeaderSize = 16

func (r *reconfigParam) parse(p param) bool {
	value := p.value()
	if len(value) < 4 {
		return false
	}
	*r = reconfigParam{kind: p.kind(), seq: requestSeq(be.Uint32(value))}
	value = value[4:]
	switch r.kind {
	case paramOutgoingReset:
		if len(value) < 8 {
			return false
		}
		r.answers, r.lastTSN = requestSeq(be.Uint32(value)), tsn(be.Uint32(value[4:]))
		return r.parseStreams(value[8:])
	case paramIncomingReset:
		return r.parseStreams(value)
	case paramTSNReset:
		return len(value) == 0
	case paramResponse:
		if r.hasTSNs = len(value) == 12; r.hasTSNs {
			r.senderNext, r.receiverNext = tsn(be.Uint32(value[4:])), tsn(be.Uint32(value[8:]))
		} else if len(value) != 4 {
			return false
		}
		r.result = reconfigResult(be.Uint32(value))
		return true
	default:
		if len(value) != 4 {
			return false
		}
		r.count = be.Uint16(value)
		return true
	}
}

func (r *reconfigParam) parseStreams(b []byte) bool {
	for ; len(b) >= 2; b = b[2:] {
		r.streams = append(r.streams, streamID(be.Uint16(b)))
	}
	return len(b) == 0
}

func (r *reconfigParam) append(b []byte) []byte {
	b, start := beginTLV(b, uint16(r.kind))
	b = be.AppendUint32(b, uint32(r.seq))
	switch r.kind {
	case paramOutgoingReset:
		b = be.AppendUint32(be.AppendUint32(b, uint32(r.answers)), uint32(r.lastTSN))
	case paramResponse:
		if b = be.AppendUint32(b, uint32(r.result)); r.hasTSNs {
			b = be.AppendUint32(be.AppendUint32(b, uint32(r.senderNext)), uint32(r.receiverNext))
		}
	case paramAddOutgoing, paramAddIncoming:
		b = be.AppendUint32(b, uint32(r.count)<<16)
	default:
	}
	for _, id := range r.streams {
		b = be.AppendUint16(b, uint16(id))
	}
	return endTLV(b, start)
}

// size returns the encoded length, with padding.
func (r *reconfigParam) size() int {
	size := 8
	switch {
	case r.kind == paramOutgoingReset:
		size = outgoingResetHeaderSize
	case r.hasTSNs:
		size = 20
	case r.kind >= paramResponse:
		size = 12
	}
	return padded(size + 2*len(r.streams))
}

func response(seq requestSeq, result reconfigResult) reconfigParam {
	return reconfigParam{kind: paramResponse, seq: seq, result: result}
}
