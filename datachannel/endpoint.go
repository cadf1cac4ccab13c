package datachannel

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/sctp/sctp"
)

// Role decides which ids an endpoint opens channels on. It follows the DTLS role, not the SCTP
// one (RFC 8832 §6); without DTLS, give each end a different one.
type Role uint8

// The two roles.
const (
	Client Role = iota // the DTLS client, which has the even ids
	Server             // the DTLS server, which has the odd ids
)

func (r Role) owns(id uint16) bool { return Role(id%2) == r }

// Option configures an [Endpoint].
type Option func(*Endpoint)

// WithRefusalHandler has f told of each stream that the peer began wrongly, and that was closed
// without becoming a channel. The error matches [ErrProtocol]. Calls may overlap, and accepting
// may wait for them.
func WithRefusalHandler(f func(id uint16, err error)) Option {
	return func(e *Endpoint) { e.onRefusal = f }
}

// Endpoint opens and accepts the data channels of one association. It has one goroutine, and
// needs no closing: it ends with the association.
type Endpoint struct {
	assoc     *sctp.Association
	role      Role
	onRefusal func(id uint16, err error)
	backlog   chan *Channel // closed when the association has ended

	mu       sync.Mutex
	ids      idTable
	early    earlyTable
	leftover *Channel // had no room in the backlog when the association ended
}

// New starts data channels on an established association, and sets its reset mode to
// [sctp.ResetModeDataChannel]. From then on, leave the association's streams to the endpoint.
func New(a *sctp.Association, role Role, opts ...Option) (*Endpoint, error) {
	if a == nil {
		return nil, errors.New("datachannel: the association is nil")
	}
	if role != Client && role != Server {
		return nil, fmt.Errorf("datachannel: role %d is neither Client nor Server", role)
	}
	e := &Endpoint{
		assoc:   a,
		role:    role,
		backlog: make(chan *Channel, backlogSize),
		ids:     newIDTable(role),
		early:   earlyTable{byID: map[uint16][]earlyStream{}},
	}
	for _, opt := range opts {
		opt(e)
	}
	a.SetResetMode(sctp.ResetModeDataChannel)
	go e.fillBacklog()
	return e, nil
}

// Open opens a channel on a free id. It does not wait for the peer: the channel is in
// [StateConnecting], and can be written to at once.
//
// If no id is free but one is closing, Open waits for it until ctx is done. If none is closing
// either, it returns [ErrNoFreeID].
func (e *Endpoint) Open(ctx context.Context, config Config) (*Channel, error) {
	return e.open(ctx, config, e.claimAny)
}

// OpenID is like [Endpoint.Open] on the given id, which must be of this end's role. If the id's
// last channel is closing, it waits for that until ctx is done. If that channel is still open, it
// returns [ErrIDInUse].
func (e *Endpoint) OpenID(ctx context.Context, id uint16, config Config) (*Channel, error) {
	if !e.role.owns(id) {
		return nil, fmt.Errorf("datachannel: id %d is the peer's to open: the DTLS client has the even ids", id)
	}
	return e.open(ctx, config, func() (claim, error) { return e.claimID(id) })
}

// OpenNegotiated makes this end of a channel that the applications have agreed on by other means
// (RFC 8831 §6.5). Nothing is sent, the id may be even or odd, and the channel is open at once.
// It treats an id in use as [Endpoint.OpenID] does.
//
// Messages that come before the call are kept for 10 seconds; then the stream is refused.
func (e *Endpoint) OpenNegotiated(ctx context.Context, id uint16, config Config) (*Channel, error) {
	s, err := e.acquire(ctx, func() (claim, error) {
		if s := e.early.take(id); s != nil {
			return claim{stream: s}, nil
		}
		if s := streams.Take(e.assoc, id); s != nil { // which fillBacklog has yet to reach
			e.ids.add(s)
			return claim{stream: s}, nil
		}
		return e.claimID(id)
	})
	if err != nil {
		return nil, err
	}
	return newOpenChannel(e.assoc, s, config), nil
}

func (e *Endpoint) open(ctx context.Context, config Config, try func() (claim, error)) (*Channel, error) {
	if err := config.check(); err != nil {
		return nil, fmt.Errorf("datachannel: %w", err)
	}
	config.Priority = config.Priority.orNormal()
	message := encodeOpen(config)
	if limit := e.assoc.MaxMessageSize(); uint64(len(message)) > uint64(limit) {
		return nil, fmt.Errorf("datachannel: label and protocol make a message of %d bytes, over %d: %w",
			len(message), limit, sctp.ErrOutboundPacketTooLarge)
	}
	s, err := e.acquire(ctx, try)
	if err != nil {
		return nil, err
	}
	if _, err := s.WriteSCTP(message, sctp.PayloadTypeWebRTCDCEP); err != nil {
		_ = abandon(s)
		return nil, err
	}
	return newConnectingChannel(e.assoc, s, config), nil
}

// claim is the outcome of asking for an id: its new stream, or else the old one to wait for.
type claim struct{ stream, closing *sctp.Stream }

// acquire calls try, with the lock held, until it yields a stream or an error.
func (e *Endpoint) acquire(ctx context.Context, try func() (claim, error)) (*sctp.Stream, error) {
	for ctx.Err() == nil {
		e.mu.Lock()
		c, err := try()
		e.mu.Unlock()
		if c.closing == nil {
			return c.stream, err
		}
		if err := awaitClosed(ctx, c.closing); err != nil && !isClosed(c.closing.Done()) {
			return nil, err
		}
	}
	return nil, ctx.Err()
}

func (e *Endpoint) claimAny() (claim, error) {
	if id, ok := e.ids.pick(e.streamCount); ok {
		return e.claimID(id)
	}
	if s := e.ids.anyClosing(e.streamCount()); s != nil {
		return claim{closing: s}, nil
	}
	return claim{}, ErrNoFreeID
}

func (e *Endpoint) claimID(id uint16) (claim, error) {
	if old := e.ids.holder(id); old != nil {
		if old.State() == sctp.StreamStateOpen {
			return claim{}, fmt.Errorf("%w: %d", ErrIDInUse, id)
		}
		return claim{closing: old}, nil
	}
	if count := e.streamCount(); int(id) >= count {
		return claim{}, fmt.Errorf("datachannel: id %d with %d streams: %w", id, count, sctp.ErrInvalidStream)
	}
	s, err := e.assoc.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	if err != nil {
		return claim{}, err
	}
	e.ids.add(s)
	return claim{stream: s}, nil
}

// streamCount is how many ids have a stream in both directions. AddStreams can raise it.
func (e *Endpoint) streamCount() int {
	stats := e.assoc.Stats()
	return min(stats.OutgoingStreams, stats.IncomingStreams)
}
