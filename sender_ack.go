package sctp

import "github.com/sctp/sctp/queue"

// recentResends remembers retransmitted TSNs, so that a duplicate report can tell a needless
// retransmission from a packet that the network copied.
type recentResends [256]struct {
	path       *path
	tsn        tsn
	judgedLost bool
}

func (s *sender) noteResend(t tsn, c *sentChunk) {
	if s.resent == nil {
		s.resent = new(recentResends)
	}
	slot := &s.resent[t%tsn(len(s.resent))]
	slot.tsn, slot.path, slot.judgedLost = t, c.path, c.judgedLost
}

func (s *sender) onDuplicate(t tsn) {
	if s.resent == nil {
		return
	}
	if slot := &s.resent[t%tsn(len(s.resent))]; slot.tsn == t && slot.path != nil {
		s.core.stats.SpuriousRetransmissions++
		slot.path.loss.duplicated(t, slot.judgedLost)
		slot.path = nil
	}
}

// onSack follows RFC 9260 §6.2.1.
func (s *sender) onSack(raw chunk) {
	var sack sackChunk
	if !sack.parse(raw) {
		s.core.malformed("a SACK shorter than its lists")
		return
	}
	if sack.cumulative.Before(s.acked) {
		return // overtaken by a later one
	}
	if !s.plausible(&sack) {
		s.core.malformed("a SACK for TSNs that were never sent")
		return
	}
	s.ackThrough(sack.cumulative)
	s.takeBackReneged(&sack)
	s.ackGaps(&sack)
	for i := range sack.duplicateCount() {
		s.onDuplicate(sack.duplicate(i))
	}
	s.setPeerWindow(sack.window)
	s.heardInWindow = true
	s.endWindowProbe()
	s.afterAck()
}

// onShutdown takes the cumulative acknowledgment in a SHUTDOWN, which says nothing of gaps or of
// the window (RFC 9260 §3.3.8).
func (s *sender) onShutdown(cumulative tsn) {
	if s.chunk(cumulative) != nil {
		s.ackThrough(cumulative)
		s.afterAck()
	}
}

func (s *sender) plausible(sack *sackChunk) bool {
	if sack.cumulative-s.acked > tsn(s.chunks.Len()) {
		return false
	}
	beyond := int(s.next - 1 - sack.cumulative)
	for i := range sack.gapCount() {
		if first, last := sack.gap(i); first == 0 || first > last || last > beyond {
			return false
		}
	}
	return true
}

func (s *sender) ackThrough(cumulative tsn) {
	if s.acked == cumulative {
		return
	}
	for ; s.acked != cumulative; s.acked++ {
		c := s.chunks.At(0)
		s.ackChunk(c)
		m := c.message
		s.chunks.Pop()
		m.Meta.chunks--
		s.releaseIfDone(m)
	}
	s.probingWindow, s.core.answerer.tsnGuard = false, nil
	s.core.paths.heard()
	if p := s.core.paths.current; p.inFlight == 0 {
		p.retransmitAt = s.core.now.add(p.rto())
	}
}

func (s *sender) ackGaps(sack *sackChunk) {
	// Offset 1 is the first missing TSN by definition. Starting each block past the one before
	// bounds the work when blocks overlap.
	at := 2
	for i := range sack.gapCount() {
		first, last := sack.gap(i)
		if first = max(first, at); first > last {
			continue
		}
		for at = first; at <= last; {
			c := s.chunks.At(at - 1)
			s.ackChunk(c)
			at += max(int(c.ackedRun), 1)
		}
		s.chunks.At(first - 1).ackedRun = uint16(at - first)
	}
	s.earlierReach, s.reach = s.reach, sackReach{uint16(sack.gapCount()), s.acked + tsn(at-1)}
}

func (s *sender) ackChunk(c *sentChunk) {
	switch c.state {
	case chunkAcked, chunkSkipped:
		return
	case chunkInFlight:
		c.path.loss.acked(c)
		c.message.Meta.stream.out.guard = nil
	case chunkLost:
		if s.core.paths.heard(); c.judgedLost && c.sends == 1 {
			c.path.loss.spurious()
		}
	}
	c.state = chunkAcked
	s.outstanding -= c.cost()
	if !c.credited && !c.message.Meta.abandoned {
		c.credited = true
		s.credit(c.message, int(c.length))
	}
}

// takeBackReneged sends again what the peer had reported and then dropped (RFC 9260 §6.2.1 D iii).
// It shows for certain when the cumulative point stops right before such a chunk.
func (s *sender) takeBackReneged(sack *sackChunk) {
	end := s.chunks.Len()
	if sack.gapCount() > 0 {
		first, _ := sack.gap(0)
		end = max(first-1, 1)
	}
	reneged := 0
	for ; reneged < end && s.chunks.At(reneged).state == chunkAcked; reneged++ {
		c := s.chunks.At(reneged)
		c.state, c.ackedRun, c.judgedLost = chunkLost, 0, false
		s.outstanding += c.cost()
	}
	if reneged > 0 {
		s.sortLost() // and not append, or a peer that reneges over and over would grow the queue
	}
}

// endWindowProbe sends a refused probe again as soon as the window has opened.
func (s *sender) endWindowProbe() {
	if !s.probingWindow {
		return
	}
	if c := s.chunk(s.acked + 1); c != nil && s.peerWindow >= c.cost() {
		s.probingWindow = false
		c.path.rtt.backoffs = 0
		if c.state == chunkInFlight {
			s.resend(s.acked+1, c)
		}
	}
}

func (s *sender) afterAck() {
	paths := &s.core.paths
	for _, p := range paths.all {
		p.loss.afterSack()
	}
	s.advanceForward()
	for _, p := range paths.all {
		switch {
		case p.inFlight > 0:
		case s.chunks.Len() == 0 || p != paths.current: // RFC 9260 §6.3.2 R2
			p.retransmitAt, p.loss.probeAt = 0, 0
		case p.retransmitAt == 0:
			p.retransmitAt = s.core.now.add(p.rto())
		}
	}
	s.core.asker.onAcked()
	s.core.notices.writable = s.core.notices.writable || s.core.settings.blockWrite
	s.unblock()
}

// resend takes a chunk out of flight, to be sent again.
func (s *sender) resend(t tsn, c *sentChunk) {
	c.path.loss.forget(c)
	c.state, c.judgedLost = chunkLost, false
	s.lost.Push(t)
	s.unblock()
}

func (s *sender) markLost(t tsn, c *sentChunk) {
	s.resend(t, c)
	c.judgedLost = true
}

func (s *sender) allowFastRetransmit() {
	s.freePass = max(s.core.settings.fastRetransmitWindow, 1)
}

// probeTail sends the last chunk in flight again (RFC 8985 §7.3). A probe is no proof of loss, so
// it must not use up a message's last try.
func (s *sender) probeTail(t tsn, c *sentChunk) {
	s.repeatForward()
	if c.message.Meta.maxSends == unlimitedSends {
		s.resend(t, c)
		s.freePass = max(s.freePass, 1)
	} else {
		s.abandonUnanswered(c.path)
	}
}

// onRetransmissionTimeout follows RFC 9260 §6.3.3.
func (s *sender) onRetransmissionTimeout(p *path) {
	c := s.core
	if p.retransmitAt = 0; s.chunks.Len() == 0 {
		return
	}
	if p.inFlight == 0 && p != c.paths.current {
		s.repeatForward() // which starts the timer of the path that has taken over
		return
	}
	// A peer that answers but has no room is neither gone nor congested (§6.1 A).
	noRoom := s.heardInWindow && (s.probingWindow || s.peerWindow < s.chunks.At(0).cost())
	s.heardInWindow = false
	if p.inFlight > 0 {
		p.loss.loseAll()
		if s.sortLost(); p.rtt.backoffs > 0 {
			s.favourHoles()
		}
		if !noRoom {
			c.stats.Timeouts++
			p.congestion.TimedOut(c.now.duration())
		}
	}
	if noRoom {
		c.paths.heard()
		p.rtt.backOff()
	} else if !p.timedOut(true) {
		return
	}
	current := c.paths.current
	current.retransmitAt = current.retransmitAt.or(c.now.add(current.rto()))
	s.freePass = max(s.freePass, 1)
	s.repeatForward()
	s.unblock()
}

// sortLost puts the earliest TSN first, since the peer can deliver nothing without it.
func (s *sender) sortLost() {
	s.lost = queue.Ring[tsn]{}
	for i := range s.chunks.Len() {
		if s.chunks.At(i).state == chunkLost {
			s.lost.Push(s.acked + 1 + tsn(i))
		}
	}
}

// favourHoles puts, behind the earliest lost chunk, those whose stream has had later data
// acknowledged. A timeout lets only a packet or two out, and a peer may refuse the earliest for as
// long as its application waits for one of these: older pion does, while it accepts a channel.
func (s *sender) favourHoles() {
	highest := map[*Stream]tsn{}
	for i := range s.chunks.Len() {
		if c := s.chunks.At(i); c.state == chunkAcked {
			highest[c.message.Meta.stream] = s.acked + 1 + tsn(i)
		}
	}
	var others []tsn
	for i := range s.lost.Len() {
		t := s.lost.Pop()
		if last, found := highest[s.chunk(t).message.Meta.stream]; i == 0 || (found && t.Before(last)) {
			s.lost.Push(t)
		} else {
			others = append(others, t)
		}
	}
	for _, t := range others {
		s.lost.Push(t)
	}
}

// renumber starts the TSNs afresh. Nothing may be outstanding.
func (s *sender) renumber(next tsn) {
	s.acked, s.next, s.resent = next-1, next, nil
	s.lost = queue.Ring[tsn]{}
	s.forward.reset(s.acked)
}
