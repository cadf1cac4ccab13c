package sctp

import "time"

const (
	// pacingQuantum is how far sending may run ahead of its schedule. Timers are no finer than this.
	pacingQuantum = time.Millisecond
	// maxCatchUp bounds the lateness that is made up when a busy host wakes the sender late.
	maxCatchUp = 10 * time.Millisecond
	// idleBurst is how many packets may leave at once after a pause.
	idleBurst = 10
)

// pacer spreads one path's packets over the round trip.
type pacer struct {
	next  instant // when the next packet is due
	burst int     // packets that may still leave unpaced
	// late is how long after it was due the sender last woke; waiting says that it has yet to.
	late    time.Duration
	waiting bool
}

// readyAt returns zero if a packet may leave now.
func (p *pacer) readyAt(now instant) instant {
	if p.burst > 0 || p.next <= now.add(pacingQuantum) {
		return 0
	}
	p.waiting = true
	return p.next
}

// resume is called when sending starts again with nothing in flight. The burst is no more than the
// rate would have sent in the pause.
func (p *pacer) resume(now instant, rate float64, packetSize int) {
	if p.burst = idleBurst; rate > 0 {
		p.burst = int(min(rate*now.since(p.next).Seconds()/float64(packetSize), idleBurst))
	}
}

// sent records a packet. rate is in bytes a second, and zero for no pacing.
func (p *pacer) sent(now instant, bytes int, rate float64, rtt time.Duration) {
	if p.waiting {
		p.late, p.waiting = min(now.since(p.next), rtt/4, maxCatchUp), false
	}
	if p.burst > 0 {
		p.burst--
		p.next = now
	}
	if rate > 0 {
		p.next = max(p.next, now.add(-max(p.late, pacingQuantum))).add(time.Duration(float64(bytes) / rate * float64(time.Second)))
	}
}
