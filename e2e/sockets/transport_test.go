package sockets

import (
	"context"
	"crypto/tls"
	"net"
	"testing"
	"time"

	dtls2 "github.com/pion/dtls/v2"
	"github.com/pion/dtls/v2/pkg/crypto/selfsign"
	dtls3 "github.com/pion/dtls/v3"
	dtlsnet "github.com/pion/dtls/v3/pkg/net"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp/udp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds every wait, so that a failure is not a hang.
const patience = time.Minute

// pair is the two ends of something: the client's, then the server's.
type pair[T any] [2]T

// both makes the two ends at the same time, as a handshake needs.
func both[T any](tb testing.TB, client, server func() (T, error)) (ends pair[T]) {
	tb.Helper()
	serverErr := make(chan error, 1)
	go func() {
		var err error
		ends[1], err = server()
		serverErr <- err
	}()
	end, err := client()
	require.NoError(tb, <-serverErr)
	require.NoError(tb, err)
	ends[0] = end
	return ends
}

func closeAtEnd(tb testing.TB, conns pair[net.Conn]) pair[net.Conn] {
	tb.Helper()
	tb.Cleanup(func() {
		_ = conns[0].Close()
		_ = conns[1].Close()
	})
	return conns
}

func limitReads(tb testing.TB, conn net.Conn) {
	tb.Helper()
	require.NoError(tb, conn.SetReadDeadline(time.Now().Add(patience)))
	// pion/dtls v2 keeps a goroutine for a deadline, even past Close.
	tb.Cleanup(func() { _ = conn.SetReadDeadline(time.Time{}) })
}

// connectedSockets returns two sockets that are connected to each other.
func connectedSockets(tb testing.TB) pair[*net.UDPConn] {
	tb.Helper()
	placeholder, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(tb, err)
	client, err := net.DialUDP("udp4", nil, udpAddr(placeholder.LocalAddr()))
	require.NoError(tb, err)
	require.NoError(tb, placeholder.Close())
	server, err := net.DialUDP("udp4", udpAddr(client.RemoteAddr()), udpAddr(client.LocalAddr()))
	require.NoError(tb, err)
	return pair[*net.UDPConn]{client, server}
}

func udpAddr(addr net.Addr) *net.UDPAddr {
	udpAddr, _ := addr.(*net.UDPAddr)
	return udpAddr
}

func stockSockets(tb testing.TB) pair[net.Conn] {
	tb.Helper()
	sockets := connectedSockets(tb)
	return closeAtEnd(tb, pair[net.Conn]{sockets[0], sockets[1]})
}

func batchingSockets(tb testing.TB) (conns pair[net.Conn]) {
	tb.Helper()
	for i, socket := range connectedSockets(tb) {
		conn, err := udp.NewConn(socket)
		require.NoError(tb, err)
		conns[i] = conn
	}
	return closeAtEnd(tb, conns)
}

func certificates(tb testing.TB) []tls.Certificate {
	tb.Helper()
	certificate, err := selfsign.GenerateSelfSigned()
	require.NoError(tb, err)
	return []tls.Certificate{certificate}
}

func withoutDTLS(_ testing.TB, conns pair[net.Conn]) pair[net.Conn] { return conns }

func withDTLSv2(tb testing.TB, conns pair[net.Conn]) pair[net.Conn] {
	tb.Helper()
	config := &dtls2.Config{
		Certificates:       certificates(tb),
		InsecureSkipVerify: true,
		CipherSuites:       []dtls2.CipherSuiteID{dtls2.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256},
	}
	return closeAtEnd(tb, both(tb,
		func() (net.Conn, error) { return dtls2.Client(conns[0], config) },
		func() (net.Conn, error) { return dtls2.Server(conns[1], config) }))
}

func withDTLSv3(tb testing.TB, conns pair[net.Conn]) pair[net.Conn] {
	tb.Helper()
	identity := dtls3.WithCertificates(certificates(tb)...)
	suite := dtls3.WithCipherSuites(dtls3.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256)
	handshake := func(conn *dtls3.Conn, err error) (net.Conn, error) {
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(tb.Context(), patience)
		defer cancel()
		return conn, conn.HandshakeContext(ctx)
	}
	return closeAtEnd(tb, both(tb,
		func() (net.Conn, error) {
			return handshake(dtls3.ClientWithOptions(dtlsnet.PacketConnFromConn(conns[0]), conns[0].RemoteAddr(),
				suite, dtls3.WithInsecureSkipVerify(true)))
		},
		func() (net.Conn, error) {
			return handshake(dtls3.ServerWithOptions(dtlsnet.PacketConnFromConn(conns[1]), conns[1].RemoteAddr(),
				suite, identity))
		}))
}

type socketKind struct {
	name string
	open func(testing.TB) pair[net.Conn]
}

var socketKinds = []socketKind{{"stock", stockSockets}, {"udp", batchingSockets}}

type layer struct {
	name string
	wrap func(testing.TB, pair[net.Conn]) pair[net.Conn]
}

var (
	dtlsVersions = []layer{{"v2", withDTLSv2}, {"v3", withDTLSv3}}
	layers       = append([]layer{{"none", withoutDTLS}}, dtlsVersions...)
)
