package apitest

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

var (
	oneClient, twoClients = []netip.Addr{client1}, []netip.Addr{client1, client2}
	oneServer, twoServers = []netip.Addr{server1}, []netip.Addr{server1, server2}
)

func TestHandshakeExchangesAndConfirmsAddresses(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect([]netip.Addr{client1, client2, client6}, []netip.Addr{server1, server2, server6})
		paths, err := p.client.Paths()
		require.NoError(t, err)
		require.Len(t, paths, 3)
		for i, addr := range onPort(udpServerPort, server1, server2, server6) {
			require.Equal(t, addr, paths[i].Addr)
			require.Equal(t, sctp.PathActive, paths[i].State)
			require.Equal(t, i == 0, paths[i].Primary)
			require.InDelta(t, 25*time.Millisecond, paths[i].SRTT, float64(10*time.Millisecond))
		}
		require.Equal(t, map[netip.Addr]sctp.PathState{client1: sctp.PathActive, client2: sctp.PathActive, client6: sctp.PathActive},
			pathStates(t, p.server))
		require.Equal(t, []sctp.PathState{sctp.PathActive}, p.serverEvents.statesOf(client6))
		locals, err := p.server.LocalAddrs()
		require.NoError(t, err)
		require.Equal(t, onPort(udpServerPort, server1, server2, server6), locals)
	})
}

func TestFailoverAndReturn(t *testing.T) {
	for name, c := range map[string]struct {
		clients, servers []netip.Addr
		cut              netip.Addr
		separate         bool
	}{
		"server's primary":                    {twoClients, twoServers, server1, false},
		"client's primary":                    {twoClients, twoServers, client1, false},
		"server's primary, separate networks": {twoClients, twoServers, server1, true},
		"client's primary, separate networks": {twoClients, twoServers, client1, true},
		"single-homed client":                 {oneClient, twoServers, server1, false},
		"single-homed server":                 {twoClients, oneServer, client1, false},
		"from IPv4 to IPv6":                   {[]netip.Addr{client1, client6}, []netip.Addr{server1, server6}, server1, false},
	} {
		t.Run(name, func(t *testing.T) {
			// The buffer is less than the link's queue, so that only the cut causes a timeout.
			link := udpLink
			link.Rate = netsim.Mbps
			inUDPWorld(t, 1, link, func(t *testing.T, w *udpWorld) {
				if c.separate {
					w.separate()
				}
				p := w.connect(c.clients, c.servers, sctp.WithSendBufferSize(8000))
				up, down := startHashedFlow(t, p.client, p.server, 1), startHashedFlow(t, p.server, p.client, 2)
				time.Sleep(time.Second)
				w.SetDown(c.cut, true)
				time.Sleep(3 * time.Second)
				require.Less(t, up.gap(), 2*time.Second)
				require.Less(t, down.gap(), 2*time.Second)

				w.SetDown(c.cut, false)
				time.Sleep(3500 * time.Millisecond)
				others, events := c.clients, &p.clientEvents
				if c.cut == client1 {
					others, events = c.servers, &p.serverEvents
				}
				before := w.bytesTo(c.cut, others...)
				time.Sleep(time.Second)
				require.Greater(t, w.bytesTo(c.cut, others...)-before, int64(25_000), "data has returned to the primary")
				require.Equal(t, []sctp.PathState{sctp.PathPotentiallyFailed, sctp.PathActive}, events.statesOf(c.cut))
				up.finish(t)
				down.finish(t)
			})
		})
	}
}

func TestEveryPathOutForAMinute(t *testing.T) {
	for _, back := range twoServers {
		for seconds := range 6 {
			t.Run(fmt.Sprintf("%v after %ds", back, 55+seconds), func(t *testing.T) {
				inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
					w.separate()
					p := w.connect(twoClients, twoServers)
					flow := startHashedFlow(t, p.client, p.server, 1)
					time.Sleep(300 * time.Millisecond)
					w.SetDown(server1, true)
					w.SetDown(server2, true)
					outage := time.Duration(55+seconds) * time.Second
					time.Sleep(outage)
					require.Equal(t, map[netip.Addr]sctp.PathState{server1: sctp.PathInactive, server2: sctp.PathInactive}, pathStates(t, p.client))
					w.SetDown(back, false)
					flow.finish(t)
					require.Less(t, flow.gap(), outage+5*time.Second)
				})
			})
		}
	}
}

func TestMultiHomedPeerThatIsGone(t *testing.T) {
	for _, busy := range []bool{false, true} {
		inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
			p := w.connect(twoClients, twoServers)
			w.SetDown(server1, true)
			w.SetDown(server2, true)
			if busy {
				_, err := openStream(t, p.client, 1).Write([]byte("anyone?"))
				require.NoError(t, err)
			}
			time.Sleep(3 * time.Minute)
			require.ErrorIs(t, p.client.Err(), sctp.ErrPeerUnreachable, "busy: %v", busy)
		})
	}
}

func TestIdleAssociationOutlivesADeadPath(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(twoClients, twoServers)
		w.SetDown(server1, true)
		time.Sleep(10 * time.Minute)
		require.Equal(t, []sctp.PathState{sctp.PathPotentiallyFailed, sctp.PathInactive}, p.clientEvents.statesOf(server1))
		start := time.Now()
		requireMessagePasses(t, p.client, p.server, 1)
		require.NoError(t, p.client.Shutdown(t.Context()))
		require.Less(t, time.Since(start), 200*time.Millisecond, "nothing waited on the dead path")
	})
}

func TestShutdownFailsOver(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		w.separate()
		p := w.connect(twoClients, twoServers)
		w.SetDown(server1, true)
		start := time.Now()
		require.NoError(t, p.client.Shutdown(t.Context()))
		<-p.server.Done()
		require.Less(t, time.Since(start), 2*time.Second)
	})
}

func TestSetPrimary(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(twoClients, twoServers)
		flow := startHashedFlow(t, p.client, p.server, 1)
		time.Sleep(time.Second)
		require.Less(t, w.bytesTo(server2, twoClients...), int64(200))
		require.ErrorIs(t, p.client.SetPrimary(server3), sctp.ErrRequestFailed)
		require.NoError(t, p.client.SetPrimary(server2))
		before := w.bytesTo(server1, twoClients...)
		time.Sleep(time.Second) // what was queued may all have been sent already
		flow.finish(t)
		require.Less(t, w.bytesTo(server1, twoClients...)-before, int64(2500))
		require.Greater(t, w.bytesTo(server2, client2), int64(20_000))
	})
}

func TestDialTriesEachAddress(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		l := w.listen(twoServers)
		w.SetDown(server1, true)
		client, err := w.dial(onPort(0, client1), []netip.Addr{server1, server3, server2})
		require.NoError(t, err)
		require.Equal(t, map[netip.Addr]sctp.PathState{server1: sctp.PathPotentiallyFailed, server2: sctp.PathActive}, pathStates(t, client),
			"the address that the peer does not list is dropped")
		start := time.Now()
		requireMessagePasses(t, client, acceptAssociation(t, l), 1)
		require.Less(t, time.Since(start), 100*time.Millisecond, "data does not try the silent address first")
	})
}

func TestUnconfirmedAddressesGetOnlyFewProbes(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		var probes udpEvents
		clients := []netip.Addr{client1}
		for addr := client2; len(clients) < 16; addr = addr.Next() {
			clients = append(clients, addr)
			w.Link(server1, addr).SetFilter(func(packet []byte) bool {
				if packet[12] != 4 || len(packet) > 64 {
					t.Errorf("%v got more than a HEARTBEAT: %x", addr, packet)
				}
				probes.add(sctp.PathEvent{Addr: netip.AddrPortFrom(addr, 0)})
				return false
			})
		}
		p := w.connect(clients, oneServer)
		require.NoError(t, p.server.SetPrimary(client2))
		requireMessagePasses(t, p.server, p.client, 1)

		const rto = 250 * time.Millisecond
		for seen := len(probes.all()); seen < 15*6; {
			time.Sleep(rto)
			now := len(probes.all())
			require.LessOrEqual(t, now-seen, 1, "HB.Max.Burst")
			seen = now
		}
		for _, addr := range clients[1:] {
			require.Len(t, probes.statesOf(addr), 6, "each address has had its share")
		}
		time.Sleep(5 * time.Minute)
		require.LessOrEqual(t, len(probes.statesOf(client2)), 6+10, "then the rate is that of idle heartbeats")
		require.NoError(t, p.server.Err())
		require.Equal(t, sctp.PathUnconfirmed, pathStates(t, p.server)[client2])
	})
}
