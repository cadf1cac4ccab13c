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
	awaitingAck, awaitingPage queue.Ring[openingTimer] // in order of time
	held                      int
}

type openingTimer struct {
	stream *Stream
	at     instant
}

func isChannelAck(data *dataChunk) bool {
	return data.has(flagBegins) && data.ppi == PayloadTypeWebRTCDCEP && data.payload[0] == dcepAck
}

// onWrite must be called before the message joins its queue.
func (*openings) onWrite(c *core, st *Stream, m *message) {
	browser := c.agreed.peer == peerDcSCTP || c.agreed.peer == peerUsrsctp
	if browser && m.Data[0] == dcepOpen && !st.in.heard && !st.in.reset && !st.out.started && st.out.queue.Front() == nil {
		st.opening = phaseAwaitingAck
	}
}

// holds reports whether the reset at the head of a stream's queue must wait.
func (o *openings) holds(c *core, st *Stream) bool {
	if st.opening != phaseOpen && !st.heldForOpening {
		st.heldForOpening, o.held = true, o.held+1
		if st.opening == phaseAwaitingAck {
			o.awaitingAck.Push(openingTimer{st, c.now.add(ackPatience)})
		}
	}
	return st.heldForOpening
}

func (o *openings) onMessage(c *core, st *Stream, ppi PayloadProtocolIdentifier) {
	switch isAck := ppi == PayloadTypeWebRTCDCEP; {
	case st.opening == phaseAwaitingAck && isAck:
		st.opening = phaseAwaitingPage
		o.awaitingPage.Push(openingTimer{st, c.now.add(pageDelay)})
	case st.opening == phaseAwaitingPage && !isAck: // only the page can have sent it
		o.finish(c, st)
	}
}

func (o *openings) finish(c *core, st *Stream) {
	if st.opening = phaseOpen; st.heldForOpening {
		st.heldForOpening, o.held = false, o.held-1
		c.sender.reconsider(st)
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

func (o *openings) timeout(c *core) {
	for o.awaitingPage.Len() > 0 && o.awaitingPage.At(0).at.due(c.now) {
		o.finish(c, o.awaitingPage.Pop().stream)
	}
	for o.awaitingAck.Len() > 0 && o.awaitingAck.At(0).at.due(c.now) {
		switch st := o.awaitingAck.Pop().stream; {
		case st.opening != phaseAwaitingAck:
		case st.out.buffered > 0:
			o.awaitingAck.Push(openingTimer{st, c.now.add(ackPatience)})
		default:
			o.finish(c, st)
		}
	}
}

func (o *openings) trim() {
	o.awaitingAck.Trim()
	o.awaitingPage.Trim()
}
