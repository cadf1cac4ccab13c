package sctp

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net"
	"time"

	"github.com/pion/logging"

	"github.com/sctp/sctp/internal/bridge"
	"github.com/sctp/sctp/internal/congestion"
	"github.com/sctp/sctp/internal/testhook"
)

// Config holds the commonest settings, for [Client] and [Server]. A zero field means the default.
// Each field means what the option of the same name does, and a Config can itself be passed as an
// option.
type Config struct {
	LoggerFactory      logging.LoggerFactory
	Name               string
	NetConn            net.Conn
	BlockWrite         bool
	EnableZeroChecksum bool
	MTU                uint32

	MaxReceiveBufferSize uint32
	MaxMessageSize       uint32
	RTOMax               float64 // milliseconds
	MinCwnd              uint32
	FastRtxWnd           uint32
	CwndCAStep           uint32
}

func (c Config) applyClient(s *settings) error { return c.applyServer(s) }

func (c Config) applyServer(s *settings) error {
	var err error
	set := func(given bool, o AssociationOption) {
		if given {
			err = errors.Join(err, o.applyServer(s))
		}
	}
	set(c.LoggerFactory != nil, WithLoggerFactory(c.LoggerFactory))
	set(c.Name != "", WithName(c.Name))
	set(c.NetConn != nil, WithNetConn(c.NetConn))
	set(c.BlockWrite, WithBlockWrite(true))
	set(c.EnableZeroChecksum, WithEnableZeroChecksum(true))
	set(c.MTU != 0, WithMTU(c.MTU))
	set(c.MaxReceiveBufferSize != 0, WithMaxReceiveBufferSize(c.MaxReceiveBufferSize))
	set(c.MaxMessageSize != 0, WithMaxMessageSize(c.MaxMessageSize))
	set(c.RTOMax != 0, WithRTOMax(c.RTOMax))
	set(c.MinCwnd != 0, WithMinCwnd(c.MinCwnd))
	set(c.FastRtxWnd != 0, WithFastRtxWnd(c.FastRtxWnd))
	set(c.CwndCAStep != 0, WithCwndCAStep(c.CwndCAStep))
	return err
}

const (
	// defaultMTU fits IPv6's 1280 bytes with UDP, DTLS and a TURN channel header (RFC 8831 §5).
	defaultMTU            = 1191
	minMTU                = 256
	defaultPort           = 5000 // RFC 8841 §5.1
	defaultMaxMessageSize = 64 << 10
	defaultSendBuffer     = 64 << 20
	initialReceiveBuffer  = 1 << 20
	largestReceiveBuffer  = 16 << 20
	// largestSize keeps sums of sizes within a 32-bit int.
	largestSize = 1 << 29

	defaultRTOInitial = time.Second
	// defaultMinRTO is just above the 200 ms for which peers delay an acknowledgment.
	defaultMinRTO = 250 * time.Millisecond

	defaultHeartbeatInterval = 30 * time.Second
	defaultCookieLife        = 60 * time.Second
	defaultPathRetransmits   = 5
	// defaultPeerTimeout is twice the longest outage that an association must survive.
	defaultPeerTimeout = 2 * time.Minute
	// byTime, as a retry limit, says that the time of silence decides and not a count.
	byTime = -1
)

// settings is what the options add up to. It does not change once an association has it.
type settings struct {
	conn         net.Conn
	loggers      logging.LoggerFactory
	name         string
	onEvent      func(Event)
	tap          func(Direction, []byte)
	hooks        testhook.Hooks
	snap         *snapTokens
	udp          *udpSettings // nil unless an option for Dial and Listen was given
	weights      map[streamID]uint16
	adaptation   *uint32
	newScheduler func() bridge.Scheduler

	mtu, maxMessageSize       int
	sendBuffer, receiveBuffer int // receiveBuffer is zero when it tunes itself
	reassemblySize            int
	reassemblyEntries         int
	fastRetransmitWindow      int
	congestion                congestion.Config

	rtoInitial, rtoMin, rtoMax         time.Duration // rtoMax is zero for backoffCap
	heartbeatInterval, cookieLife      time.Duration
	peerTimeout                        time.Duration // zero for no limit
	minRTTWindow, reorderFloor         time.Duration
	peerAckDelay                       time.Duration
	maxRetransmits, maxInitRetransmits int
	maxPathRetransmits                 int

	localPort, remotePort uint16
	outStreams, inStreams uint16
	policy                ReconfigPolicy
	resetMode             ResetMode
	checksum              checksum

	portsSet, blockWrite, acceptZeroChecksum, interleaving, roundRobin bool
	// dropIn selects the behaviour of pion/sctp where a program could depend on it.
	dropIn bool
}

func newSettings[O comparable](options []O, apply func(O, *settings) error) (*settings, error) {
	s := &settings{
		mtu: defaultMTU, maxMessageSize: defaultMaxMessageSize, sendBuffer: defaultSendBuffer,
		heartbeatInterval: defaultHeartbeatInterval, cookieLife: defaultCookieLife,
		minRTTWindow: 30 * time.Second, peerTimeout: defaultPeerTimeout,
		maxRetransmits: byTime, maxInitRetransmits: byTime, maxPathRetransmits: defaultPathRetransmits,
		localPort: defaultPort, remotePort: defaultPort, outStreams: maxStreams, inStreams: maxStreams,
		policy:       ReconfigPolicy{StreamReset: true, AddStreams: true},
		interleaving: true,
	}
	var none O
	for _, o := range options {
		if o == none {
			continue
		}
		if err := apply(o, s); err != nil {
			return nil, err
		}
	}
	return s, s.reconcile()
}

// reconcile fills in the defaults that depend on other settings.
func (s *settings) reconcile() error {
	if s.rtoMax != 0 && s.rtoMin > s.rtoMax && !s.dropIn { // in which the maximum wins
		return optionError("WithRTOMin", "is above WithRTOMax")
	}
	if s.reassemblySize != 0 && s.reassemblySize < s.receiveBuffer {
		return optionError("WithMaxReassemblySize", "is below WithMaxReceiveBufferSize")
	}
	s.rtoMin = cmp.Or(s.rtoMin, defaultMinRTO)
	s.rtoInitial = cmp.Or(s.rtoInitial, defaultRTOInitial)
	s.reassemblySize = cmp.Or(s.reassemblySize, max(largestReceiveBuffer, s.receiveBuffer))
	s.congestion.MaxChunk = s.mtu&^3 - packetHeaderSize
	return nil
}

func (s *settings) entropy() entropy {
	if s.hooks.Seed != 0 {
		return entropy{rand.NewPCG(s.hooks.Seed, 0)}
	}
	return entropy{}
}

func (s *settings) logger() logging.LeveledLogger {
	if s.loggers == nil {
		return logging.NewDefaultLoggerFactory().NewLogger("sctp")
	}
	return s.loggers.NewLogger("sctp")
}

// handshakeTimeout is how long an unanswered INIT or COOKIE ECHO is repeated. The drop-in takes as
// long as pion/sctp does over its nine tries: pion/webrtc negotiates nothing until the handshake
// has returned, so it must not last for ever.
func (s *settings) handshakeTimeout() (total time.Duration) {
	if !s.dropIn || s.peerTimeout != 0 {
		return s.peerTimeout
	}
	for try := range 9 {
		total += min(time.Second<<try, cmp.Or(s.rtoMax, time.Minute))
	}
	return total
}
