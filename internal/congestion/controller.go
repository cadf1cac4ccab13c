// Package congestion decides how much a path may have in flight and how fast to send it.
//
// Times are offsets from the start of the association. Sizes count whole DATA chunks, header
// and padding included (RFC 9260 §7.2).
package congestion

import "time"

// Algorithm names a controller.
type Algorithm uint8

// The controllers.
const (
	BBR   Algorithm = iota // draft-ietf-ccwg-bbr
	CUBIC                  // RFC 9438
	Reno                   // RFC 9260 §7.2
)

// Config holds what a controller is told at the start. A zero size means the algorithm's own.
type Config struct {
	Algorithm     Algorithm
	MaxChunk      int // the largest DATA chunk: PMDCS
	InitialWindow int
	MinWindow     int
	AvoidanceStep int    // the least growth in a round trip once start-up is over
	Seed          uint64 // for randomised probing
}

// Stamp is the delivery state at the moment a packet left. The sender keeps it with the packet
// and hands it back when the packet is acknowledged or lost.
type Stamp struct {
	SentAt      time.Duration
	firstSentAt time.Duration
	deliveredAt time.Duration
	delivered   int64
	lost        int64
	inFlight    int32
	appLimited  bool
}

// Ack describes one SACK that acknowledged new data. Losses that it revealed are reported first.
type Ack struct {
	Now           time.Duration
	Bytes         int           // newly acknowledged
	PriorInFlight int           // before this SACK
	InFlight      int           // after it, and after its losses
	Newest        Stamp         // of the most recently sent packet that it acknowledged
	RTT           time.Duration // of that packet; negative when ambiguous (Karn)
	SmoothedRTT   time.Duration
}

// Controller is one path's congestion control.
type Controller interface {
	// Sent records a packet. inFlight does not count it yet.
	Sent(now time.Duration, bytes, inFlight int) Stamp
	// Acked records a SACK.
	Acked(ack *Ack)
	// Lost records bytes of one packet as lost. inFlight no longer counts them.
	Lost(now time.Duration, sent Stamp, bytes, inFlight int)
	// TimedOut records a retransmission timeout, after which nothing is in flight.
	TimedOut(now time.Duration)
	// Undo takes back the response to the latest loss episode, which proved spurious.
	Undo()
	// AppLimited records that the window had room but there was nothing to send.
	AppLimited(inFlight int)
	// Idle records that sending resumes after so many retransmission timeouts of silence.
	Idle(timeouts int)
	// Window is how many bytes may be in flight.
	Window() int
	// PacingRate is in bytes a second; zero means no pacing.
	PacingRate() float64
}

// initialPackets is the first window of the controllers that pace (RFC 6928).
const initialPackets = 10

// New returns a controller for one path.
func New(config Config) Controller {
	switch config.Algorithm {
	case Reno:
		return newReno(config)
	case CUBIC:
		return newCubic(config)
	default:
		return newBBR(config)
	}
}
