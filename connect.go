package sctp

import (
	"context"
	"errors"

	"github.com/sctp/sctp/internal/bridge"
)

// Client starts an association on config.NetConn, and waits for the handshake. Both ends may be
// clients, as they are in WebRTC.
func Client(config Config) (*Association, error) { return ClientWithOptions(config) }

// Server waits on config.NetConn for a client's handshake. Closing the conn ends the wait.
func Server(config Config) (*Association, error) { return ServerWithOptions(config) }

// ClientWithOptions is [Client] with options, among which must be [WithNetConn].
func ClientWithOptions(opts ...ClientOption) (*Association, error) {
	return ClientContext(context.Background(), opts...)
}

// ServerWithOptions is [Server] with options, among which must be [WithNetConn].
func ServerWithOptions(opts ...ServerOption) (*Association, error) {
	s, err := newSettings(opts, ServerOption.applyServer)
	if err != nil {
		return nil, err
	}
	return connect(context.Background(), s, false)
}

// ClientContext is [ClientWithOptions] with a context, which governs only the handshake. If it ends
// during the handshake, the conn is closed; if it has ended before, the conn is left alone.
func ClientContext(ctx context.Context, opts ...ClientOption) (*Association, error) {
	s, err := newSettings(opts, ClientOption.applyClient)
	if err != nil {
		return nil, err
	}
	return connect(ctx, s, true)
}

func connect(ctx context.Context, s *settings, client bool) (*Association, error) {
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case s.conn == nil:
		return nil, errors.New("sctp: WithNetConn: no conn was given")
	case s.udp != nil:
		return nil, errors.New("sctp: " + s.udp.firstOption + ": the option is only for Dial and Listen")
	}
	tokens := s.snap
	if s.snap = nil; tokens != nil {
		s.acceptZeroChecksum = tokens.local.zeroChecksum == zeroChecksumDTLS
	}

	a := newAssociation(s, newClock(), s.entropy())
	conn := &connTransport{conn: s.conn}
	a.transport = conn
	a.lock()
	if tokens != nil {
		a.core.establish(&tokens.local, &tokens.remote)
	} else if client {
		a.core.handshake.connect()
	}
	a.unlock()
	go conn.readLoop(a)
	return a.awaitHandshake(ctx)
}

func (a *Association) awaitHandshake(ctx context.Context) (*Association, error) {
	select {
	case <-a.up:
	case <-a.done:
	case <-ctx.Done():
	}
	a.lock()
	// An association that came up and ended again may hold messages to read.
	up, err := a.wasUp, a.core.err
	if !up && err == nil {
		err, a.core.shutdown.byUser = ctx.Err(), true
		a.core.end(errClosedLocally)
	} else if !up && !errors.Is(err, ErrPeerUnreachable) {
		err = matching(err, bridge.ErrEndedInHandshake)
	}
	a.unlock()
	if !up {
		return nil, err
	}
	return a, nil
}
