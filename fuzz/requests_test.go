package fuzz

import (
	"fmt"
	"slices"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/wire"
)

// Rules 5 and 6 of docs/closing.md, as far as they show on the wire.

// wireWatch is what one end has sent of RE-CONFIG.
type wireWatch struct {
	// latest is its latest request.
	latest []byte
	// results has its final answers, by request.
	results    map[uint32]uint32
	answeredAt time.Time
	// deferred is the peer's reset that it has answered "In progress" for want of data, and owedSince
	// when it acknowledged that data.
	deferred  []byte
	owedSince time.Time
}

func kindOf(param []byte) uint16   { return be.Uint16(param) }
func numberOf(param []byte) uint32 { return be.Uint32(param[4:]) }

func (e *end) watch(packet []byte) {
	w := e.world
	if w.restarting {
		return
	}
	if e.deferred != nil && !e.owedSince.IsZero() && time.Now().After(e.owedSince) {
		w.failf("rule 5: %s has the data for request %d, and has not said so", e.name, numberOf(e.deferred))
	}
	for kind, param := range wire.ReconfigParams(packet) {
		if kind == wire.ParamResponse {
			e.watchAnswer(numberOf(param), be.Uint32(param[8:]))
		} else {
			e.watchRequest(param)
		}
	}
	for chunk := range wire.Chunks(packet) {
		if chunk[0] == wire.ChunkSack && e.deferred != nil && e.owedSince.IsZero() && w.start != overUDP && // where an answer may have no route
			int32(be.Uint32(chunk[4:])-be.Uint32(e.deferred[12:])) >= 0 {
			e.owedSince = time.Now()
		}
	}
}

func (e *end) watchRequest(param []byte) {
	const longestList = 128
	if kindOf(param) == wire.ParamOutgoingReset && (len(param)-16)/2 > longestList {
		e.world.failf("rule 6: %s resets %d ids at once", e.name, (len(param)-16)/2)
	}
	if last := e.latest; last != nil && numberOf(last) != numberOf(param) {
		if _, answered := e.peer.results[numberOf(last)]; !answered {
			e.world.failf("rule 6: %s sends request %d while %d is open", e.name, numberOf(param), numberOf(last))
		}
	}
	e.latest = append(e.latest[:0], param...)
}

func (e *end) watchAnswer(number, result uint32) {
	earlier, answered := e.results[number]
	theirs := e.peer.latest
	current := theirs != nil && numberOf(theirs) == number
	switch {
	case !current: // to a late copy, for which nobody waits
	case answered && result == wire.ResultInProgress && time.Now().Equal(e.answeredAt): // which was queued first
	case answered && result != earlier:
		e.world.failf("rule 5: %s answers request %d with %d, after %d", e.name, number, result, earlier)
	case result != wire.ResultInProgress:
		if e.results == nil {
			e.results = map[uint32]uint32{}
		}
		if !answered {
			e.answeredAt = time.Now()
		}
		e.results[number], e.deferred, e.owedSince = result, nil, time.Time{}
	case kindOf(theirs) == wire.ParamOutgoingReset && e.deferred == nil && (e.latest == nil || kindOf(e.latest) != wire.ParamIncomingReset):
		e.deferred = slices.Clone(theirs)
	}
}

// resetsAgree is the rest of rule 5: each reset has had its effect once, at both ends.
func (w *world) resetsAgree() error {
	for _, e := range w.ends {
		for _, id := range w.ids {
			if sent, received := e.resets[resetKey{id, sctp.Outgoing}], e.peer.resets[resetKey{id, sctp.Incoming}]; sent != received {
				return fmt.Errorf("rule 5: %s reset id %d %d times, and its peer saw %d", e.name, id, sent, received)
			}
		}
	}
	return nil
}
