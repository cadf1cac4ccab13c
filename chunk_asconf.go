package sctp

import "net/netip"

// The parameters of ASCONF and ASCONF-ACK (RFC 5061 §4.2).
const (
	paramAddAddress    paramType = 0xc001
	paramDeleteAddress paramType = 0xc002
	paramFailure       paramType = 0xc003
	paramSetPrimary    paramType = 0xc004
	paramSuccess       paramType = 0xc005
)

// correlationID ties an answer in an ASCONF-ACK to its request.
type correlationID uint32

// asconfChunk is an ASCONF or ASCONF-ACK chunk (RFC 5061 §4.1). Its parameters stay in the packet.
type asconfChunk struct {
	seq    requestSeq
	lookup netip.Addr // of an ASCONF: an address of the sender's that we know
	params []byte
}

func (a *asconfChunk) parse(c chunk) bool {
	value := c.value()
	if len(value) < 4 || !validTLVs(value[4:]) {
		return false
	}
	*a = asconfChunk{seq: requestSeq(be.Uint32(value)), params: value[4:]}
	if c.kind() == chunkAsconfAck {
		return true
	}
	if len(a.params) == 0 {
		return false
	}
	var (
		first param
		ok    bool
	)
	first, a.params = cutParam(a.params)
	a.lookup, ok = first.address()
	return ok
}

func (a *asconfChunk) append(b []byte, kind chunkType) []byte {
	b, start := beginChunk(b, kind, 0)
	if b = be.AppendUint32(b, uint32(a.seq)); kind == chunkAsconf {
		b = appendAddressParam(b, a.lookup)
	}
	return endChunk(append(b, a.params...), start)
}

// correlated splits a parameter into the id that all of them begin with, and the rest.
func (p param) correlated() (correlationID, []byte) {
	if value := p.value(); len(value) >= 4 {
		return correlationID(be.Uint32(value)), value[4:]
	}
	return 0, nil
}

// requestedAddress returns the address in a request to add, delete or prefer it.
func (p param) requestedAddress() (netip.Addr, bool) {
	_, body := p.correlated()
	if len(body) == 0 || !validTLVs(body) {
		return netip.Addr{}, false
	}
	inner, _ := cutParam(body)
	return inner.address()
}

func appendCorrelated(b []byte, kind paramType, id correlationID, body []byte) []byte {
	b, start := beginTLV(b, uint16(kind))
	return endTLV(append(be.AppendUint32(b, uint32(id)), body...), start)
}
