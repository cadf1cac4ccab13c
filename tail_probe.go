package sctp

import (
	"time"

	"github.com/sctp/sctp/internal/congestion"
)

const (
	// minProbeTimeout allows for a peer whose thread is briefly off the processor.
	minProbeTimeout = 10 * time.Millisecond
	maxTailProbes   = 2
)

// tailProbe is a chunk that was sent again to draw a SACK, while it is unknown whether the original
// had been lost.
type tailProbe struct {
	original congestion.Stamp
	serial   sendSerial
	tsn      tsn
	bytes    int32 // zero when there is none
}

// armProbe sets the timer of the tail loss probe (RFC 8985 §7.2).
func (l *lossDetector) armProbe() {
	p, c := l.path, l.path.core
	if l.probeAt = 0; !p.rtt.measured || l.probes >= maxTailProbes || c.sender.probingWindow {
		return
	}
	timeout := 2 * p.rtt.smoothed
	if p.inFlight <= c.agreed.maxPacket {
		// A lone packet has asked for its SACK at once, and has none of ours to queue behind.
		timeout = min(timeout, p.rtt.smoothed+max(4*p.rtt.variation, p.rtt.smoothed/3)) + c.settings.peerAckDelay
	}
	l.probeAt = c.now.add(max(timeout, minProbeTimeout<<l.probes))
}

// sendProbe sends the last chunk in flight again, and the answer shows what else is missing.
func (l *lossDetector) sendProbe() {
	s := &l.path.core.sender
	l.probeAt = 0
	l.probes++
	for i := l.log.Len() - 1; i >= 0; i-- {
		t := l.log.At(i)
		for n := tsn(t.count); t.bytes > 0 && n > 0; n-- {
			last := t.first + n - 1
			if c := s.chunk(last); c != nil && c.state == chunkInFlight && c.path == l.path {
				if s.probeTail(last, c); c.state == chunkLost {
					l.probe = tailProbe{t.stamp, l.nextSerial(), last, int32(c.wireSize())}
				}
				return
			}
		}
	}
	s.repeatForward()
}

// judgeProbe tells the controller of a loss that a probe repaired: something later has arrived, and
// the probe has not been reported as a duplicate (RFC 8985 §7.4.2).
func (l *lossDetector) judgeProbe() {
	if p := l.path; l.probe.bytes > 0 && l.probe.serial.before(l.delivered) {
		p.congestion.Lost(p.core.now.duration(), l.probe.original, int(l.probe.bytes), p.inFlight)
		l.probe.bytes = 0
		l.unproven++
	}
}

// duplicated records that a chunk which was sent again had arrived before.
func (l *lossDetector) duplicated(t tsn, judgedLost bool) {
	if l.probe.tsn == t {
		l.probe.bytes = 0
	}
	if judgedLost {
		l.spurious()
	}
}
