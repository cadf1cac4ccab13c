package sctp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pion/logging"

	"github.com/sctp/sctp/queue"
)

// state is an association's place in the diagram of RFC 9260 §4.
type state uint8

const (
	stateListening state = iota
	stateCookieWait
	stateCookieEchoed
	stateEstablished
	stateShutdownPending
	stateShutdownReceived
	stateShutdownSent
	stateShutdownAckSent
	stateEnded
)

// up reports whether the handshake is over and the association has not ended.
func (s state) up() bool { return s >= stateEstablished && s < stateEnded }

// trimDelay is how often a busy association looks for memory to give back.
const trimDelay = 2 * time.Second

// core is the protocol, without I/O, goroutine, lock or clock. Its caller sets now, and then
// calls receive, timeout or a user's operation. Afterwards it takes the notices, calls transmit
// while wantsToSend is set, and comes back at the deadline.
type core struct {
	settings *settings
	log      logging.LeveledLogger
	entropy  entropy
	now      instant

	state  state
	err    error // why it ended
	agreed agreement

	handshake handshake
	paths     pathSet
	streams   streamTable
	sender    sender
	receiver  receiver
	asker     asker
	answerer  answerer
	shutdown  shutdown
	addresses *addressState // nil over a net.Conn
	auth      *authenticator

	control     queue.Ring[controlPacket]
	replies     *controlPacket // to the packet in hand
	wantsToSend bool
	notices     notices
	trimAt      instant
	stats       Stats
	// writeErr is the latest failure of the transport to write a packet.
	writeErr   error
	writeErrAt instant

	policy    ReconfigPolicy
	resetMode ResetMode
	emits     bool // whether anyone takes events
}

// notices is what has changed for the user since the caller last looked.
type notices struct {
	streams    []*Stream
	events     []Event
	acceptable bool
	writable   bool
}

func (c *core) init(s *settings, log logging.LeveledLogger, random entropy) {
	*c = core{settings: s, log: log, entropy: random, policy: s.policy, resetMode: s.resetMode, emits: s.onEvent != nil}
	c.handshake.core, c.streams.core, c.shutdown.core = c, c, c
	c.agreed.header = packetHeader{source: s.localPort, destination: s.remotePort}
	c.agreed.maxPacket = s.mtu &^ 3
	c.paths.start(c)
	c.sender.start(c, 0, 0)
	c.receiver.start(c, 0)
	c.asker.core, c.answerer.core = c, c
}

func (c *core) notice(s *Stream) {
	if !s.noticed {
		s.noticed = true
		c.notices.streams = append(c.notices.streams, s)
	}
}

func (c *core) emit(event Event) {
	if c.emits {
		c.notices.events = append(c.notices.events, event)
	}
}

func (c *core) logName() string { return cmp.Or(c.settings.name, "association") }

// drop counts something thrown away. Only the first of each cause is logged, so that a peer cannot
// fill the log.
func (c *core) drop(counter *uint64, what string) {
	if *counter++; *counter == 1 {
		c.log.Debugf("[%s] dropped %s; Stats counts any more", c.logName(), what)
	}
}

func (c *core) malformed(what string)  { c.drop(&c.stats.Drops.Malformed, what) }
func (c *core) unexpected(what string) { c.drop(&c.stats.Drops.Unexpected, what) }
func (c *core) foreign(what string)    { c.drop(&c.stats.Drops.Foreign, what) }

// deadline returns when timeout should next be called.
func (c *core) deadline() instant {
	if !c.state.up() {
		return c.handshake.retryAt
	}
	at := c.sender.wakeAt.or(c.receiver.acks.dueAt).or(c.asker.deadline()).or(c.shutdown.retryAt).or(c.trimAt)
	for _, p := range c.paths.all {
		at = at.or(p.deadline())
	}
	if c.addresses != nil {
		at = at.or(c.addresses.retryAt)
	}
	return at
}

// timeout runs the timers that are due. Calling it early does no harm.
func (c *core) timeout() {
	if !c.state.up() {
		c.handshake.timeout()
		return
	}
	c.sender.timeout()
	c.receiver.acks.timeout(c.now)
	c.paths.timeout()
	c.asker.timeout()
	c.shutdown.timeout()
	if c.addresses != nil {
		c.addresses.timeout()
	}
	if c.trimAt.due(c.now) {
		c.trim()
	}
	c.progress()
}

// progress takes the steps that were waiting for data to drain.
func (c *core) progress() {
	if c.state.up() {
		c.answerer.progress()
		c.shutdown.progress()
		c.wantsToSend = c.wantsToSend || c.receiver.acks.due || c.asker.wantsToSend()
	}
}

func (c *core) trimLater() {
	if c.trimAt == 0 {
		c.trimAt = c.now.add(trimDelay)
	}
}

// trim gives back the memory of queues that are empty.
func (c *core) trim() {
	c.trimAt = 0
	c.control.Trim()
	c.sender.trim()
	c.receiver.trim()
	c.streams.trim()
	c.asker.trim()
	if len(c.notices.streams) == 0 {
		c.notices.streams = nil
	}
}

// abort ends the association, and tells the peer why if it can be reached (RFC 9260 §9.1).
func (c *core) abort(why cause) { c.abortWith(why, string(why.info)) }

// abortForLimit gives our own user a reason for which the cause on the wire has no room.
func (c *core) abortForLimit(reason string) { c.abortWith(cause{code: causeOutOfResource}, reason) }

func (c *core) abortWith(why cause, reason string) {
	if c.state != stateEnded {
		c.sendAbort(why)
		c.end(&AbortError{Code: uint16(why.code), Reason: reason})
	}
}

func (c *core) sendAbort(why cause) {
	if c.agreed.header.tag != 0 {
		c.control = queue.Ring[controlPacket]{}
		c.sendControl(c.paths.current.route, why.chunk(chunkAbort, c.agreed.chunkRoom()))
	}
}

// end closes the association. Control packets that are queued still go out.
func (c *core) end(err error) {
	if c.state == stateEnded {
		return
	}
	c.log.Debugf("[%s] ended: %v", c.logName(), err)
	c.state, c.err, c.handshake.retryAt = stateEnded, err, 0
	c.streams.endAll(c.readError())
	c.sender.start(c, c.sender.next, 0)
	c.asker, c.answerer = asker{core: c}, answerer{core: c}
	c.notices.acceptable, c.notices.writable = true, true
}

func (c *core) endedGracefully() bool { return c.err == errShutDown } //nolint:errorlint // the very value

// readError is what a stream's reader gets after the last message, once the association has ended.
func (c *core) readError() error {
	switch {
	case c.endedGracefully(), c.settings.dropIn && (c.shutdown.byUser || errors.Is(c.err, io.ErrUnexpectedEOF)):
		return io.EOF
	case c.shutdown.byUser:
		// pion/webrtc takes any other error for a failure of the channel.
		return matching(c.err, io.EOF)
	}
	return c.err
}

// usable returns why the association takes no new work.
func (c *core) usable() error {
	if c.state == stateEstablished {
		return nil
	}
	return cmp.Or(c.err, errShutDown)
}

// unreachable returns the error for a silent peer. It names a write that failed during the
// silence, since that may be the true cause.
func (c *core) unreachable(quiet silence, what string) error {
	if c.writeErr != nil && c.writeErrAt >= quiet.since {
		return fmt.Errorf("%w: %s; the last write that failed: %w", ErrPeerUnreachable, what, notEOF(c.writeErr))
	}
	return fmt.Errorf("%w: %s", ErrPeerUnreachable, what)
}
