package apitest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

var (
	instantLink = netsim.Profile{Delay: 10 * time.Millisecond}
	serverPort  = netip.AddrPortFrom(server1, udpServerPort)
)

// rawSocket sends hand-made packets to the server.
type rawSocket struct {
	*netsim.PacketConn
	t *testing.T
}

func (w *udpWorld) raw(addr netip.Addr, port uint16) rawSocket {
	conn, err := w.Listen(netip.AddrPortFrom(addr, port))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { _ = conn.Close() })
	return rawSocket{conn, w.t}
}

func rawChunk(kind, flags byte, value ...byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{kind, flags}, uint16(4+len(value))), value...)
}

func rawInit(tag uint32) []byte {
	return rawChunk(1, 0, append(binary.BigEndian.AppendUint32(nil, tag), 0, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 1)...)
}

func rawPacket(tag uint32, chunks ...[]byte) []byte {
	packet := binary.BigEndian.AppendUint64([]byte{0x13, 0x88, 0x13, 0x88}, uint64(tag)<<32)
	packet = append(packet, slices.Concat(chunks...)...)
	binary.LittleEndian.PutUint32(packet[8:], crc32.Checksum(packet, crc32.MakeTable(crc32.Castagnoli)))
	return packet
}

func (s rawSocket) send(packet []byte) {
	_, err := s.WriteToUDPAddrPort(packet, serverPort)
	require.NoError(s.t, err)
}

// next returns nil if nothing comes within a few round trips.
func (s rawSocket) next() []byte {
	require.NoError(s.t, s.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	buffer := make([]byte, 1500)
	if n, _, err := s.ReadFromUDPAddrPort(buffer); err == nil {
		return buffer[:n]
	}
	return nil
}

func TestListenerServesManyAssociations(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		const count = 200
		l := w.listen(twoServers)
		go func() {
			for a, err := l.Accept(t.Context()); err == nil; a, err = l.Accept(t.Context()) {
				go echoStreams(a)
			}
		}()
		start := time.Now()
		var clients sync.WaitGroup
		for i := range count {
			clients.Go(func() {
				if err := dialAndEcho(w, twoServers[i%2], fmt.Sprint("from ", i)); err != nil {
					t.Error(err)
				}
			})
		}
		clients.Wait()
		require.Less(t, time.Since(start), 250*time.Millisecond, "nothing had to be sent twice")
		time.Sleep(time.Second)
	})
}

func dialAndEcho(w *udpWorld, server netip.Addr, text string) error {
	a, err := w.dial(onPort(0, client1), []netip.Addr{server})
	if err != nil {
		return err
	}
	s, err := a.OpenStream(1, sctp.PayloadTypeWebRTCString)
	if err != nil {
		return err
	}
	if _, err = s.Write([]byte(text)); errors.Join(err, s.Close()) != nil {
		return err
	}
	if echo, err := readToEOF(s); err != nil || len(echo) != 1 || string(echo[0]) != text {
		return errors.Join(fmt.Errorf("sent %q, got %q", text, echo), err)
	}
	return a.Shutdown(context.Background())
}

func heapAfterGC() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestListenerKeepsNothingOfAnInitFlood(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		l, peer := w.listen(oneServer), w.raw(client2, 1)
		flood := func(rounds uint32) {
			const burst = 200
			for round := range rounds {
				for i := range uint32(burst) {
					peer.send(rawPacket(0, rawInit(1+round*burst+i)))
				}
				for range burst {
					require.EqualValues(t, 2, peer.next()[12], "one INIT ACK for each")
				}
			}
			require.Nil(t, peer.next(), "and none is repeated")
		}
		flood(1)
		heap, goroutines := heapAfterGC(), runtime.NumGoroutine()
		flood(25)
		require.Less(t, heapAfterGC()-heap, int64(25*200*16), "not even an address is kept for each")
		require.LessOrEqual(t, runtime.NumGoroutine(), goroutines)

		client, err := w.dial(onPort(0, client1), oneServer)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		require.EqualValues(t, 1, server.Stats().PacketsReceived, "the flood is not counted against the next peer")
		requireMessagePasses(t, client, server, 1)
	})
}

func TestListenerAnswersOutOfTheBluePackets(t *testing.T) {
	const tag = 0x01020304
	data := rawChunk(0, 3, make([]byte, 16)...)
	abort, complete := rawPacket(tag, rawChunk(6, 1)), rawPacket(tag, rawChunk(14, 1))
	damaged := rawPacket(tag, data)
	damaged[20]++
	for name, c := range map[string]struct{ packet, answer []byte }{
		"2 ABORT":             {rawPacket(tag, data, rawChunk(6, 0)), nil},
		"3 INIT with a tag":   {rawPacket(tag, rawInit(1)), nil},
		"4 forged cookie":     {rawPacket(tag, rawChunk(10, 0, make([]byte, 200)...)), nil},
		"5 SHUTDOWN ACK":      {rawPacket(tag, rawChunk(8, 0)), complete},
		"6 SHUTDOWN COMPLETE": {rawPacket(tag, rawChunk(14, 0)), nil},
		"7 COOKIE ACK":        {rawPacket(tag, rawChunk(11, 0)), nil},
		"7 stale cookie":      {rawPacket(tag, rawChunk(9, 0, 0, 3, 0, 8, 0, 0, 0, 1)), nil},
		"8 DATA":              {rawPacket(tag, data), abort},
		"8 HEARTBEAT":         {rawPacket(tag, rawChunk(4, 0, 0, 1, 0, 4)), abort},
		"8 AUTH and ASCONF":   {rawPacket(tag, rawChunk(15, 0, make([]byte, 24)...), rawChunk(193, 0, make([]byte, 12)...)), abort},
		"wrong checksum":      {damaged, nil},
		"too short":           {[]byte{1, 2, 3}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
				w.listen(oneServer)
				peer := w.raw(client1, 1)
				peer.send(c.packet)
				require.Equal(t, c.answer, peer.next())
				require.Nil(t, peer.next())
			})
		})
	}
	t.Run("1 from a group", func(t *testing.T) {
		inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
			w.listen(oneServer)
			peer := w.raw(netip.MustParseAddr("233.252.0.1"), 1)
			peer.send(rawPacket(tag, data))
			peer.send(rawPacket(0, rawInit(1)))
			require.Nil(t, peer.next())
		})
	})
}

// serverTag returns the verification tag on the client's packets.
func serverTag(t *testing.T, w *udpWorld, p *udpPair) uint32 {
	t.Helper()
	tags := make(chan uint32, 1)
	w.Link(client1, server1).SetFilter(func(packet []byte) bool {
		tags <- binary.BigEndian.Uint32(packet[4:])
		return true
	})
	defer w.Link(client1, server1).SetFilter(nil)
	p.client.ActiveHeartbeat()
	return <-tags
}

func TestChangedUDPPortIsFollowedOnlyWhenVerified(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(oneClient, oneServer, sctp.WithAuthenticatedChunks(0, 64))
		tag, heartbeat := serverTag(t, w, p), rawChunk(4, 0, 0, 1, 0, 4)
		peerPort := func() uint16 {
			time.Sleep(50 * time.Millisecond)
			paths, err := p.server.Paths()
			require.NoError(t, err)
			require.Len(t, paths, 1)
			return paths[0].Addr.Port()
		}
		original, rebound := peerPort(), w.raw(client1, 7)
		damaged := rawPacket(tag, heartbeat)
		damaged[8]++
		for name, packet := range map[string][]byte{
			"wrong tag":      rawPacket(tag+1, heartbeat),
			"wrong checksum": damaged,
			"INIT":           rawPacket(0, rawInit(1)),
			"no AUTH":        rawPacket(tag, rawChunk(64, 3, make([]byte, 20)...)),
			"wrong AUTH":     rawPacket(tag, rawChunk(15, 0, append([]byte{0, 0, 0, 1}, make([]byte, 20)...)...), heartbeat),
		} {
			rebound.send(packet)
			require.Equal(t, original, peerPort(), name)
		}
		w.raw(client2, 8).send(rawPacket(tag, heartbeat))
		require.Equal(t, original, peerPort(), "another host")

		rebound.send(rawPacket(tag, heartbeat))
		require.EqualValues(t, 7, peerPort())
		for answer := rebound.next(); answer[12] != 5; answer = rebound.next() {
			require.Contains(t, []byte{2, 6}, answer[12], "before the HEARTBEAT ACK, only the listener answers")
		}
		_, err := openStream(t, p.server, 1).Write([]byte("to the new port"))
		require.NoError(t, err)
		require.Contains(t, string(rebound.next()), "to the new port")
	})
}

func TestPeerRestartsOverUDP(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		var events udpEvents
		l, local := w.listen(twoServers, sctp.WithEventHandler(events.add)), onPort(7, client1, client2)
		first, err := w.dial(local, oneServer)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		requireMessagePasses(t, first, server, 1)
		old := openStream(t, server, 1)
		w.SetDown(client1, true) // its ABORT is lost
		require.NoError(t, first.Close())
		w.SetDown(client1, false)

		_, err = w.dial(onPort(7, client1, client3), oneServer)
		require.ErrorContains(t, err, "restart with new addresses")
		require.NoError(t, server.Err())
		time.Sleep(time.Second)

		second, err := w.dial(local, oneServer)
		require.NoError(t, err)
		_, err = old.Read(nil)
		require.ErrorIs(t, err, sctp.ErrAssociationRestarted)
		requireMessagePasses(t, second, server, 1)
		require.Contains(t, events.all(), sctp.RestartEvent{})
		require.NoError(t, second.AddLocalAddr(t.Context(), client3), "AUTH and ASCONF have started afresh")
	})
}

func TestServerThatRestartedAbortsTheOldAssociation(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		l := w.listen(oneServer)
		client, err := w.dial(onPort(0, client1), oneServer)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		w.SetDown(server1, true)
		require.NoError(t, errors.Join(server.Close(), l.Close()))
		w.SetDown(server1, false)
		w.listen(oneServer)
		client.ActiveHeartbeat()
		<-client.Done()
		require.Equal(t, &sctp.AbortError{Remote: true}, client.Err())
	})
}

func TestClaimedAddressDoesNotCaptureItsOwner(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		l := w.listen(oneServer)
		// The first client lists client2, but its socket there is on a network of its own.
		elsewhere := netsim.NewNetwork(1, instantLink)
		_, err := w.dial(onPort(7, client1, client2), oneServer, sctp.WithListenPacket(func(addr netip.AddrPort) (net.PacketConn, error) {
			if addr.Addr() == client2 {
				return elsewhere.Listen(addr)
			}
			return w.Listen(addr)
		}))
		require.NoError(t, err)
		claimant := acceptAssociation(t, l)
		time.Sleep(100 * time.Millisecond)
		owner, err := w.dial(onPort(7, client2), oneServer)
		require.NoError(t, err)
		requireMessagePasses(t, owner, acceptAssociation(t, l), 1)
		time.Sleep(10 * time.Second)
		require.Equal(t, sctp.PathUnconfirmed, pathStates(t, claimant)[client2])
		require.NoError(t, owner.Err())
	})
}

func TestBothEndsDial(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		other := make(chan *sctp.Association)
		go func() {
			a, _ := w.dial(onPort(udpServerPort, twoServers...), oneClient)
			other <- a
		}()
		a, err := w.dial(onPort(udpServerPort, twoClients...), oneServer)
		b := <-other
		require.NoError(t, err)
		require.NoError(t, a.AddLocalAddr(t.Context(), client3), "both have the same AUTH key")
		require.NoError(t, b.AddLocalAddr(t.Context(), server3))
		requireMessagePasses(t, a, b, 1)
	})
}

func TestListenerClose(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		l := w.listen(oneServer)
		client, err := w.dial(onPort(0, client1), oneServer)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		waiting, err := w.dial(onPort(0, client1), oneServer)
		require.NoError(t, err)

		require.NoError(t, errors.Join(l.Close(), l.Close()))
		_, err = l.Accept(t.Context())
		require.ErrorIs(t, err, net.ErrClosed)
		<-waiting.Done()
		require.ErrorContains(t, waiting.Err(), "the listener was closed")
		requireMessagePasses(t, client, server, 1)

		_, err = w.Listen(serverPort)
		require.Error(t, err, "the socket serves the accepted association")
		require.NoError(t, server.Close())
		w.raw(server1, udpServerPort)
		<-client.Done()
		require.ErrorIs(t, client.Err(), sctp.ErrUserInitiatedAbort)
	})
}

func TestSocketsThatFail(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		var conns []net.PacketConn
		l := w.listen(twoServers, sctp.WithListenPacket(func(addr netip.AddrPort) (net.PacketConn, error) {
			conn, err := w.Listen(addr)
			conns = append(conns, conn)
			return conn, err
		}))
		client, err := w.dial(onPort(0, client1), oneServer)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		require.NoError(t, conns[0].Close())
		requireMessagePasses(t, server, client, 1)

		require.NoError(t, conns[1].Close())
		synctest.Wait()
		require.ErrorIs(t, server.Err(), sctp.ErrAssociationClosed)
		_, err = l.Accept(t.Context())
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestSharedKeys(t *testing.T) {
	const cookieEcho = 10
	everything := sctp.WithAuthenticatedChunks(0, 3, 4, 5, 6, 7, 8, 9, cookieEcho, 11, 64, 130, 192, 194)
	key1, key2 := sctp.WithAuthKey(1, []byte("one")), sctp.WithAuthKey(2, []byte("two"))
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		l := w.listen(oneServer, everything, key2, key1)
		for name, key := range map[string]sctp.AssociationOption{
			"no key": sctp.WithName(""), "wrong key": sctp.WithAuthKey(1, []byte("two")), "unknown id": sctp.WithAuthKey(3, []byte("one")),
		} {
			_, err := w.dial(onPort(0, client1), oneServer, key, sctp.WithMaxInitRetransmits(1))
			require.ErrorIs(t, err, sctp.ErrPeerUnreachable, name)
		}

		client, err := w.dial(onPort(0, client1), oneServer, everything, key1, key2)
		require.NoError(t, err)
		server := acceptAssociation(t, l)
		flow := startHashedFlow(t, client, server, 1)
		time.Sleep(200 * time.Millisecond)
		require.ErrorIs(t, client.SetAuthKey(3), sctp.ErrRequestFailed)
		require.NoError(t, errors.Join(client.SetAuthKey(1), server.SetAuthKey(2), client.AddLocalAddr(t.Context(), client2)))
		flow.finish(t)
		require.NoError(t, client.Shutdown(t.Context()))
		require.Zero(t, server.Stats().Drops.Unauthenticated+client.Stats().Drops.Unauthenticated)
	})
}

func TestAdler32OverUDP(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		p := w.connect(oneClient, oneServer, sctp.WithAdler32Checksum(true))
		requireMessagePasses(t, p.client, p.server, 1)
		_, err := w.dial(onPort(0, client1), oneServer, sctp.WithMaxInitRetransmits(1))
		require.ErrorIs(t, err, sctp.ErrPeerUnreachable, "CRC32c is the default, and is not taken")
	})
}

func TestDialAndListenRefuse(t *testing.T) {
	inUDPWorld(t, 1, instantLink, func(t *testing.T, w *udpWorld) {
		local := onPort(7, client1)
		for want, c := range map[string]struct {
			local  []netip.AddrPort
			remote []netip.Addr
			option sctp.AssociationOption
		}{
			"from 1 to 16 remote":          {local, nil, nil},
			"cannot reach 0.0.0.0":         {local, []netip.Addr{netip.IPv4Unspecified()}, nil},
			"cannot reach [2001:db8::2]":   {local, []netip.Addr{server1, server6}, nil},
			"must have one UDP port":       {append(onPort(8, client2), local...), oneServer, nil},
			"more than 16 local":           {slices.Repeat(local, 17), oneServer, nil},
			"only for use over DTLS":       {local, oneServer, sctp.WithEnableZeroChecksum(true)},
			"not for Dial and Listen":      {local, oneServer, sctp.WithNetConn(new(net.UDPConn))},
			"MaxAddresses is not from 0":   {local, oneServer, sctp.WithAddressPolicy(sctp.AddressPolicy{MaxAddresses: 17})},
			"WithAuthenticatedChunks: the": {local, oneServer, sctp.WithAuthenticatedChunks(1)},
			"WithListenPacket: the value":  {local, oneServer, sctp.WithListenPacket(nil)},
		} {
			_, err := w.dial(c.local, c.remote, c.option)
			require.ErrorContains(t, err, want)
		}
		w.raw(client2, 7)
		_, err := w.dial(onPort(7, client1, client2), oneServer)
		require.ErrorContains(t, err, "address in use")
		_, err = sctp.Listen(local, sctp.WithEnableZeroChecksum(true))
		require.ErrorContains(t, err, "only for use over DTLS")
		_, err = sctp.Listen(local, sctp.WithListenPacket(func(netip.AddrPort) (net.PacketConn, error) { return nil, net.ErrClosed }))
		require.ErrorIs(t, err, net.ErrClosed)
		w.raw(client1, 7) // no failure has left a socket open
	})
}
