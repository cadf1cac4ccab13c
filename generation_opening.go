package sctp

import (
	"time"

	"github.com/sctp/sctp/queue"
)

const (
	dcepAck, dcepOpen = 0x02, 0x03 // RFC 8832 §8.2.1
	// ackPatience is how long a close waits for a DCEP ACK from a peer that has all our data.
	ackPatience = 10 * time.Second
	// pageDelay is the time that Chromium gets to hand an acknowledged channel to its page, which
	// takes a few milliseconds unless the page is busy. No packet tells of it.
	pageDelay = 50 * time.Millisecond
)

// openingPhase is how far a browser has come with a data channel that we opened.
type openingPhase uint8

const (
	phaseOpen openingPhase = iota // or no such channel
	phaseAwaitingAck
	phaseAwaitingPage
)

// openings holds back the reset of a data channel that a browser is still opening. Firefox ignores
// a reset that comes before its DCEP ACK, and Chromium drops the channel's messages if one comes
// before the page has the channel.
type openings struct {
	*env
	awaitingAck, awaitingPage queue.Ring[streamTimer] // in order of time
	held                      int
	// released has the streams whose reset need wait no longer.
	released queue.Ring[*generation]
}

type streamTimer struct {
	stream *generation
	at     instant
}

func isChannelAck(data *dataChunk) bool {
	return data.has(flagBegins) && data.ppi == PayloadTypeWebRTCDCEP && data.payload[0] == dcepAck
}

// onWrite must be called before the message joins its queue.
func (o *openings) onWrite(g *generation, m *message) {
	if o.quirks.opensChannelsSlowly && m.Data[0] == dcepOpen && !g.in.heard && g.in.state != inReset && !g.out.started && g.out.queue.Front() == nil {
		g.opening = phaseAwaitingAck
	}
}

// holds reports whether the reset at the head of a stream's queue must wait.
func (o *openings) holds(g *generation) bool {
	if g.opening != phaseOpen && !g.heldForOpening {
		g.heldForOpening, o.held = true, o.held+1
		if g.opening == phaseAwaitingAck {
			o.awaitingAck.Push(streamTimer{g, o.now.add(ackPatience)})
		}
	}
	return g.heldForOpening
}

func (o *openings) onMessage(g *generation, ppi PayloadProtocolIdentifier) {
	switch isAck := ppi == PayloadTypeWebRTCDCEP; {
	case g.opening == phaseAwaitingAck && isAck:
		g.opening = phaseAwaitingPage
		o.awaitingPage.Push(streamTimer{g, o.now.add(pageDelay)})
	case g.opening == phaseAwaitingPage && !isAck: // only the page can have sent it
		o.finish(g)
	}
}

func (o *openings) finish(g *generation) {
	if g.opening = phaseOpen; g.heldForOpening {
		g.heldForOpening, o.held = false, o.held-1
		o.released.Push(g)
	}
}

func (o *openings) deadline() (at instant) {
	if o.awaitingAck.Len() > 0 {
		at = o.awaitingAck.At(0).at
	}
	if o.awaitingPage.Len() > 0 {
		at = at.or(o.awaitingPage.At(0).at)
	}
	return at
}

func (o *openings) timeout() {
	for o.awaitingPage.Len() > 0 && o.awaitingPage.At(0).at.due(o.now) {
		o.finish(o.awaitingPage.Pop().stream)
	}
	for o.awaitingAck.Len() > 0 && o.awaitingAck.At(0).at.due(o.now) {
		switch g := o.awaitingAck.Pop().stream; {
		case g.opening != phaseAwaitingAck:
		case g.out.buffered > 0:
			o.awaitingAck.Push(streamTimer{g, o.now.add(ackPatience)})
		default:
			o.finish(g)
		}
	}
}

func (o *openings) trim() {
	o.awaitingAck.Trim()
	o.awaitingPage.Trim()
	o.released.Trim()
}
