package apitest

import (
	"fmt"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/logging"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

func TestABadOptionIsAnErrorThatNamesIt(t *testing.T) {
	conn, _ := net.Pipe()
	defer conn.Close()
	base := []sctp.ServerOption{sctp.WithNetConn(conn), sctp.WithRTOMax(500), sctp.WithMaxReceiveBufferSize(10_000)}
	for name, option := range map[string]sctp.AssociationOption{
		"WithNetConn":              sctp.WithNetConn(nil),
		"WithLoggerFactory":        sctp.WithLoggerFactory(nil),
		"WithMTU":                  sctp.Config{MTU: 100},
		"WithMaxMessageSize":       sctp.WithMaxMessageSize(0),
		"WithSendBufferSize":       sctp.WithSendBufferSize(0),
		"WithMaxReceiveBufferSize": sctp.WithMaxReceiveBufferSize(1499),
		"WithMaxReassemblySize":    sctp.WithMaxReassemblySize(9999),
		"WithStreamCounts":         sctp.WithStreamCounts(1, 0),
		"WithPorts":                sctp.WithPorts(0, 1),
		"WithResetMode":            sctp.WithResetMode(9),
		"WithEventHandler":         sctp.WithEventHandler(nil),
		"WithPacketTap":            sctp.WithPacketTap(nil),
		"WithCongestionControl":    sctp.WithCongestionControl(9),
		"WithRTOInitial":           sctp.WithRTOInitial(math.NaN()),
		"WithRTOMin":               sctp.WithRTOMin(501),
		"WithRTOMax":               sctp.WithRTOMax(-1),
		"WithHeartbeatInterval":    sctp.WithHeartbeatInterval(-1),
		"WithPeerTimeout":          sctp.WithPeerTimeout(-1),
		"WithCookieLifetime":       sctp.WithCookieLifetime(0),
		"WithMaxRetransmits":       sctp.WithMaxRetransmits(-1),
		"WithMaxInitRetransmits":   sctp.WithMaxInitRetransmits(-1),
		"WithMaxPathRetransmits":   sctp.WithMaxPathRetransmits(-1),
		"WithRackMinRTTWnd":        sctp.WithRACKOptions(nil, sctp.WithRackMinRTTWnd(0)),
		"WithRackReoWndFloor":      sctp.WithRACKOptions(sctp.WithRackReoWndFloor(-1)),
		"WithRackWCDelAck":         sctp.WithRACKOptions(sctp.WithRackWCDelAck(0)),
		"WithSNAP":                 sctp.WithSNAP([]byte{1}, []byte{2}),
		"WithAuthKey":              sctp.WithAuthKey(1, []byte("only over UDP")),

		"WithInterleavingWeightedFairQueueingWeight": sctp.WithInterleavingOptions(sctp.WithInterleavingWeightedFairQueueingWeight(1, 0)),
	} {
		_, err := sctp.ServerWithOptions(append(base, option)...)
		require.ErrorContains(t, err, name+":")
	}
	_, err := sctp.Client(sctp.Config{})
	require.ErrorContains(t, err, "WithNetConn:")
}

func TestTheDefaultsThatCallersSee(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		require.Equal(t, uint32(1191), p.a.MTU())
		require.Equal(t, uint32(65536), p.a.MaxMessageSize())
		require.Equal(t, uint32(1<<20), p.a.RWND())
		require.InDelta(t, 30, p.a.SRTT(), 1)
		metadata, ok := p.a.Metadata()
		require.True(t, ok)
		require.Equal(t, sctp.AssociationMetadata{
			MessageInterleavingEnabled: true, PartialReliabilityMode: sctp.PartialReliabilityModeIForwardTSN,
		}, metadata)
	})
}

func TestAConfigSetsWhatItsOptionsDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log lockedText
		p := newPair(t, 1, cleanLink, sctp.Config{
			Name: "left", LoggerFactory: &logging.DefaultLoggerFactory{Writer: &log, DefaultLogLevel: logging.LogLevelDebug},
			EnableZeroChecksum: true, MTU: 900, MaxReceiveBufferSize: 50_000, MaxMessageSize: 3000, RTOMax: 100, MinCwnd: 70_000,
		})
		metadata, _ := p.a.Metadata()
		require.True(t, metadata.ZeroChecksumSendingEnabled)
		require.Equal(t, []uint32{900, 50_000, 3000, 70_000}, []uint32{p.a.MTU(), p.a.RWND(), p.a.MaxMessageSize(), p.a.CWND()})
		require.Equal(t, 100*time.Millisecond, p.a.Stats().RTO)
		require.Contains(t, log.String(), "[left] established")

		before := log.String()
		for range 100 {
			p.connA.Inject([]byte("noise"), 0)
		}
		synctest.Wait()
		require.Equal(t, uint64(100), p.a.Stats().Drops.Malformed)
		require.Equal(t, 1, strings.Count(strings.TrimPrefix(log.String(), before), "\n"), "a peer cannot fill the log")
	})
}

type lockedText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedText) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *lockedText) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func TestTheTapAndTheCountersSeeEveryPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tapped [sctp.Both]atomic.Uint64
		p := newPair(t, 1, netsim.Profile{Delay: time.Millisecond}, sctp.WithPacketTap(func(direction sctp.Direction, packet []byte) {
			tapped[direction].Add(uint64(len(packet)))
		}))
		writeMany(t, openStream(t, p.a, 1), 10, 5000)
		readMany(t, openStream(t, p.b, 1), 10, 5000)
		p.a.ActiveHeartbeat()
		time.Sleep(time.Second)
		require.Equal(t, uint64(p.connA.Out().Stats().WrittenBytes), p.a.BytesSent())
		require.Equal(t, p.a.BytesSent(), p.b.BytesReceived())
		require.Equal(t, p.a.BytesSent()+p.b.BytesSent(), tapped[sctp.Outgoing].Load())
		require.Equal(t, tapped[sctp.Outgoing].Load(), tapped[sctp.Incoming].Load())
		require.Equal(t, [2]uint64{10, 10}, [2]uint64{p.a.Stats().MessagesSent, p.b.Stats().MessagesReceived})
	})
}

func TestNamesOfValues(t *testing.T) {
	require.Equal(t, "closing incoming renumber potentially failed removed WebRTC DCEP unknown (7)", fmt.Sprint(
		sctp.StreamStateClosing, sctp.Incoming, sctp.ResetModeRenumber, sctp.PathPotentiallyFailed, sctp.AddressRemoved,
		sctp.PayloadTypeWebRTCDCEP, sctp.Direction(7)))
}
