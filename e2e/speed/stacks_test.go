package speed

import (
	"io"
	"net"
	"testing"

	pion "github.com/pion/sctp"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

// stream and association are what the benchmarks need of either library.
type stream interface {
	io.ReadWriter
	SetReliabilityParams(unordered bool, policy byte, limit uint32)
}

type association interface {
	io.Closer
	open(id uint16) (stream, error)
}

type ourAssociation struct{ *sctp.Association }

func (a ourAssociation) open(id uint16) (stream, error) {
	return a.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
}

type pionAssociation struct{ *pion.Association }

func (a pionAssociation) open(id uint16) (stream, error) {
	return a.OpenStream(id, pion.PayloadTypeWebRTCBinary)
}

// variant is a departure from both libraries' defaults, which are I-DATA, reliable and checksummed.
type variant struct {
	name           string
	noInterleaving bool
	zeroChecksum   bool
	policy         byte
	limit          uint32
}

// The limits are never reached: these measure the cost of keeping track of them.
var variants = []variant{
	{name: "DATA", noInterleaving: true},
	{name: "retransmit-limit", policy: sctp.ReliabilityTypeRexmit, limit: 100},
	{name: "lifetime", policy: sctp.ReliabilityTypeTimed, limit: 60_000},
	{name: "zero-checksum", zeroChecksum: true},
}

// stack is a library in one variant.
type stack struct {
	variant
	pion bool
}

// compare runs measure on pion and then on ours, and reports our figure as a multiple of pion's.
func compare(b *testing.B, v variant, measure func(*testing.B, stack) float64) {
	b.Helper()
	var theirs float64
	b.Run("pion", func(b *testing.B) { theirs = measure(b, stack{v, true}) })
	b.Run("ours", func(b *testing.B) {
		if ours := measure(b, stack{v, false}); theirs > 0 {
			b.ReportMetric(ours/theirs, "x-pion")
		}
	})
}

func (s stack) start(conn net.Conn, client bool) (association, error) {
	if s.pion {
		return s.startPion(conn, client)
	}
	withConn := sctp.WithNetConn(conn)
	chunks, checksum := sctp.WithEnableInterleaving(!s.noInterleaving), sctp.WithEnableZeroChecksum(s.zeroChecksum)
	if client {
		a, err := sctp.ClientWithOptions(withConn, chunks, checksum)
		return ourAssociation{a}, err
	}
	a, err := sctp.ServerWithOptions(withConn, chunks, checksum)
	return ourAssociation{a}, err
}

func (s stack) startPion(conn net.Conn, client bool) (association, error) {
	withConn := pion.WithNetConn(conn)
	chunks, checksum := pion.WithEnableInterleaving(!s.noInterleaving), pion.WithEnableZeroChecksum(s.zeroChecksum)
	if client {
		a, err := pion.ClientWithOptions(withConn, chunks, checksum)
		return pionAssociation{a}, err
	}
	a, err := pion.ServerWithOptions(withConn, chunks, checksum)
	return pionAssociation{a}, err
}

// pair is the two ends of an association.
type pair struct{ client, server association }

func (s stack) connect(b *testing.B, clientConn, serverConn net.Conn) pair {
	b.Helper()
	var p pair
	served := make(chan error)
	go func() {
		var err error
		p.server, err = s.start(serverConn, false)
		served <- err
	}()
	client, err := s.start(clientConn, true)
	require.NoError(b, err)
	require.NoError(b, <-served)
	p.client = client
	return p
}

func (p pair) open(b *testing.B, id uint16) (client, server stream) {
	b.Helper()
	client, err := p.client.open(id)
	require.NoError(b, err)
	server, err = p.server.open(id)
	require.NoError(b, err)
	return client, server
}

func (p pair) close() {
	_ = p.client.Close()
	_ = p.server.Close()
}
