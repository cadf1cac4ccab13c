package apitest

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/testhook"
)

const udpServerPort = 9899

// Each host is on two or three networks.
var (
	client1, server1 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	client2, server2 = netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")
	client3, server3 = netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("203.0.113.2")
	client6, server6 = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")

	// udpLink has a round trip of 20 ms, and is slow so that a long transfer is cheap.
	udpLink = netsim.Profile{Rate: netsim.Mbps / 2, Delay: 10 * time.Millisecond, Queue: 150 * time.Millisecond}
)

func onPort(port uint16, addrs ...netip.Addr) (list []netip.AddrPort) {
	for _, addr := range addrs {
		list = append(list, netip.AddrPortFrom(addr, port))
	}
	return list
}

// udpWorld is a simulated network on which Dial and Listen run.
type udpWorld struct {
	*netsim.Network
	t     *testing.T
	seeds atomic.Uint64
}

func inUDPWorld(t *testing.T, seed uint64, link netsim.Profile, test func(*testing.T, *udpWorld)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &udpWorld{Network: netsim.NewNetwork(seed, link), t: t}
		w.seeds.Store(seed << 32)
		test(t, w)
	})
}

func (w *udpWorld) options(more []sctp.AssociationOption) []sctp.AssociationOption {
	return append([]sctp.AssociationOption{
		sctp.WithLoggerFactory(&testhook.Hooks{Seed: w.seeds.Add(1)}), sctp.WithSendBufferSize(32 << 10),
		sctp.WithListenPacket(func(addr netip.AddrPort) (net.PacketConn, error) { return w.Listen(addr) }),
	}, more...)
}

func (w *udpWorld) listen(addrs []netip.Addr, more ...sctp.AssociationOption) *sctp.Listener {
	w.t.Helper()
	var options []sctp.ServerOption
	for _, o := range w.options(more) {
		options = append(options, o)
	}
	l, err := sctp.Listen(onPort(udpServerPort, addrs...), options...)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { _ = l.Close() })
	return l
}

func (w *udpWorld) dial(local []netip.AddrPort, remote []netip.Addr, more ...sctp.AssociationOption) (*sctp.Association, error) {
	var options []sctp.ClientOption
	for _, o := range w.options(more) {
		options = append(options, o)
	}
	a, err := sctp.Dial(context.Background(), local, onPort(udpServerPort, remote...), options...)
	if err == nil {
		w.t.Cleanup(func() { _ = a.Close() })
	}
	return a, err
}

func acceptAssociation(t *testing.T, l *sctp.Listener) *sctp.Association {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	a, err := l.Accept(ctx)
	require.NoError(t, err)
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// udpPair is the two ends of an association, with what each has reported.
type udpPair struct {
	client, server             *sctp.Association
	clientEvents, serverEvents udpEvents
}

// connect dials the server's first address, and leaves time for the others to be confirmed.
func (w *udpWorld) connect(clients, servers []netip.Addr, options ...sctp.AssociationOption) *udpPair {
	w.t.Helper()
	p := new(udpPair)
	l := w.listen(servers, append(slices.Clone(options), sctp.WithEventHandler(p.serverEvents.add))...)
	var err error
	p.client, err = w.dial(onPort(0, clients...), servers[:1], append(slices.Clone(options), sctp.WithEventHandler(p.clientEvents.add))...)
	require.NoError(w.t, err)
	p.server = acceptAssociation(w.t, l)
	time.Sleep(200 * time.Millisecond)
	return p
}

// separate leaves only the links between addresses of the same network.
func (w *udpWorld) separate() {
	for _, cross := range [][2]netip.Addr{{client1, server2}, {client2, server1}} {
		w.Link(cross[0], cross[1]).SetDown(true)
		w.Link(cross[1], cross[0]).SetDown(true)
	}
}

func (w *udpWorld) bytesTo(to netip.Addr, from ...netip.Addr) (total int64) {
	for _, source := range from {
		total += w.Link(source, to).Stats().WrittenBytes
	}
	return total
}

type udpEvents struct {
	mu   sync.Mutex
	list []sctp.Event
}

func (e *udpEvents) add(event sctp.Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.list = append(e.list, event)
}

func (e *udpEvents) all() []sctp.Event {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.list)
}

func (e *udpEvents) statesOf(addr netip.Addr) (states []sctp.PathState) {
	for _, event := range e.all() {
		if path, ok := event.(sctp.PathEvent); ok && path.Addr.Addr() == addr {
			states = append(states, path.State)
		}
	}
	return states
}

func (e *udpEvents) addressChanges() (changes []string) {
	for _, event := range e.all() {
		if change, ok := event.(sctp.AddressEvent); ok {
			changes = append(changes, change.Addr.Addr().String()+" "+change.Change.String())
		}
	}
	return changes
}

func pathStates(t *testing.T, a *sctp.Association) map[netip.Addr]sctp.PathState {
	t.Helper()
	paths, err := a.Paths()
	require.NoError(t, err)
	states := map[netip.Addr]sctp.PathState{}
	for _, p := range paths {
		states[p.Addr.Addr()] = p.State
	}
	return states
}

// hashedFlow writes without pause until it is finished, and watches what arrives.
type hashedFlow struct {
	stop           atomic.Bool
	sent, received chan []byte
	failures       chan error

	mu          sync.Mutex
	lastArrival time.Time
	longestGap  time.Duration
}

func startHashedFlow(t *testing.T, from, to *sctp.Association, id uint16) *hashedFlow {
	t.Helper()
	f := &hashedFlow{sent: make(chan []byte, 1), received: make(chan []byte, 1), failures: make(chan error, 2), lastArrival: time.Now()}
	go f.write(openStream(t, from, id))
	go f.read(openStream(t, to, id))
	return f
}

func (f *hashedFlow) write(s *sctp.Stream) {
	sum, random, message := sha256.New(), rand.NewChaCha8([32]byte{}), make([]byte, 2000)
	var err error
	for err == nil && !f.stop.Load() {
		_, _ = random.Read(message)
		sum.Write(message)
		_, err = s.Write(message)
	}
	f.failures <- errors.Join(err, s.Close())
	f.sent <- sum.Sum(nil)
}

func (f *hashedFlow) read(s *sctp.Stream) {
	sum, message := sha256.New(), make([]byte, 2000)
	n, err := s.Read(message)
	for ; err == nil; n, err = s.Read(message) {
		sum.Write(message[:n])
		f.mu.Lock()
		f.longestGap, f.lastArrival = max(f.longestGap, time.Since(f.lastArrival)), time.Now()
		f.mu.Unlock()
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	f.failures <- err
	f.received <- sum.Sum(nil)
}

// gap returns the longest time without a message since it was last called.
func (f *hashedFlow) gap() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	longest := max(f.longestGap, time.Since(f.lastArrival))
	f.longestGap = 0
	return longest
}

// finish checks that everything arrived, once and in order.
func (f *hashedFlow) finish(t *testing.T) {
	t.Helper()
	f.stop.Store(true)
	for range 2 {
		select {
		case err := <-f.failures:
			require.NoError(t, err)
		case <-time.After(5 * time.Minute):
			t.Fatal("the transfer is stuck")
		}
	}
	require.Equal(t, <-f.sent, <-f.received)
}

// requireMessagePasses sends one message on a stream, and reads it at the other end.
func requireMessagePasses(t *testing.T, from, to *sctp.Association, id uint16) {
	t.Helper()
	in, buffer := openStream(t, to, id), make([]byte, 16)
	require.NoError(t, in.SetReadDeadline(time.Now().Add(30*time.Second)))
	_, err := openStream(t, from, id).Write([]byte("hello"))
	require.NoError(t, err)
	n, err := in.Read(buffer)
	require.NoError(t, err)
	require.Equal(t, "hello", string(buffer[:n]))
}
