package sctp

// ResetMode says what it means when the peer resets its outgoing half of a stream.
type ResetMode uint8

const (
	// ResetModeEOF takes it as the end of the data: Read returns io.EOF, and our half stays open
	// until [Stream.Close]. It is the default.
	ResetModeEOF ResetMode = iota
	// ResetModeDataChannel also closes our half, after what has been written (RFC 8831 §6.7).
	ResetModeDataChannel
	// ResetModeRenumber takes it as RFC 6525 alone does: the stream carries on, numbered from zero.
	// Only a stream that we have closed ends with the peer's reset.
	ResetModeRenumber
)

// String returns the mode in words.
func (m ResetMode) String() string { return enumName(m, "end of file", "data channel", "renumber") }

// ReconfigPolicy says which requests the peer may make (RFC 6525 §6.3.1). Others are denied.
type ReconfigPolicy struct {
	// StreamReset allows resets of streams in either direction, and so the peer's Close.
	StreamReset bool
	// AddStreams allows more streams in either direction.
	AddStreams bool
	// AssociationReset allows the SSN/TSN reset.
	AssociationReset bool
	// MaxStreams is the most streams in one direction that AddStreams allows. Zero means 65535.
	MaxStreams uint16
}

// onReconfig hands responses to the asker, and requests to the answerer (RFC 6525 §5.2.1).
func (c *core) onReconfig(raw chunk) {
	var in reconfigChunk
	if !in.parse(raw) {
		c.malformed("a RE-CONFIG that does not parse")
		return
	}
	if len(in.unknown) > 0 {
		c.sendError(unrecognizedParams(in.unknown))
	}
	if !in.legal() { // §3.1
		c.malformed("a RE-CONFIG with an illegal combination of parameters")
		c.sendError(violation("illegal combination of RE-CONFIG parameters"))
		return
	}
	if c.answerer.tooMuchFor(c.stats.PacketsReceived, in.params) {
		c.unexpected("a RE-CONFIG beyond the requests that one packet may make")
		return
	}
	var answers answerChunk
	for i := 0; i < len(in.params) && c.state.up(); i++ {
		if p := &in.params[i]; p.kind == paramResponse {
			c.asker.onResponse(p)
		} else {
			answers = append(answers, c.answerer.onRequest(p))
		}
	}
	if len(answers) > 0 && c.state.up() {
		c.answerer.send(answers)
		c.receiver.acks.due, c.receiver.dataFrom = true, c.paths.heardFrom
	}
	c.trimLater()
}

// tooMuchFor bounds the work for one packet, counting the requests that can touch every stream. A
// peer has one chunk of them in flight, so a second is already a repeat.
func (a *answerer) tooMuchFor(packet uint64, params []reconfigParam) bool {
	const maxSweeps = 4
	if a.sweepsIn != packet {
		a.sweepsIn, a.sweeps = packet, 0
	}
	before := a.sweeps
	for i := range params {
		if p := &params[i]; p.kind == paramIncomingReset || p.kind == paramTSNReset || (p.kind == paramOutgoingReset && len(p.streams) == 0) {
			a.sweeps++
		}
	}
	return a.sweeps > max(before, maxSweeps)
}

// answerChunk is the one or two responses of one RE-CONFIG chunk.
type answerChunk []reconfigParam

func reconfigSize(params []reconfigParam) int {
	size := tlvHeaderSize
	for i := range params {
		size += params[i].size()
	}
	return size
}

// appendAnswers adds only our answers, for a packet that goes back the way a request came.
func (c *core) appendAnswers(d draft) {
	for waiting := &c.answerer.queue; waiting.Len() > 0 && reconfigSize(*waiting.At(0)) <= d.room(); {
		d.bytes = appendReconfig(d.bytes, waiting.Pop()...)
	}
}

// appendReconfigs adds our answers and then our request, so that the peer has the answer to its
// reset before it learns of ours.
func (c *core) appendReconfigs(d draft) {
	waiting := &c.answerer.queue
	if waiting.Len() == 0 && !c.asker.wantsToSend() {
		return
	}
	request := c.asker.prepare()
	var last answerChunk
	for waiting.Len() > 0 {
		next := *waiting.At(0)
		if reconfigSize(next) > d.room() {
			return
		}
		if waiting.Pop(); request != nil && waiting.Len() == 0 && len(next) == 1 {
			last = next // to share the request's chunk
		} else {
			d.bytes = appendReconfig(d.bytes, next...)
		}
	}
	if request == nil {
		return
	}

	params := append(c.answerer.answersAhead(request, last), request.reconfigParam)
	if reconfigSize(params)+tlvHeaderSize*(len(params)/2) > d.room() && !d.empty() {
		if last != nil {
			d.bytes = appendReconfig(d.bytes, last...)
		}
		return
	}
	for len(params) > 0 {
		n := 2 - len(params)%2
		d.bytes, params = appendReconfig(d.bytes, params[:n]...), params[n:]
	}
	c.asker.sent()
}
