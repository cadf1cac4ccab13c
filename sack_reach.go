package sctp

import "time"

// A SACK holds only so many gap blocks, the lowest. What lies beyond them may have arrived, so the
// arrival of a later retransmission does not show it to be lost, as RACK would have it.

const (
	// A SACK may be full if it has as many gap blocks as Chromium ever sends, or nearly a packet's worth.
	chromiumSackGaps = 20
	fullSackGaps     = 200

	// Data that SACKs leave out goes again after so many round trips. That is soon after a single
	// overflow, and later the longer it keeps happening, since most of it is then sent for nothing.
	leastPatience = 2
	mostPatience  = 8
)

// sackReach is how far a SACK could tell.
type sackReach struct {
	gaps uint16
	last tsn
}

// omits says that the SACK may have had no room to tell of a transmission.
func (r sackReach) omits(t *transmission) bool {
	return (r.gaps == chromiumSackGaps || r.gaps >= fullSackGaps) && r.last.Before(t.first+tsn(t.count)-1)
}

// omissions is the loss detector's state while SACKs are full.
type omissions struct {
	gaveUpAt instant
	// searched is how far the search for lost retransmissions has got.
	searched sendSerial
	giveUps  uint8
}

// awaitReport deals with an oldest transmission that SACKs leave out, and reports whether it stays in flight.
func (l *lossDetector) awaitReport(oldest *transmission) bool {
	p, o, now := l.path, &l.omitted, l.path.core.now
	sinceLast := now.since(o.gaveUpAt)
	if sinceLast > 4*mostPatience*l.deliveredRTT {
		o.giveUps = 0
	}
	patience := time.Duration(min(leastPatience+o.giveUps/2, mostPatience)) * l.deliveredRTT
	if now.since(instant(oldest.stamp.SentAt)) >= patience {
		if sinceLast > patience {
			o.gaveUpAt, o.giveUps = now, min(o.giveUps+1, 2*mostPatience)
		}
		l.eachChunk(l.oldest, p.core.sender.resend)
		return false
	}

	p.congestion.AppLimited(p.inFlight) // what is acknowledged now is not the path's rate
	for ; o.searched.before(l.delivered); o.searched++ {
		if t := l.at(o.searched); t.bytes > 0 && !p.core.sender.reach.omits(t) && !l.loseIfOverdue(o.searched) {
			break
		}
	}
	return true
}
