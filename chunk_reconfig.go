package sctp

// reconfigChunk is a RE-CONFIG chunk (RFC 6525 §3.1).
type reconfigChunk struct {
	params  []reconfigParam
	unknown []param // whose types ask for a report
}

func (r *reconfigChunk) parse(c chunk) bool {
	*r = reconfigChunk{}
	rest := c.value()
	if !validTLVs(rest) {
		return false
	}
	// A third parameter is enough to know that the chunk is illegal.
	for len(rest) > 0 && len(r.params) < 3 {
		var p param
		if p, rest = cutParam(rest); p.kind() < paramOutgoingReset || p.kind() > paramAddIncoming {
			goOn, report := unknownAction(p[0])
			if report {
				r.unknown = append(r.unknown, p)
			}
			if !goOn {
				break
			}
			continue
		}
		var parsed reconfigParam
		if !parsed.parse(p) {
			return false
		}
		r.params = append(r.params, parsed)
	}
	return true
}

// legal reports whether the parameters are one of the ten combinations. Peers differ in the
// order within a pair, and the RFC's list does not say that it matters.
func (r *reconfigChunk) legal() bool {
	if len(r.params) != 2 {
		return len(r.params) == 1
	}
	first, second := r.params[0].kind, r.params[1].kind
	switch [2]paramType{min(first, second), max(first, second)} {
	case [2]paramType{paramOutgoingReset, paramIncomingReset},
		[2]paramType{paramAddOutgoing, paramAddIncoming},
		[2]paramType{paramOutgoingReset, paramResponse},
		[2]paramType{paramResponse, paramResponse}:
		return true
	default:
		return false
	}
}

func appendReconfig(b []byte, params ...reconfigParam) []byte {
	b, start := beginChunk(b, chunkReconfig, 0)
	for i := range params {
		b = params[i].append(b)
	}
	return endChunk(b, start)
}

func reconfigSize(params []reconfigParam) int {
	size := tlvHeaderSize
	for i := range params {
		size += params[i].size()
	}
	return size
}
