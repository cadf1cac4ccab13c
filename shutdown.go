package sctp

import "fmt"

// shutdownAckRetries is how often to ask for a SHUTDOWN COMPLETE. Both ends have all the data by
// then, and a peer that sent one may have closed its conn, so silence is no failure.
const shutdownAckRetries = 4

// shutdown ends an association gracefully (RFC 9260 §9.2).
type shutdown struct {
	*env
	paths    *pathSet
	sender   *sender
	receiver *receiver

	sentOn  *path
	retryAt instant
	retries int
	// stranded is why some written data will never be sent.
	stranded error
	// asked says that our user called Shutdown.
	asked bool
}

func (s *shutdown) begin() {
	if s.state == stateEstablished {
		s.asked = true
		s.enter(stateShutdownPending)
	}
}

func (s *shutdown) enter(next state) {
	s.state, s.notices.writable = next, true
}

func (s *shutdown) afterRestart() {
	if s.retryAt, s.retries = 0, 0; s.asked {
		s.begin()
	}
}

// progress sends SHUTDOWN or SHUTDOWN ACK once everything written has been acknowledged.
// reconfiguring says that a request is open, whose answer may let more data out.
func (s *shutdown) progress(reconfiguring bool) {
	if (s.state != stateShutdownPending && s.state != stateShutdownReceived) || !s.sender.idle() {
		return
	}
	if s.sender.buffered > 0 {
		if reconfiguring {
			return
		}
		s.stranded = fmt.Errorf("%w: %d bytes on reused stream ids were not sent, since the earlier streams were never reset",
			ErrRequestFailed, s.sender.buffered)
	}
	if s.state == stateShutdownPending {
		s.state = stateShutdownSent
	} else {
		s.state = stateShutdownAckSent
	}
	s.transmit()
}

func (s *shutdown) transmit() {
	p := s.paths.current
	if s.state == stateShutdownSent {
		s.sendControl(p.route, newChunk(chunkShutdown, 0, be.AppendUint32(nil, uint32(s.receiver.received.Cumulative()))))
	} else {
		s.sendControl(p.route, newChunk(chunkShutdownAck, 0, nil))
	}
	s.sentOn, s.retryAt = p, s.now.add(p.rto())
}

func (s *shutdown) timeout() {
	if !s.retryAt.due(s.now) || !s.state.up() {
		return
	}
	if s.state == stateShutdownAckSent {
		s.retries++
		if limit := s.settings.maxRetransmits; (limit == byTime && s.retries > shutdownAckRetries) || (limit != byTime && s.retries > limit) {
			s.end(errShutDown)
			return
		}
	}
	if s.paths.orCurrent(s.sentOn).timedOut(s.state == stateShutdownSent) {
		s.transmit()
	}
}

// onData answers data that comes after our SHUTDOWN.
func (s *shutdown) onData() {
	if s.state == stateShutdownSent {
		s.paths.heard()
		s.receiver.acks.due = true
		s.transmit()
	}
}

func (s *shutdown) onShutdown(raw chunk) {
	if len(raw.value()) != 4 {
		s.malformed("a SHUTDOWN of the wrong length")
		return
	}
	s.sender.onShutdown(tsn(be.Uint32(raw.value())))
	switch s.state {
	case stateShutdownSent, stateShutdownAckSent:
		s.state = stateShutdownAckSent
		s.transmit()
	default:
		s.enter(stateShutdownReceived)
	}
}

func (s *shutdown) onShutdownAck(from route) {
	if s.state == stateShutdownSent || s.state == stateShutdownAckSent {
		s.sendControl(s.paths.confirmedOr(from), newChunk(chunkShutdownComplete, 0, nil))
		s.end(errShutDown)
	} else {
		s.unexpected("a SHUTDOWN ACK")
	}
}

func (s *shutdown) onShutdownComplete() {
	if s.state == stateShutdownAckSent {
		s.end(errShutDown)
	} else {
		s.unexpected("a SHUTDOWN COMPLETE")
	}
}

// onTransportError ends the association because its conn failed.
func (s *shutdown) onTransportError(err error) {
	if s.state == stateShutdownAckSent {
		s.end(errShutDown)
	} else {
		s.end(transportError(err))
	}
}
