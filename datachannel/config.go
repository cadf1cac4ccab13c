package datachannel

import (
	"fmt"
	"math"
	"time"
	"unicode/utf8"

	"github.com/sctp/sctp"
)

// Config holds the properties of a channel, which apply in both directions (RFC 8831 §6.4).
// The zero value is an ordered, reliable channel of normal priority.
type Config struct {
	// Label names the channel, in up to 65,535 bytes of UTF-8. It need not be unique.
	Label string
	// Protocol names what the messages hold, in up to 65,535 bytes of UTF-8.
	Protocol string
	// Unordered lets a message be read ahead of earlier ones that are still on their way.
	Unordered bool
	// Reliability says when a message is given up.
	Reliability Reliability
	// Priority is the channel's weight when several have data to send. Zero means PriorityNormal.
	Priority Priority
}

// check returns what keeps the config from going into a DATA_CHANNEL_OPEN message.
func (c Config) check() error {
	if err := checkText("label", c.Label); err != nil {
		return err
	}
	return checkText("protocol", c.Protocol)
}

func checkText(field, text string) error {
	if len(text) > math.MaxUint16 {
		return fmt.Errorf("%s of %d bytes is longer than %d", field, len(text), math.MaxUint16)
	}
	if !utf8.ValidString(text) {
		return fmt.Errorf("%s is not UTF-8", field)
	}
	return nil
}

// Priority is a channel's weight in fair queueing: twice the priority gets twice the share.
type Priority uint16

// The priorities that WebRTC uses (RFC 8831 §6.4). Any other value works too.
const (
	PriorityLow       Priority = 128
	PriorityNormal    Priority = 256
	PriorityHigh      Priority = 512
	PriorityExtraHigh Priority = 1024
)

func (p Priority) orNormal() Priority {
	if p == 0 {
		return PriorityNormal
	}
	return p
}

// Reliability says when a message is given up. The zero value is never.
// Values can be compared with ==.
type Reliability struct {
	policy byte   // an sctp.ReliabilityType, which is also the low bits of DCEP's channel type
	limit  uint32 // retransmissions or milliseconds
}

// MaxRetransmits gives a message up rather than send it again more than n times.
func MaxRetransmits(n uint32) Reliability {
	return Reliability{sctp.ReliabilityTypeRexmit, n}
}

// MaxLifetime gives a message up once d has passed since it was written. DCEP carries 32 bits of
// milliseconds, so d is rounded up to a millisecond and held between zero and about 49 days.
func MaxLifetime(d time.Duration) Reliability {
	d = min(max(d, 0), math.MaxUint32*time.Millisecond)
	return Reliability{sctp.ReliabilityTypeTimed, uint32((d + time.Millisecond - 1) / time.Millisecond)}
}

// MaxRetransmits returns the limit on retransmissions, if there is one.
func (r Reliability) MaxRetransmits() (n uint32, ok bool) {
	if r.policy != sctp.ReliabilityTypeRexmit {
		return 0, false
	}
	return r.limit, true
}

// MaxLifetime returns the limit on a message's lifetime, if there is one.
func (r Reliability) MaxLifetime() (d time.Duration, ok bool) {
	if r.policy != sctp.ReliabilityTypeTimed {
		return 0, false
	}
	return time.Duration(r.limit) * time.Millisecond, true
}

// String describes the limit.
func (r Reliability) String() string {
	if n, ok := r.MaxRetransmits(); ok {
		return fmt.Sprintf("max retransmits %d", n)
	}
	if d, ok := r.MaxLifetime(); ok {
		return fmt.Sprintf("max lifetime %v", d)
	}
	return "reliable"
}
