package sctp

import (
	"context"
	"fmt"
	"net/netip"
)

// Dial starts an association over UDP (RFC 6951), which is not encrypted. The context governs only
// the handshake.
//
// remote has one or more addresses of the peer, the first being the primary; the peer may name
// more. local has this host's addresses, all with one port, or zero to let the system choose. With
// no local address the association uses any, and cannot change them later.
func Dial(ctx context.Context, local, remote []netip.AddrPort, opts ...ClientOption) (*Association, error) {
	s, err := newSettings(opts, ClientOption.applyClient)
	if err != nil {
		return nil, err
	}
	if err = ctx.Err(); err != nil {
		return nil, err
	}
	if len(remote) == 0 || len(remote) > maxAddresses {
		return nil, fmt.Errorf("sctp: Dial needs from 1 to %d remote addresses", maxAddresses)
	}
	e, err := newEndpoint(s)
	if err != nil {
		return nil, err
	}
	sockets, err := e.bind(local)
	if err != nil {
		return nil, err
	}
	a := e.newMember(sockets, newClock(), s.entropy())
	_ = e.sockets.Release(sockets...) // the association has its own holds

	a.lock()
	if addr, ok := a.core.dial(remote); !ok {
		a.core.fail(fmt.Errorf("sctp: Dial cannot reach %v from %v", addr, local))
	}
	a.unlock()
	if _, err = a.awaitHandshake(ctx); err != nil {
		_ = a.awaitRelease() // so that the caller can try again on the same port
		return nil, err
	}
	return a, nil
}
