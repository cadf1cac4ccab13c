package apitest

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

var slowLink = netsim.Profile{Rate: 4 * netsim.Mbps, Delay: 10 * time.Millisecond, Queue: 20 * time.Millisecond}

func TestASmallMessageWaitsForItsTurnAndNotForTheBacklog(t *testing.T) {
	// One large message takes 130 ms of this link.
	for interleaving, limit := range map[bool]time.Duration{true: 50 * time.Millisecond, false: 200 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 1, slowLink, sctp.WithEnableInterleaving(interleaving))
			require.NoError(t, openStream(t, p.b, 1).CloseRead())
			writeMany(t, openStream(t, p.a, 1), 40, 64<<10)
			chat, reader := openStream(t, p.a, 2), openStream(t, p.b, 2)
			time.Sleep(time.Second)
			for range 10 {
				began := time.Now()
				writeMany(t, chat, 1, 50)
				readMany(t, reader, 1, 50)
				require.Less(t, time.Since(began), limit, "interleaving %v", interleaving)
				time.Sleep(77 * time.Millisecond)
			}
			require.NotZero(t, p.a.BufferedAmount())
		})
	}
}

func TestStreamsShareThePathByWeight(t *testing.T) {
	weight := sctp.WithInterleavingWeightedFairQueueingWeight(2, 3)
	for name, test := range map[string]struct {
		option   sctp.ClientOption
		priority uint16
		ratio    float64
	}{
		"by default":            {ratio: 1},
		"by priority":           {priority: 1024, ratio: 4},
		"by priority with DATA": {option: sctp.WithEnableInterleaving(false), priority: 128, ratio: 0.5},
		"by option":             {option: sctp.WithInterleavingOptions(sctp.WithInterleavingWeightedFairQueueingScheduler(), weight), ratio: 3},
		"round robin":           {option: sctp.WithInterleavingOptions(sctp.WithInterleavingRoundRobinScheduler()), priority: 1024, ratio: 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, 1, slowLink, test.option)
				first, second := openStream(t, p.a, 1), openStream(t, p.a, 2)
				const total = 1_000_000
				writeMany(t, first, total/1000, 1000)
				writeMany(t, second, total/1000, 1000)
				if test.priority != 0 {
					second.SetPriority(test.priority)
				}
				time.Sleep(200 * time.Millisecond)
				left := [2]uint64{first.BufferedAmount(), second.BufferedAmount()}
				time.Sleep(1500 * time.Millisecond)
				require.InEpsilon(t, test.ratio, float64(left[1]-second.BufferedAmount())/float64(left[0]-first.BufferedAmount()), 0.05)
			})
		})
	}
}

func TestASenderOpensNoMoreMessagesThanThePeersWindowCanFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// A receiver that cannot stretch aborts if partial messages alone fill it.
		p := newPair(t, 1, cleanLink, sctp.WithMaxReceiveBufferSize(256<<10), sctp.WithMaxReassemblySize(256<<10))
		const streams = 50
		for id := range uint16(streams) {
			writeMany(t, openStream(t, p.a, id), 1, 64<<10)
		}
		for range streams {
			s, err := p.b.AcceptStream()
			require.NoError(t, err)
			readMany(t, s, 1, 64<<10)
		}
	})
}
