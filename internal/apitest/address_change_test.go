package apitest

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

func localAddrsOf(t *testing.T, a *sctp.Association) (addrs []netip.Addr) {
	t.Helper()
	locals, err := a.LocalAddrs()
	require.NoError(t, err)
	for _, local := range locals {
		addrs = append(addrs, local.Addr())
	}
	return addrs
}

func TestTransferMovesToANewAddress(t *testing.T) {
	lossy := udpLink
	lossy.Loss, lossy.Duplicate, lossy.DuplicateDelay = 0.15, 0.05, time.Second
	lossy.Reorder, lossy.ReorderDelay = 0.1, 50*time.Millisecond
	for seed := uint64(1); seed <= 8; seed++ {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			inUDPWorld(t, seed, lossy, func(t *testing.T, w *udpWorld) {
				p := w.connect(oneClient, oneServer)
				up, down := startHashedFlow(t, p.client, p.server, 1), startHashedFlow(t, p.server, p.client, 2)
				var moves sync.WaitGroup
				move := func(a *sctp.Association, old, fresh netip.Addr) {
					ctx := t.Context()
					if err := errors.Join(a.AddLocalAddr(ctx, fresh), a.SetPeerPrimary(ctx, fresh), a.RemoveLocalAddr(ctx, old)); err != nil {
						t.Error(err)
					}
					w.SetDown(old, true)
				}
				moves.Go(func() { move(p.client, client1, client2) })
				moves.Go(func() { move(p.server, server1, server2) })
				moves.Wait()
				up.finish(t)
				down.finish(t)

				require.Equal(t, []string{"198.51.100.1 added", "198.51.100.1 made primary", "192.0.2.1 removed"}, p.serverEvents.addressChanges())
				require.Equal(t, []string{"198.51.100.2 added", "198.51.100.2 made primary", "192.0.2.2 removed"}, p.clientEvents.addressChanges())
				require.Equal(t, []netip.Addr{client2}, localAddrsOf(t, p.client))
				require.Equal(t, map[netip.Addr]sctp.PathState{client2: sctp.PathActive}, pathStates(t, p.server))
			})
		})
	}
}

func TestReplaceTheOnlyAddressAfterItHasFailed(t *testing.T) {
	for seed := uint64(1); seed <= 6; seed++ {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			link := udpLink
			link.Loss = 0.04 * float64(seed-1)
			inUDPWorld(t, seed, link, func(t *testing.T, w *udpWorld) {
				p := w.connect(oneClient, oneServer)
				up, down := startHashedFlow(t, p.client, p.server, 1), startHashedFlow(t, p.server, p.client, 2)
				time.Sleep(300 * time.Millisecond)
				w.SetDown(client1, true)
				time.Sleep(time.Second)
				require.NoError(t, p.client.ReplaceLocalAddr(t.Context(), client1, client2))
				up.finish(t)
				down.finish(t)
				require.Equal(t, []string{"198.51.100.1 added", "192.0.2.1 removed"}, p.serverEvents.addressChanges())
				if link.Loss == 0 {
					require.Less(t, max(up.gap(), down.gap()), 1300*time.Millisecond, "data flows as soon as the address is there")
				}
			})
		})
	}
}

func TestBothEndsReplaceTheirOnlyAddressAtOnce(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p, other := w.connect(oneClient, oneServer), make(chan error)
		go func() { other <- p.server.ReplaceLocalAddr(t.Context(), server1, server2) }()
		require.NoError(t, errors.Join(p.client.ReplaceLocalAddr(t.Context(), client1, client2), <-other))
		requireMessagePasses(t, p.client, p.server, 1)
		requireMessagePasses(t, p.server, p.client, 1)
	})
}

func TestAddAnAddressAfterTheOnlyOneHasFailed(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(oneClient, oneServer)
		w.SetDown(client1, true)
		require.NoError(t, p.client.AddLocalAddr(t.Context(), client2))
		requireMessagePasses(t, p.client, p.server, 1)
		requireMessagePasses(t, p.server, p.client, 2)
	})
}

func TestRequestTriesEachLocalAddress(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(twoClients, oneServer)
		w.SetDown(client1, true)
		start := time.Now()
		require.NoError(t, p.client.SetPeerPrimary(t.Context(), client2))
		require.Less(t, time.Since(start), time.Second)
	})
}

func TestRemoveTheLastAddressOfAFamily(t *testing.T) {
	link := udpLink
	link.Rate = 2 * netsim.Mbps // the queue then holds a path's first flight, so only the change loses packets
	inUDPWorld(t, 1, link, func(t *testing.T, w *udpWorld) {
		p := w.connect([]netip.Addr{client1, client6}, []netip.Addr{server1, server6})
		flow := startHashedFlow(t, p.client, p.server, 1)
		time.Sleep(300 * time.Millisecond)
		require.NoError(t, p.client.RemoveLocalAddr(t.Context(), client1))
		time.Sleep(time.Second)
		require.Equal(t, sctp.PathInactive, pathStates(t, p.client)[server1])
		require.NoError(t, p.client.AddLocalAddr(t.Context(), client1))
		flow.finish(t)
		require.Less(t, flow.gap(), 150*time.Millisecond)
		time.Sleep(5 * time.Second)
		require.Equal(t, sctp.PathActive, pathStates(t, p.client)[server1])
	})
}

func TestConcurrentAddressChanges(t *testing.T) {
	link := udpLink
	link.Loss = 0.2
	inUDPWorld(t, 1, link, func(t *testing.T, w *udpWorld) {
		p := w.connect(oneClient, oneServer)
		var changes sync.WaitGroup
		for addr, i := client2, 0; i < 8; addr, i = addr.Next(), i+1 {
			changes.Go(func() {
				for range 3 {
					if err := errors.Join(p.client.AddLocalAddr(t.Context(), addr), p.client.RemoveLocalAddr(t.Context(), addr)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		changes.Wait()
		synctest.Wait()
		require.Len(t, p.serverEvents.addressChanges(), 8*3*2)
		require.Len(t, pathStates(t, p.server), 1)
		requireMessagePasses(t, p.server, p.client, 1)
	})
}

func TestAddressPolicy(t *testing.T) {
	t.Run("denies", func(t *testing.T) {
		inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
			p := w.connect(twoClients, oneServer, sctp.WithAddressPolicy(sctp.AddressPolicy{}))
			require.ErrorIs(t, p.client.AddLocalAddr(t.Context(), client3), sctp.ErrRequestDenied)
			require.ErrorIs(t, p.client.RemoveLocalAddr(t.Context(), client2), sctp.ErrRequestDenied)
			require.ErrorContains(t, p.client.SetPeerPrimary(t.Context(), client2), "no authorization")
			require.Equal(t, twoClients, localAddrsOf(t, p.client))
			require.Empty(t, p.serverEvents.addressChanges())
		})
	})
	t.Run("limits", func(t *testing.T) {
		inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
			p := w.connect(oneClient, oneServer, sctp.WithAddressPolicy(sctp.AddressPolicy{Add: true, Remove: true, MaxAddresses: 2}))
			require.NoError(t, p.client.AddLocalAddr(t.Context(), client2))
			require.ErrorContains(t, p.client.AddLocalAddr(t.Context(), client3), "resource shortage")
			require.Len(t, pathStates(t, p.server), 2)

			locals, err := p.client.LocalAddrs()
			require.NoError(t, err)
			refused, err := w.Listen(netip.AddrPortFrom(client3, locals[0].Port()))
			require.NoError(t, err, "the refused address's socket is closed")
			require.NoError(t, refused.Close())
		})
	})
}

func TestAddressChangesThatCannotBeAsked(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p, ctx := w.connect(oneClient, oneServer), t.Context()
		before := p.client.Stats().PacketsSent
		for name, err := range map[string]error{
			"remove the last":       p.client.RemoveLocalAddr(ctx, client1),
			"remove another's":      p.client.RemoveLocalAddr(ctx, client2),
			"prefer another's":      p.client.SetPeerPrimary(ctx, client2),
			"add twice":             p.client.AddLocalAddr(ctx, client1),
			"add a wildcard":        p.client.AddLocalAddr(ctx, netip.IPv4Unspecified()),
			"add nothing":           p.client.AddLocalAddr(ctx, netip.Addr{}),
			"add a multicast group": p.client.AddLocalAddr(ctx, netip.MustParseAddr("233.252.0.1")),
			"add another family":    p.client.AddLocalAddr(ctx, client6),
			"replace by itself":     p.client.ReplaceLocalAddr(ctx, client1, client1),
		} {
			require.ErrorIs(t, err, sctp.ErrRequestFailed, name)
		}
		require.Equal(t, before, p.client.Stats().PacketsSent)
		require.NoError(t, p.client.Close())
		require.ErrorIs(t, p.client.AddLocalAddr(ctx, client2), sctp.ErrAssociationClosed)
	})
}

func TestAddressChangeOutlivesItsContextButNotItsAssociation(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(oneClient, oneServer)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		require.ErrorIs(t, p.client.AddLocalAddr(ctx, client2), context.DeadlineExceeded)
		require.Equal(t, oneClient, localAddrsOf(t, p.client))
		time.Sleep(time.Second)
		require.Equal(t, twoClients, localAddrsOf(t, p.client))

		w.SetDown(server1, true)
		require.ErrorIs(t, p.client.AddLocalAddr(t.Context(), client3), sctp.ErrPeerUnreachable)
	})
}

func TestAddressCallsOverANetConn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, ctx := newPair(t, 1, cleanLink), t.Context()
		_, localsErr := p.a.LocalAddrs()
		_, pathsErr := p.a.Paths()
		for _, err := range []error{
			localsErr, pathsErr, p.a.SetPrimary(server1), p.a.SetAuthKey(1), p.a.AddLocalAddr(ctx, client2),
			p.a.RemoveLocalAddr(ctx, client1), p.a.ReplaceLocalAddr(ctx, client1, client2), p.a.SetPeerPrimary(ctx, client1),
		} {
			require.ErrorIs(t, err, errors.ErrUnsupported)
			require.ErrorContains(t, err, "over a net.Conn has no addresses")
		}
		_, err := sctp.ClientWithOptions(sctp.WithNetConn(p.connA), sctp.WithAuthKey(1, []byte("key")))
		require.ErrorContains(t, err, "WithAuthKey: the option is only for Dial and Listen")
	})
}
