package analysis

import (
	"encoding/binary"
	"slices"

	"github.com/sctp/sctp/cmd/sctp/internal/capture"
	"github.com/sctp/sctp/internal/wire"
)

// router tells associations apart. Addresses will not do for that: a tapped packet
// has none, every browser uses port 5000, and an end may have several. Tags do.
type router struct {
	associations []*Association
	routes       map[routeKey]route
	quotas       *quotas
}

// routeKey is what the packets of one direction of one association have in common.
type routeKey struct {
	direction        capture.Direction
	fromPort, toPort uint16
	tag              uint32
}

func (k routeKey) reversed(tag uint32) routeKey {
	return routeKey{direction: k.direction.Reverse(), fromPort: k.toPort, toPort: k.fromPort, tag: tag}
}

type route struct {
	association *Association
	from        Side
	offer       *Offer // the one in which the receiver chose this tag
}

// find returns p's association, or nil if there are too many, and the end that sent p.
func (r *router) find(p capture.Packet) (*Association, Side) {
	key := routeKey{
		direction: p.Direction, fromPort: binary.BigEndian.Uint16(p.Data), toPort: binary.BigEndian.Uint16(p.Data[2:]),
		tag: binary.BigEndian.Uint32(p.Data[4:]),
	}
	var first item
	for first = range chunksOf(p) {
		break
	}
	kind, offer := first.chunkType(), parseOffer(first)

	switch {
	case kind == wire.ChunkInit && offer != nil:
		back := r.lookUp(key.reversed(offer.tag), func() route {
			a, from := r.begin(p, key)
			return route{association: a, from: from.Other(), offer: offer}
		})
		return back.association, back.from.Other()
	case (kind == wire.ChunkAbort || kind == wire.ChunkShutdownComplete) && first.has(flagReflected):
		if back, known := r.routes[key.reversed(key.tag)]; known {
			return back.association, back.from.Other()
		}
	}

	found := r.lookUp(key, func() route { return r.adopt(p, key, first) })
	a := found.association
	if a == nil {
		return nil, 0
	}
	// An INIT ACK is sent for each INIT, perhaps with a new tag: the one in use counts.
	if found.offer != nil && !a.Established.Known {
		a.Ends[found.from.Other()].setOffer(found.offer)
	}
	if offer != nil {
		r.link(key.reversed(offer.tag), route{association: a, from: found.from.Other(), offer: offer})
	}
	return a, found.from
}

func (r *router) lookUp(key routeKey, create func() route) route {
	found, known := r.routes[key]
	if !known && len(r.routes) < maxRoutes {
		if found = create(); found.association != nil {
			r.add(key, found)
		}
	}
	return found
}

func (r *router) add(key routeKey, to route) {
	r.routes[key] = to
	to.association.Ends[to.from].key, to.association.Ends[to.from].routed = key, true
}

// link adds the route that an INIT ACK names. When both ends sent INIT, each began
// an association here, and this shows that the two are one (RFC 9260 §5.2.1).
func (r *router) link(key routeKey, to route) {
	old, known := r.routes[key]
	switch twin := old.association; {
	case !known && len(r.routes) < maxRoutes:
		r.add(key, to)
	case known && twin != to.association && twin.Ends[old.from].Packets == 0 && !twin.Ends[old.from.Other()].routed:
		to.association.absorb(&twin.Ends[old.from.Other()], to.from.Other(), twin.Start)
		r.associations = slices.DeleteFunc(r.associations, func(a *Association) bool { return a == twin })
		r.add(key, to)
	}
}

func (r *router) begin(p capture.Packet, key routeKey) (*Association, Side) {
	if len(r.associations) == maxAssociations {
		return nil, 0
	}
	a, from := newAssociation(p, key, r.quotas)
	r.associations = append(r.associations, a)
	return a, from
}

// adopt places a direction whose tag no handshake has announced. It is the other
// half of an association seen in one direction so far, or the start of a new one.
func (r *router) adopt(p capture.Packet, key routeKey, first item) route {
	var best route
	sack, isSack := parseSack(first)
	isSack = isSack && first.chunkType() == wire.ChunkSack
	for _, a := range r.associations {
		for from := range Side(2) {
			sender, receiver := &a.Ends[from], &a.Ends[from.Other()]
			if sender.routed || !receiver.routed || receiver.key != key.reversed(receiver.key.tag) {
				continue
			}
			if isSack && receiver.Sent.isNear(sack.cumulative) && a.Name == p.Name {
				return route{association: a, from: from}
			}
			// A log with both ends in it shows each packet twice, going out and coming in.
			mirror := receiver.key.tag == key.tag && first.chunkType() == receiver.firstChunk
			if !mirror && a.Name == p.Name && sender.Address == p.From && receiver.Address == p.To {
				best = route{association: a, from: from}
			}
		}
	}
	if best.association == nil {
		best.association, best.from = r.begin(p, key)
	}
	return best
}
