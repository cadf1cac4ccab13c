package sctp

import "time"

const (
	// pacingQuantum is how far sending may run ahead of its schedule, and how much lateness it may
	// make up. Timers are no finer than this.
	pacingQuantum = time.Millisecond
	// idleBurst is how many packets may leave at once after a pause.
	idleBurst = 10
)

// pacer spreads one path's packets over the round trip.
type pacer struct {
	next  instant // when the next packet is due
	burst int     // packets that may still leave unpaced
}

// readyAt returns zero if a packet may leave now.
func (p *pacer) readyAt(now instant) instant {
	if p.burst > 0 || p.next <= now.add(pacingQuantum) {
		return 0
	}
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
func (p *pacer) sent(now instant, bytes int, rate float64) {
	if p.burst > 0 {
		p.burst--
		p.next = now
	}
	if rate > 0 {
		p.next = max(p.next, now.add(-pacingQuantum)).add(time.Duration(float64(bytes) / rate * float64(time.Second)))
	}
}
