package pion

import (
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/pion/logging"
	"github.com/pion/transport/v3/vnet"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// exchange has each end write messages on streams of its own, all at once, and close them. The
// other end reads each stream to its end, and closes it too.
func exchange(t *testing.T, p pair, streams, count int) {
	t.Helper()
	var wg sync.WaitGroup
	for id := range uint16(streams) {
		from, to := open(t, p.ours, id), open(t, p.theirs, id)
		if id%2 == 1 {
			from, to = to, from
		}
		want := numbered(fmt.Sprint("stream ", id), count, 1, 100, 1163, 1164, 5000, 30, maxMessage)
		wg.Go(func() {
			assert.NoError(t, writeAll(from, want))
			assert.NoError(t, from.Close())
			unexpected, err := readAll(from)
			assert.NoError(t, err)
			assert.Empty(t, unexpected)
		})
		wg.Go(func() {
			got, err := readAll(to)
			assert.NoError(t, err)
			assert.True(t, assert.ObjectsAreEqual(want, got), "stream %d: %d messages of %d", id, len(got), len(want))
			assert.NoError(t, to.Close())
		})
	}
	wg.Wait()
}

func TestTransfer(t *testing.T) {
	for name, link := range links {
		for _, role := range []role{weDial, pionDials, bothDial} {
			for chunk, interleaving := range map[string]bool{"DATA": false, "I-DATA": true} {
				s := setup{role: role, link: link, ours: ourOptions(sctp.WithEnableInterleaving(interleaving))}
				t.Run(fmt.Sprintf("%s/%s/%s", name, role, chunk), func(t *testing.T) {
					s.run(t, func(t *testing.T, p pair) {
						exchange(t, p, 4, 35)
						require.NoError(t, p.ours.Shutdown(t.Context()))
					})
				})
			}
		}
	}
}

func TestHandshakeSurvivesEachLoss(t *testing.T) {
	for _, role := range []role{weDial, pionDials, bothDial} {
		for lost := 1; lost <= 2; lost++ {
			for sender, s := range map[string]setup{
				"ours": {role: role, link: clean, dropOurs: nth(lost, anyPacket)},
				"pion": {role: role, link: clean, dropTheirs: nth(lost, anyPacket)},
			} {
				t.Run(fmt.Sprintf("%s/%s-%d", role, sender, lost), func(t *testing.T) {
					s.run(t, func(t *testing.T, p pair) { exchange(t, p, 2, 3) })
				})
			}
		}
	}
}

func TestStalledReader(t *testing.T) {
	setup{link: clean}.fromBothSides(t, func(t *testing.T, p sides) {
		near, far := openBoth(t, p.near, p.far, 1)
		messages := numbered("backlog", 60, 50_000)
		send(t, near, messages...)
		require.NoError(t, near.Close())

		time.Sleep(10 * time.Minute)
		require.NotZero(t, near.BufferedAmount(), "the window never closed")
		expectEnd(t, far, messages...)
	})
}

func TestIdleForHalfAnHour(t *testing.T) {
	setup{link: clean}.inBothRoles(t, func(t *testing.T, p pair) {
		ours, theirs := openBoth(t, p.ours, p.theirs, 1)
		p.theirs.ActiveHeartbeat() // has no Heartbeat Info, which must not end the association
		time.Sleep(30 * time.Minute)

		start := time.Now()
		send(t, ours, "still there?")
		expect(t, theirs, "still there?")
		assert.Less(t, time.Since(start), rtt)
	})
}

func TestShutdownDeliversEverything(t *testing.T) {
	setup{link: lossy}.fromBothSides(t, func(t *testing.T, p sides) {
		near, far := openBoth(t, p.near, p.far, 1)
		messages := numbered("last", 100, 2000)
		send(t, near, messages...)
		require.NoError(t, p.near.Shutdown(t.Context()))

		expect(t, far, messages...)
		_, err := p.far.acceptStream()
		require.ErrorIs(t, err, io.EOF)
	})
}

func TestAbortCarriesItsReason(t *testing.T) {
	setup{link: clean}.fromBothSides(t, func(t *testing.T, p sides) {
		_, far := openBoth(t, p.near, p.far, 1)
		p.near.Abort("out of tea")
		_, err := readAll(far)
		require.ErrorContains(t, err, "out of tea")
	})
}

func TestOverVirtualNetwork(t *testing.T) {
	router, err := vnet.NewRouter(&vnet.RouterConfig{
		CIDR:          "192.0.2.0/24",
		MinDelay:      time.Millisecond,
		LoggerFactory: logging.NewDefaultLoggerFactory(),
	})
	require.NoError(t, err)
	dial := func(local, remote string) net.Conn {
		host, err := vnet.NewNet(&vnet.NetConfig{StaticIPs: []string{local}})
		require.NoError(t, err)
		require.NoError(t, router.AddNet(host))
		conn, err := host.DialUDP("udp",
			&net.UDPAddr{IP: net.ParseIP(local), Port: 5000}, &net.UDPAddr{IP: net.ParseIP(remote), Port: 5000})
		require.NoError(t, err)
		return conn
	}
	ourConn, theirConn := dial("192.0.2.1", "192.0.2.2"), dial("192.0.2.2", "192.0.2.1")
	require.NoError(t, router.Start())
	defer func() { assert.NoError(t, router.Stop()) }()

	p := setup{role: bothDial}.connect(t, ourConn, theirConn)
	defer p.close()
	exchange(t, p, 4, 35)
	require.NoError(t, p.ours.Shutdown(t.Context()))
}
