package apitest

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// loopbacks returns those of the addresses that this host has. Every host has the first.
func loopbacks(candidates ...string) (addrs []netip.Addr) {
	for _, text := range candidates {
		addr := netip.MustParseAddr(text)
		if conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0))); err == nil {
			addrs = append(addrs, addr)
			_ = conn.Close()
		}
	}
	return addrs
}

func connectOnLoopback(t *testing.T, local []netip.AddrPort, servers []netip.Addr) (client, server *sctp.Association) {
	t.Helper()
	small := sctp.WithSendBufferSize(256 << 10)
	l, err := sctp.Listen(onPort(0, servers...), small)
	require.NoError(t, err)
	defer func() { require.NoError(t, l.Close()) }()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	client, err = sctp.Dial(ctx, local, l.Addrs()[:1], small)
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client, acceptAssociation(t, l)
}

func TestRealSockets(t *testing.T) {
	for _, addr := range loopbacks("127.0.0.1", "::1") {
		t.Run(addr.String(), func(t *testing.T) {
			client, server := connectOnLoopback(t, onPort(0, addr), []netip.Addr{addr})
			flow := startHashedFlow(t, client, server, 1)
			requireMessagePasses(t, server, client, 2)
			flow.finish(t)
			require.NoError(t, client.Shutdown(t.Context()))
		})
		t.Run("any address to "+addr.String(), func(t *testing.T) {
			client, server := connectOnLoopback(t, nil, []netip.Addr{addr})
			requireMessagePasses(t, server, client, 1)
			require.ErrorIs(t, client.AddLocalAddr(t.Context(), addr), errors.ErrUnsupported)
		})
	}
}

func TestRealSocketsMoveThroughEveryLoopbackAddress(t *testing.T) {
	addrs := loopbacks("127.0.0.1", "127.0.0.2", "::1")
	client, server := connectOnLoopback(t, onPort(0, addrs...), addrs)
	flow := startHashedFlow(t, server, client, 1)
	for i := 1; i < len(addrs); i++ {
		require.NoError(t, client.SetPeerPrimary(t.Context(), addrs[i]))
		require.NoError(t, client.RemoveLocalAddr(t.Context(), addrs[i-1]))
	}
	flow.finish(t)
	require.Equal(t, map[netip.Addr]sctp.PathState{addrs[len(addrs)-1]: sctp.PathActive}, pathStates(t, server))
}

func TestRealListenerOnAWildcardAddress(t *testing.T) {
	l, err := sctp.Listen(nil)
	require.NoError(t, err)
	defer func() { require.NoError(t, l.Close()) }()
	// The system may answer 127.0.0.2 from 127.0.0.1.
	for _, addr := range loopbacks("127.0.0.1", "127.0.0.2", "::1") {
		client, err := sctp.Dial(t.Context(), nil, onPort(l.Addrs()[0].Port(), addr))
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		requireMessagePasses(t, client, server, 1)
		requireMessagePasses(t, server, client, 1)
		require.NoError(t, client.Shutdown(t.Context()))
	}
}
