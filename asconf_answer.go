package sctp

import (
	"net/netip"
	"slices"
)

const (
	// maxCachedAcks is more ASCONFs than fit a packet of the default size.
	maxCachedAcks = 64
	// maxAsconfRequests bounds the work for one packet. It allows every address to be swapped.
	maxAsconfRequests = 4 * maxAddresses
	// maxEchoedRequest is how much of a refused request goes back in its error cause.
	maxEchoedRequest = 64
)

// asconfAnswerer acts on the peer's changes of address (RFC 5061 §5.2).
type asconfAnswerer struct {
	expected requestSeq
	cache    [][]byte // the answers to the latest ASCONFs, oldest first

	// For the packet in hand:
	acks             []byte
	chunks, requests int
	overflowed       bool
}

// namesUs reports whether a packet from an unknown source has an ASCONF with an address that we
// know (D2). It must begin with AUTH, so that none of it counts unless that is valid.
func (a *addressState) namesUs(chunks []byte) bool {
	if !a.dynamic || chunk(chunks).kind() != chunkAuth {
		return false
	}
	for len(chunks) > 0 {
		var next chunk
		var in asconfChunk
		if next, chunks = cutChunk(chunks); next.kind() == chunkAsconf && in.parse(next) &&
			(in.lookup.IsUnspecified() || a.paths.find(in.lookup) != nil) {
			return true
		}
	}
	return false
}

func (a *addressState) onChunk(raw chunk, from route) {
	var in asconfChunk
	switch {
	case !in.parse(raw):
		a.malformed("an ASCONF or ASCONF-ACK that does not parse")
	case raw.kind() == chunkAsconfAck:
		a.onAck(&in)
	case a.state != stateShutdownAckSent: // C4
		a.onAsconf(&in, from)
	}
}

func (a *addressState) onAsconf(in *asconfChunk, from route) {
	if a.chunks++; in.seq == a.expected && a.chunks <= maxCachedAcks {
		if a.chunks == 1 { // E1
			a.cache = nil
		}
		ack := asconfChunk{seq: in.seq, params: a.performAll(in.params, from)} // E4
		a.cache = append(a.cache[max(len(a.cache)+1-maxCachedAcks, 0):], ack.append(nil, chunkAsconfAck))
		a.expected++
	}
	age := a.expected - in.seq
	if age == 0 || age > requestSeq(len(a.cache)) { // E2, E5
		a.unexpected("an ASCONF out of sequence")
		return
	}
	ack := a.cache[len(a.cache)-int(age)]
	if a.overflowed = a.overflowed || len(a.acks)+len(ack) > a.ackRoom(); !a.overflowed { // E7
		a.acks = append(a.acks, ack...)
	}
}

func (a *addressState) ackRoom() int { return a.agreed.chunkRoom() - maxAuthSize }

// sendAnswers sends a packet's answers together, to its source (E6).
func (a *addressState) sendAnswers(from route) {
	if len(a.acks) > 0 && a.state.up() {
		a.sendControl(from, a.acks)
	}
	a.acks, a.chunks, a.requests, a.overflowed = nil, 0, 0, false
}

// performAll returns the parameters of the answer (V1 to V3). After a failure the sender takes
// silence for failure too (A7), so successes are then reported, and stopping early is safe.
func (a *addressState) performAll(params []byte, from route) (answers []byte) {
	changeFailed := false
	for len(params) > 0 && len(answers)+2*maxEchoedRequest <= a.ackRoom() {
		var p param
		p, params = cutParam(params)
		id, _ := p.correlated()
		changes := p.kind() == paramAddAddress || p.kind() == paramDeleteAddress
		var refusal causeCode
		switch a.requests++; {
		case a.requests > maxAsconfRequests:
			refusal, params = causeResourceShortage, nil
		case changes && changeFailed: // F11
			refusal = causeResourceShortage
		case changes || p.kind() == paramSetPrimary:
			refusal = a.perform(p, from)
		case p.kind() == paramAdaptation || p.kind() == paramHostName: // §4.1.1, §4.2.6
			continue
		default:
			goOn, report := unknownAction(p[0])
			if !goOn {
				params = nil
			} else if !report {
				continue
			}
			refusal = causeUnrecognizedParams
		}
		if refusal != 0 {
			changeFailed = changeFailed || changes
			answers = appendCorrelated(answers, paramFailure, id, cause{refusal, p[:min(len(p), maxEchoedRequest)]}.append(nil))
		} else if answers != nil {
			answers = appendCorrelated(answers, paramSuccess, id, nil)
		}
	}
	return answers
}

// perform returns why a request is refused, or zero.
func (a *addressState) perform(request param, from route) causeCode {
	addr, ok := request.requestedAddress()
	if !ok {
		return causeInvalidParam
	}
	source, policy := from.remote.Addr(), &a.settings.udp.policy
	// A wildcard stands for the source (§4.2.1, §4.2.4), which alone can have a zone.
	if (addr.IsUnspecified() && request.kind() != paramDeleteAddress) || addr == source.WithZone("") {
		addr = source
	}
	switch kind := request.kind(); {
	case kind == paramAddAddress && policy.Add:
		return a.addRemote(netip.AddrPortFrom(addr, from.remote.Port()), source)
	case kind == paramDeleteAddress && policy.Remove:
		return a.deleteRemote(addr, source)
	case kind == paramSetPrimary && policy.SetPrimary:
		if !a.paths.setPrimary(addr) { // §5.4
			return causeUnresolvableAddress
		}
		a.emit(AddressEvent{a.paths.primary.route.remote, AddressMadePrimary})
		return 0
	}
	return causeNoAuthorization
}

func (a *addressState) addRemote(remote netip.AddrPort, source netip.Addr) causeCode {
	switch {
	case a.paths.find(remote.Addr()) != nil:
	case !a.acceptable(remote.Addr(), source):
		return causeUnresolvableAddress
	case a.full(): // F9
		return causeResourceShortage
	default:
		a.paths.add(remote, PathUnconfirmed).probeNow() // F14
		a.emit(AddressEvent{remote, AddressAdded})
	}
	return 0
}

func (a *addressState) deleteRemote(addr, source netip.Addr) causeCode {
	all := a.paths.all
	doomed := slices.DeleteFunc(slices.Clone(all), func(p *path) bool {
		if addr.IsUnspecified() { // §4.2.2
			return p.route.remote.Addr() == source
		}
		return p.route.remote.Addr() != addr
	})
	switch {
	case len(doomed) == len(all): // F7
		return causeDeleteLastAddress
	case addr == source: // F8
		return causeDeleteSourceAddress
	}
	for _, p := range doomed { // F13
		a.paths.remove(p)
		a.emit(AddressEvent{p.route.remote, AddressRemoved})
	}
	a.paths.probeDoubtful()
	return 0
}
