package datachannel

import (
	"bytes"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/testhook"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

const (
	rtt      = 40 * time.Millisecond
	patience = time.Hour // of virtual time, after which a test counts as hung
	seed     = 8831
)

var (
	clean    = netsim.Profile{Delay: rtt / 2}
	troubled = netsim.Profile{
		Delay: rtt / 2, Loss: 0.12,
		Reorder: 0.1, ReorderDelay: 2 * rtt,
		Duplicate: 0.05, DuplicateDelay: 20 * rtt,
	}
)

// side is one end of an association, which need not have an endpoint.
type side struct {
	*Endpoint
	assoc *sctp.Association
	out   *netsim.Link

	mu       sync.Mutex
	refusals map[uint16]error
}

// runBare calls test in virtual time, with the ends of an association.
func runBare(t *testing.T, link netsim.Profile, test func(t *testing.T, a, b *side), opts ...sctp.AssociationOption) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		t.Logf("seed %d", seed)
		connA, connB := netsim.NewPair(seed, link)
		var sides [2]*side
		var wg sync.WaitGroup
		var errs [2]error
		for i, conn := range []*netsim.Conn{connA, connB} {
			all := []sctp.ClientOption{sctp.WithNetConn(conn), sctp.WithLoggerFactory(&testhook.Hooks{Seed: seed + uint64(i)})}
			for _, opt := range opts {
				all = append(all, opt)
			}
			sides[i] = &side{out: conn.Out(), refusals: map[uint16]error{}}
			wg.Go(func() { sides[i].assoc, errs[i] = sctp.ClientWithOptions(all...) })
		}
		wg.Wait()
		require.Equal(t, [2]error{}, errs)

		end := func() {
			_ = sides[0].assoc.Close()
			_ = sides[1].assoc.Close()
		}
		defer end()
		defer time.AfterFunc(patience, func() {
			t.Error("hung")
			end()
		}).Stop()
		test(t, sides[0], sides[1])
	})
}

// run is runBare with an endpoint at both ends.
func run(t *testing.T, link netsim.Profile, test func(t *testing.T, client, server *side), opts ...sctp.AssociationOption) {
	t.Helper()
	runBare(t, link, func(t *testing.T, a, b *side) { test(t, a.start(t, Client), b.start(t, Server)) }, opts...)
}

// runRaw is runBare with an endpoint at one end. The test plays the DTLS server by hand.
func runRaw(t *testing.T, test func(t *testing.T, client, raw *side), opts ...sctp.AssociationOption) {
	t.Helper()
	opts = append(opts, sctp.WithMaxMessageSize(256<<10))
	runBare(t, clean, func(t *testing.T, a, b *side) { test(t, a.start(t, Client), b) }, opts...)
}

func (s *side) start(t *testing.T, role Role) *side {
	t.Helper()
	var err error
	s.Endpoint, err = New(s.assoc, role, WithRefusalHandler(func(id uint16, err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.refusals[id] = err
	}))
	require.NoError(t, err)
	return s
}

func (s *side) refusal(id uint16) error {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusals[id]
}

func (s *side) mustOpen(t *testing.T, config Config) *Channel {
	t.Helper()
	c, err := s.Open(t.Context(), config)
	require.NoError(t, err)
	return c
}

func (s *side) mustAccept(t *testing.T) *Channel {
	t.Helper()
	c, err := s.Accept(t.Context())
	require.NoError(t, err)
	return c
}

func (s *side) mustNegotiate(t *testing.T, id uint16) *Channel {
	t.Helper()
	c, err := s.OpenNegotiated(t.Context(), id, Config{})
	require.NoError(t, err)
	return c
}

// sendRaw writes one SCTP message of any kind, and returns its stream.
func (s *side) sendRaw(t *testing.T, id uint16, ppi sctp.PayloadProtocolIdentifier, message []byte) *sctp.Stream {
	t.Helper()
	stream, err := s.assoc.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	require.NoError(t, err)
	_, err = stream.WriteSCTP(message, ppi)
	require.NoError(t, err)
	return stream
}

// acceptRaw returns the next stream, past its OPEN.
func (s *side) acceptRaw(t *testing.T) *sctp.Stream {
	t.Helper()
	stream, err := s.assoc.AcceptStream()
	require.NoError(t, err)
	stream.SetDefaultPayloadType(sctp.PayloadTypeWebRTCBinary)
	_, ppi, err := stream.ReadSCTP(make([]byte, maxDCEPSize))
	require.NoError(t, err)
	require.Equal(t, sctp.PayloadTypeWebRTCDCEP, ppi)
	return stream
}

// dropOnce loses the next packet of this side that holds the text.
func (s *side) dropOnce(text string) {
	var once sync.Once
	s.out.SetFilter(func(packet []byte) bool {
		pass := true
		if bytes.Contains(packet, []byte(text)) {
			once.Do(func() { pass = false })
		}
		return pass
	})
}

// connect returns both ends of a channel that is open and at rest.
func connect(t *testing.T, from, to *side, config Config) (opened, accepted *Channel) {
	t.Helper()
	opened, accepted = from.mustOpen(t, config), to.mustAccept(t)
	require.NoError(t, opened.WaitOpen(t.Context()))
	time.Sleep(time.Second)
	return opened, accepted
}

// send gives each message a packet of its own.
func send(t *testing.T, w io.Writer, messages ...string) {
	t.Helper()
	for _, m := range messages {
		_, err := w.Write([]byte(m))
		require.NoError(t, err)
		time.Sleep(time.Millisecond)
	}
}

func expect(t *testing.T, r io.Reader, messages ...string) {
	t.Helper()
	buf := make([]byte, 64<<10)
	for _, want := range messages {
		n, err := r.Read(buf)
		require.NoError(t, err)
		require.Equal(t, want, string(buf[:n]))
	}
}

// expectEnd reads the messages, and then io.EOF.
func expectEnd(t *testing.T, r io.Reader, messages ...string) {
	t.Helper()
	expect(t, r, messages...)
	require.Equal(t, io.EOF, readError(r))
}

func readError(r io.Reader) error {
	_, err := r.Read(make([]byte, 1024))
	return err
}

// inBackground starts a call that should block, and returns where its result will come.
func inBackground(t *testing.T, call func() error) <-chan error {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- call() }()
	synctest.Wait()
	require.Empty(t, result, "the call did not block")
	return result
}
