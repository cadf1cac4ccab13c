package fuzz

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/testhook"
	"github.com/sctp/sctp/internal/wire"
)

// state is a place in the diagram of RFC 9260 §4.
type state uint8

const (
	listening state = iota
	cookieWait
	cookieEchoed
	established
	shutdownPending
	shutdownReceived
	shutdownSent
	shutdownAckSent
)

// variant is the fuzzer's choice of options, one a bit. The top three say which stack the peer poses as.
type variant uint8

const (
	withInterleaving variant = 1 << iota
	withSmallWindow
	withDataChannelMode
	withRenumberMode
	withFewStreams

	stackShift = 5
)

func FuzzHandshake(f *testing.F) { fuzzLive(f, false, listening, cookieWait, cookieEchoed) }

func FuzzEstablished(f *testing.F) { fuzzLive(f, false, established) }

func FuzzShutdown(f *testing.F) {
	fuzzLive(f, false, shutdownPending, shutdownReceived, shutdownSent, shutdownAckSent)
}

// FuzzOverUDP signs its packets, and sends them from several addresses of a simulated network.
func FuzzOverUDP(f *testing.F) {
	fuzzLive(f, true, established, listening, cookieWait, cookieEchoed, shutdownPending, shutdownReceived, shutdownSent, shutdownAckSent)
}

// fuzzLive brings an association to one of the states and plays it a script. Whatever that says,
// the association must send sound packets and a bounded number of them, keep its counts in range,
// end once the peer has fallen silent, and leave no call or goroutine waiting.
func fuzzLive(f *testing.F, udp bool, states ...state) {
	f.Helper()
	for i, script := range seedScripts() {
		for at := range states {
			f.Add(uint8(at), uint8(i%5<<stackShift|i%2*int(withDataChannelMode))|uint8(script.variant), script.bytes)
		}
	}
	f.Fuzz(func(t *testing.T, at, options uint8, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			l := newLive(t, udp, variant(options))
			defer l.close()
			l.reach(states[int(at)%len(states)])
			l.play(script)
			l.fallSilent()
		})
	})
}

// live is an association under test, and its user.
type live struct {
	*mockPeer
	t       *testing.T
	ctx     context.Context //nolint:containedctx // ends every call of the user's
	cancel  context.CancelFunc
	calls   sync.WaitGroup
	options []sctp.AssociationOption
	up      chan struct{}
	a       *sctp.Association // once up is closed
}

const liveMTU = 600

func newLive(t *testing.T, udp bool, v variant) *live {
	l := &live{mockPeer: &mockPeer{t: t, variant: v}, t: t, up: make(chan struct{})}
	l.ctx, l.cancel = context.WithCancel(t.Context())
	l.options = []sctp.AssociationOption{
		sctp.WithLoggerFactory(&testhook.Hooks{LoggerFactory: quietLoggers{}, Seed: 1, InitialTSN: firstTSN}),
		sctp.WithMTU(liveMTU), sctp.WithReconfigPolicy(allowAll), sctp.WithEventHandler(func(sctp.Event) {}),
		sctp.WithPacketTap(l.onPacket), sctp.WithMaxRetransmits(6), sctp.WithMaxInitRetransmits(6),
	}
	for _, o := range []struct {
		bit    variant
		option sctp.AssociationOption
	}{
		{withSmallWindow, sctp.WithMaxReceiveBufferSize(1500)}, {withSmallWindow, sctp.WithMaxReassemblySize(4000)},
		{withDataChannelMode, sctp.WithResetMode(sctp.ResetModeDataChannel)}, {withRenumberMode, sctp.WithResetMode(sctp.ResetModeRenumber)},
		{withFewStreams, sctp.WithStreamCounts(3, 2)},
	} {
		if v&o.bit != 0 {
			l.options = append(l.options, o.option)
		}
	}
	if udp {
		l.hosts = netsim.NewNetwork(1, netsim.Profile{})
		l.options = append(l.options, sctp.WithListenPacket(func(local netip.AddrPort) (net.PacketConn, error) { return l.hosts.Listen(local) }))
	} else {
		l.conn, _ = netsim.NewPair(1, netsim.Profile{Down: true})
		l.options = append(l.options, sctp.WithNetConn(l.conn))
	}
	return l
}

func (l *live) connect(client bool) (*sctp.Association, error) {
	local := []netip.AddrPort{liveAddress(0), liveAddress(1)}
	switch {
	case l.hosts == nil && client:
		return sctp.ClientContext(l.ctx, forClient(l.options)...)
	case l.hosts == nil:
		return sctp.ServerWithOptions(forServer(l.options)...)
	case client:
		return sctp.Dial(l.ctx, local, []netip.AddrPort{peerAddress(0)}, forClient(l.options)...)
	}
	listener, err := sctp.Listen(local, forServer(l.options)...)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(l.ctx, func() { _ = listener.Close() })
	return listener.Accept(l.ctx)
}

func (l *live) reach(target state) {
	l.calls.Go(func() {
		var err error
		if l.a, err = l.connect(target != listening); err == nil {
			close(l.up)
			l.acceptAll()
		}
	})
	synctest.Wait()
	if target >= cookieEchoed {
		l.send(l.initChunk(wire.ChunkInitAck))
		require.True(l.t, l.hasSent(wire.ChunkCookieEcho))
	}
	if target >= established {
		l.send(tlv(wire.ChunkCookieAck<<8, nil))
		require.True(l.t, isClosed(l.up))
	}
	if target == shutdownPending || target == shutdownReceived {
		l.act(actWrite, 0)
	}
	if target == shutdownPending || target == shutdownSent {
		l.act(actShutdown, 0)
	}
	if target == shutdownReceived || target == shutdownAckSent {
		l.send(tlv(wire.ChunkShutdown<<8, words(firstTSN-1)))
	}
	require.Equal(l.t, target == shutdownSent, l.hasSent(wire.ChunkShutdown))
	require.Equal(l.t, target == shutdownAckSent, l.hasSent(wire.ChunkShutdownAck))
}

// acceptAll reads the streams with even ids. The others fill the window.
func (l *live) acceptAll() {
	for {
		s, err := l.a.AcceptStream()
		if err != nil {
			return
		}
		if s.StreamIdentifier()%2 == 0 {
			l.calls.Go(func() { drain(s) })
		}
	}
}

func drain(s *sctp.Stream) {
	for buffer := make([]byte, 16); ; {
		if n, err := s.Read(buffer); errors.Is(err, io.ErrShortBuffer) {
			buffer = make([]byte, n)
		} else if err != nil {
			return
		}
	}
}

// action is a call by the association's user.
type action uint8

const (
	actWrite action = iota
	actWriteUnreliably
	actOpenChannel
	actClose
	actCloseRead
	actResetIncoming
	actResetAll
	actResetAssociation
	actAddStreams
	actShutdown
	actHeartbeat
	actAddAddress
	actReplaceAddress
	actRemoveAddress
	actionCount
)

// act ignores errors: the script may have given cause for any.
func (l *live) act(what action, id uint8) {
	if !isClosed(l.up) {
		return
	}
	a, ctx := l.a, l.ctx
	onStream := func(f func(*sctp.Stream)) func() {
		return func() {
			if s, err := a.OpenStream(uint16(id), sctp.PayloadTypeWebRTCBinary); err == nil {
				f(s)
			}
		}
	}
	l.calls.Go([actionCount]func(){
		actWrite: onStream(func(s *sctp.Stream) { _, _ = s.Write(noise[:2000]) }),
		actWriteUnreliably: onStream(func(s *sctp.Stream) {
			s.SetReliabilityParams(id > 1, sctp.ReliabilityTypeRexmit+id%2, 1)
			_, _ = s.Write(noise[:1000])
		}),
		actOpenChannel:      onStream(func(s *sctp.Stream) { _, _ = s.WriteSCTP([]byte{3}, sctp.PayloadTypeWebRTCDCEP) }),
		actClose:            onStream(func(s *sctp.Stream) { _ = s.CloseContext(ctx) }),
		actCloseRead:        onStream(func(s *sctp.Stream) { _ = s.CloseRead() }),
		actResetIncoming:    func() { _ = a.ResetStreams(ctx, sctp.Incoming, uint16(id), 0) },
		actResetAll:         func() { _ = a.ResetStreams(ctx, sctp.Direction(id%3+1)) },
		actResetAssociation: func() { _ = a.ResetAssociation(ctx) },
		actAddStreams:       func() { _ = a.AddStreams(ctx, uint16(id&1), uint16(id>>1)) },
		actShutdown:         func() { _ = a.Shutdown(ctx) },
		actHeartbeat:        a.ActiveHeartbeat,
		actAddAddress:       func() { _ = a.AddLocalAddr(ctx, liveAddress(id).Addr()) },
		actReplaceAddress:   func() { _ = a.ReplaceLocalAddr(ctx, liveAddress(id).Addr(), liveAddress(id+2).Addr()) },
		actRemoveAddress:    func() { _ = a.RemoveLocalAddr(ctx, liveAddress(id).Addr()) },
	}[what%actionCount])
	synctest.Wait()
}

// A script is a list of instructions, each a byte whose low three bits say what to do. The rest of
// the byte is the argument.
const (
	opChunk     = iota // then a type, flags, a size and a value; the argument adds 64-byte blocks
	opBytes            // then a size and so many bytes, whatever their lengths say
	opSend             // the argument chooses the source and destination
	opSleep            // for a millisecond, doubled as often as the argument says
	opAct              // then a stream or an address
	opCookie           // adds the COOKIE ECHO for the last INIT ACK
	opInit             // adds the peer's sound INIT, with the argument added to its tag
	opHeartbeat        // adds the answer to the last HEARTBEAT

	opBits          = 3
	maxInstructions = 200
)

func (l *live) play(script []byte) {
	input := bytes.NewBuffer(script)
	next := func() byte {
		b, _ := input.ReadByte()
		return b
	}
	var chunks []byte
	for i := 0; i < maxInstructions && input.Len() > 0; i++ {
		op := next()
		switch argument := op >> opBits; op % (1 << opBits) {
		case opChunk:
			head := uint16(next())<<8 | uint16(next())
			value := append(bytes.Clone(input.Next(int(next()))), noise[:64*int(argument)]...)
			chunks = append(chunks, tlv(head, value)...)
		case opBytes:
			chunks = append(chunks, input.Next(int(next()))...)
		case opSend:
			l.from, l.to = argument%4, argument/4%4
			l.send(chunks)
			chunks = nil
		case opSleep:
			time.Sleep(time.Millisecond<<(argument%17) + time.Duration(i))
		case opAct:
			l.act(action(argument), next()%4)
		case opCookie:
			chunks = append(chunks, l.cookieEcho()...)
		case opInit:
			l.tagOffset = uint32(argument)
			chunks = append(chunks, l.initChunk(wire.ChunkInit)...)
		case opHeartbeat:
			chunks = append(chunks, l.heartbeatAck()...)
		}
		l.checkCounts()
	}
	l.send(chunks)
}

func (l *live) checkCounts() {
	if !isClosed(l.up) {
		return
	}
	s := l.a.Stats()
	if s.BufferedAmount < 0 || s.BytesInFlight < 0 || s.ReceiveWindow > s.ReceiveBuffer || s.CongestionWindow <= 0 ||
		s.RTO <= 0 || s.SRTT < 0 || max(s.OutgoingStreams, s.IncomingStreams) > 65535 {
		l.t.Errorf("out of range: %+v", s)
	}
}

func (l *live) fallSilent() {
	if isClosed(l.up) {
		// The script may have stretched the round trip, and with it every timeout.
		select {
		case <-l.a.Done():
		case <-time.After(24 * time.Hour):
			l.t.Errorf("the association outlives its peer: %+v", l.a.Stats())
		}
		l.checkCounts()
	}
}

func (l *live) close() {
	if l.cancel(); l.conn != nil {
		_ = l.conn.Close()
	}
	if synctest.Wait(); isClosed(l.up) {
		_ = l.a.Close()
	}
	l.calls.Wait()
}
