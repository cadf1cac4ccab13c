package fuzz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
)

// The programs for package datachannel. A channel is checked by the same model as a stream, and its
// twin is known from the start: by its label, or because both ends negotiate it together.

type channelModel struct {
	opened      []*stream // by the number in their label
	negotiating map[uint16]bool
}

type channelEnd struct {
	channels *datachannel.Endpoint
	refused  atomic.Int32 // by the endpoint's own goroutines
	strays   int32
}

// channelPort gives a channel the methods and the errors of a stream.
type channelPort struct{ *datachannel.Channel }

func asStreamError(err error) error {
	if errors.Is(err, datachannel.ErrClosed) {
		return sctp.ErrStreamClosed
	}
	return err
}

func (c channelPort) ReadSCTP(buffer []byte) (int, sctp.PayloadProtocolIdentifier, error) {
	n, kind, err := c.ReadMessage(buffer)
	if err == nil && kind != datachannel.MessageType(n%2) {
		err = fmt.Errorf("a message of %d bytes came as %v", n, kind)
	}
	return n, sctp.PayloadTypeWebRTCDCEP, asStreamError(err)
}

// WriteSCTP sends the messages of an odd size as text.
func (c channelPort) WriteSCTP(payload []byte, _ sctp.PayloadProtocolIdentifier) (int, error) {
	if len(payload)%2 == 0 {
		n, err := c.Write(payload)
		return n, asStreamError(err)
	}
	return len(payload), asStreamError(c.WriteMessage(payload, datachannel.Text))
}

func (c channelPort) Read(buffer []byte) (int, error) {
	n, err := c.Channel.Read(buffer)
	return n, asStreamError(err)
}

func (c channelPort) Close() error     { return c.CloseWrite() }
func (c channelPort) CloseRead() error { return c.Channel.Close() }

func (c channelPort) State() sctp.StreamState {
	return sctp.StreamState(max(c.Channel.State(), datachannel.StateOpen) - datachannel.StateOpen)
}

func (e *end) role() datachannel.Role { return datachannel.Role(slices.Index(e.world.ends[:], e)) }

func (e *end) endpoint(d dice) *datachannel.Endpoint {
	if e.channels == nil {
		var err error
		e.channels, err = datachannel.New(e.Association, e.role(), datachannel.WithRefusalHandler(func(uint16, error) { e.refused.Add(1) }))
		e.expect("New", err)
		e.answersCloses = true
		d := d.fork()
		e.world.spawn(func() { e.acceptChannels(d) })
	}
	return e.channels
}

func (e *end) adoptChannel(c *datachannel.Channel, twin *stream) *stream {
	s := e.track(channelPort{c}, c.ID())
	s.unordered, s.unreliable = c.Config().Unordered, c.Config().Reliability != datachannel.Reliability{}
	if twin != nil {
		s.source, s.sink, twin.source, twin.sink = twin, twin, s, s
	}
	return s
}

func (e *end) acceptChannels(d dice) {
	w := e.world
	for {
		w.pause(time.Duration(d.Float64() * float64(e.acceptPause)))
		var c *datachannel.Channel
		var err error
		if w.Block(func() { c, err = e.channels.Accept(context.Background()) }); err != nil {
			if e.Err() == nil {
				w.failf("%s: Accept: %v", e.name, err)
			}
			return
		}
		number, _ := strconv.Atoi(c.Config().Label)
		twin := w.opened[number]
		opener, _ := twin.port.(channelPort)
		if twin.end != e.peer || twin.sink != nil || opener.ID() != c.ID() || opener.Config() != c.Config() {
			w.failf("%s accepted %+v on id %d, for %v", e.name, c.Config(), c.ID(), twin)
		}
		w.logf("%v is accepted", e.adoptChannel(c, twin))
	}
}

func (w *world) someConfig(d dice) (config datachannel.Config) {
	config.Priority = pick(d, 0, datachannel.PriorityLow, datachannel.PriorityExtraHigh)
	if w.mixesReliability {
		config.Unordered = d.chance(0.3)
		config.Reliability = pick(d, config.Reliability, datachannel.MaxRetransmits(d.Uint32N(3)), datachannel.MaxLifetime(d.span(time.Microsecond, 2*time.Second)))
	}
	return config
}

func (e *end) openChannel(d dice) {
	w := e.world
	w.call(e.name+" opens a channel", func() {
		endpoint, config, number := e.endpoint(d), w.someConfig(d), len(w.opened)
		w.opened, config.Label = append(w.opened, nil), strconv.Itoa(number)
		limited, cancel := w.someContext(d)
		defer cancel()
		ctx, id := &scheduledContext{Context: limited, caller: w.current}, pick(d, w.ids...)%100&^1|uint16(e.role())
		var c *datachannel.Channel
		var err error
		// The call has its turn when it returns a channel, and must be recorded before anything else runs.
		if d.chance(0.5) {
			c, err = endpoint.Open(ctx, config)
		} else {
			c, err = endpoint.OpenID(ctx, id, config)
		}
		if err != nil {
			ctx.caller.park()
			inUse := slices.ContainsFunc(e.streams, func(s *stream) bool { return s.id == id })
			e.expect("Open", err, limited.Err(), when(inUse || e.peer.strays > 0, datachannel.ErrIDInUse), when(w.fewStreams, datachannel.ErrNoFreeID),
				when(w.fewStreams, sctp.ErrInvalidStream), when(w.denials, sctp.ErrRequestDenied))
			return
		}
		s := e.adoptChannel(c, nil)
		w.opened[number] = s
		w.logf("%v is opened, with %+v", s, config)
		if d.chance(0.3) {
			err = blocking(w, func() error { return c.WaitOpen(w.troubled) })
			e.expect("WaitOpen", err, w.troubled.Err(), when(s.closed, datachannel.ErrClosed), when(w.ending, datachannel.ErrClosed))
		}
		if d.chance(0.7) {
			s.writeSome(d)
		}
		if d.chance(0.5) {
			s.close(d)
		}
	})
}

// negotiate has both ends open one id, this one first. It may have closed before the other opens.
func (e *end) negotiate(d dice) {
	const firstID, longestDelay = 1000, 5 * time.Second
	w, id := e.world, uint16(firstID+d.IntN(2))
	if w.negotiating[id] {
		return
	}
	if w.negotiating == nil {
		w.negotiating = map[uint16]bool{}
	}
	w.negotiating[id] = true
	w.call(fmt.Sprintf("%s negotiates id %d", e.name, id), func() {
		config, hasty := w.someConfig(d), d.chance(0.5)
		if hasty { // so that a message is sure to tell the other end of this generation
			config.Reliability = datachannel.Reliability{}
		}
		open := func(at *end, twin *stream) *stream {
			c, err := at.endpoint(d).OpenNegotiated(w.running, id, config)
			if at.expect("OpenNegotiated", err, w.running.Err()); err != nil {
				return nil
			}
			return at.adoptChannel(c, twin)
		}
		first := open(e, nil)
		if first == nil {
			return
		}
		first.turn <- struct{}{}
		told := first.write(&message{size: 1, unordered: first.unordered, reliable: !first.unreliable}, time.Now().Add(time.Microsecond))
		if <-first.turn; hasty && told {
			first.closeNow()
		}
		w.pause(d.span(time.Microsecond, longestDelay))
		var second *stream
		if !first.closed || (hasty && told) { // otherwise another step has closed it, perhaps unseen
			second = open(e.peer, first)
		}
		if second == nil {
			e.peer.discarding = append(e.peer.discarding, &stream{end: e.peer, id: id, source: first})
			e.peer.strays++
			return
		}
		second.writeSome(d)
		pick(d, first, second).close(d)
		w.negotiating[id] = !w.waitFor(w.troubled, first.Done()) || !w.waitFor(w.troubled, second.Done())
	})
}

// sendStray uses a stream on which the peer cannot reply, and which so can never be a channel.
func (e *end) sendStray(d dice) {
	stats := e.Stats()
	if stats.OutgoingStreams <= stats.IncomingStreams {
		return
	}
	handle, err := e.OpenStream(uint16(stats.IncomingStreams+d.IntN(stats.OutgoingStreams-stats.IncomingStreams)), sctp.PayloadTypeWebRTCBinary)
	if e.expect("OpenStream", err, sctp.ErrStreamClosed); err == nil {
		e.strays++
		e.world.call(e.name+" sends a stray message", func() {
			_ = blocking(e.world, func() error { _, err := handle.Write([]byte("stray")); return err })
			e.world.pause(d.span(time.Microsecond, time.Second))
			e.expect("Close", handle.Close())
		})
	}
}

// channelsSound reports a channel that has failed, or a stream that was wrongly refused.
func (w *world) channelsSound() error {
	for _, e := range w.ends {
		if refused := e.refused.Load(); refused > e.strays+e.peer.strays {
			return fmt.Errorf("%s refused %d streams", e.name, refused)
		}
		for _, s := range e.streams {
			if c, ok := s.port.(channelPort); ok && c.Err() != nil {
				return fmt.Errorf("%v: %w", s, c.Err())
			}
		}
	}
	return nil
}
