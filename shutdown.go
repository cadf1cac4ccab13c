package sctp

import "fmt"

// shutdownAckRetries is how often to ask for a SHUTDOWN COMPLETE. Both ends have all the data by
// then, and a peer that sent one may have closed its conn, so silence is no failure.
const shutdownAckRetries = 4

// shutdown ends an association gracefully (RFC 9260 §9.2).
type shutdown struct {
	core    *core
	sentOn  *path
	retryAt instant
	retries int
	// stranded is why some written data will never be sent.
	stranded error
	// asked says that our user called Shutdown, and byUser that Close or Abort ended the association.
	asked, byUser bool
}

func (s *shutdown) begin() {
	if c := s.core; c.state == stateEstablished {
		s.asked = true
		s.enter(stateShutdownPending)
	}
}

func (s *shutdown) enter(next state) {
	s.core.state, s.core.notices.writable = next, true
}

func (s *shutdown) afterRestart() {
	if s.retryAt, s.retries = 0, 0; s.asked {
		s.begin()
	}
}

// progress sends SHUTDOWN or SHUTDOWN ACK once everything written has been acknowledged.
func (s *shutdown) progress() {
	c := s.core
	if (c.state != stateShutdownPending && c.state != stateShutdownReceived) || !c.sender.idle() {
		return
	}
	if c.sender.buffered > 0 {
		if c.asker.busy() || c.sender.paused() {
			return
		}
		s.stranded = fmt.Errorf("%w: %d bytes on reused stream ids were not sent, since the earlier streams were never reset",
			ErrRequestFailed, c.sender.buffered)
	}
	if c.state == stateShutdownPending {
		c.state = stateShutdownSent
	} else {
		c.state = stateShutdownAckSent
	}
	s.transmit()
}

func (s *shutdown) transmit() {
	c, p := s.core, s.core.paths.current
	if c.state == stateShutdownSent {
		c.sendControl(p.route, newChunk(chunkShutdown, 0, be.AppendUint32(nil, uint32(c.receiver.received.Cumulative()))))
	} else {
		c.sendControl(p.route, newChunk(chunkShutdownAck, 0, nil))
	}
	s.sentOn, s.retryAt = p, c.now.add(p.rto())
}

func (s *shutdown) timeout() {
	c := s.core
	if !s.retryAt.due(c.now) || !c.state.up() {
		return
	}
	if c.state == stateShutdownAckSent {
		s.retries++
		if limit := c.settings.maxRetransmits; (limit == byTime && s.retries > shutdownAckRetries) || (limit != byTime && s.retries > limit) {
			c.end(errShutDown)
			return
		}
	}
	if c.paths.orCurrent(s.sentOn).timedOut(c.state == stateShutdownSent) {
		s.transmit()
	}
}

// onData answers data that comes after our SHUTDOWN.
func (s *shutdown) onData() {
	if c := s.core; c.state == stateShutdownSent {
		c.paths.heard()
		c.receiver.acks.due = true
		s.transmit()
	}
}

func (s *shutdown) onShutdown(raw chunk) {
	c := s.core
	if len(raw.value()) != 4 {
		c.malformed("a SHUTDOWN of the wrong length")
		return
	}
	c.sender.onShutdown(tsn(be.Uint32(raw.value())))
	switch c.state {
	case stateShutdownSent, stateShutdownAckSent:
		c.state = stateShutdownAckSent
		s.transmit()
	default:
		s.enter(stateShutdownReceived)
	}
}

func (s *shutdown) onShutdownAck(from route) {
	if c := s.core; c.state == stateShutdownSent || c.state == stateShutdownAckSent {
		c.sendControl(c.paths.confirmedOr(from), newChunk(chunkShutdownComplete, 0, nil))
		c.end(errShutDown)
	} else {
		c.unexpected("a SHUTDOWN ACK")
	}
}

func (s *shutdown) onShutdownComplete() {
	if c := s.core; c.state == stateShutdownAckSent {
		c.end(errShutDown)
	} else {
		c.unexpected("a SHUTDOWN COMPLETE")
	}
}

// onTransportError ends the association because its conn failed.
func (s *shutdown) onTransportError(err error) {
	if s.core.state == stateShutdownAckSent {
		s.core.end(errShutDown)
	} else {
		s.core.end(transportError(err))
	}
}
