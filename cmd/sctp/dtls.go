package main

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/pion/dtls/v2"
	"github.com/pion/dtls/v2/pkg/crypto/selfsign"
	"github.com/pion/dtls/v2/pkg/protocol"
	"github.com/pion/dtls/v2/pkg/protocol/handshake"
	"github.com/pion/dtls/v2/pkg/protocol/recordlayer"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/udp"
)

// fingerprint is the SHA-256 of a certificate, by which WebRTC peers know each other.
type fingerprint []byte

func fingerprintOf(certificate []byte) fingerprint {
	sum := sha256.Sum256(certificate)
	return sum[:]
}

func (f *fingerprint) String() string { return hex.EncodeToString(*f) }

func (f *fingerprint) Set(text string) (err error) {
	if *f, err = hex.DecodeString(strings.ReplaceAll(text, ":", "")); err != nil || len(*f) != sha256.Size {
		return errors.New("want the 64 hexadecimal digits that the listener printed")
	}
	return nil
}

// dtlsConfig has one suite, which keeps pion/dtls v2's faulty ECDHE_PSK exchange out of reach.
func dtlsConfig() *dtls.Config {
	return &dtls.Config{
		CipherSuites:         []dtls.CipherSuiteID{dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256},
		ExtendedMasterSecret: dtls.RequireExtendedMasterSecret,
	}
}

// dialDTLS starts an association over DTLS. With a nil fingerprint it takes any certificate.
func dialDTLS(ctx context.Context, conn *udp.Conn, want fingerprint, options []sctp.AssociationOption) (*sctp.Association, error) {
	config := dtlsConfig()
	config.InsecureSkipVerify = true // there is no authority to ask; the fingerprint stands in
	config.VerifyPeerCertificate = func(chain [][]byte, _ [][]*x509.Certificate) error {
		if want != nil && (len(chain) == 0 || string(fingerprintOf(chain[0])) != string(want)) {
			return errors.New("the peer's certificate does not match the fingerprint")
		}
		return nil
	}
	secure, err := dtls.ClientWithContext(ctx, conn, config)
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("DTLS: %w", err)
	}
	association, err := sctp.ClientContext(ctx, append(clientOptions(options), sctp.WithNetConn(secure))...)
	if err != nil {
		_ = secure.Close()
	}
	return association, err
}

// dtlsListener accepts associations over DTLS, with a certificate made for this run.
type dtlsListener struct {
	socket      *udp.Listener
	certificate tls.Certificate
	options     []sctp.AssociationOption
	established chan *sctp.Association
	refused     func(peer net.Addr, err error)

	stop    context.CancelFunc
	stopped chan struct{}
	err     error // why it stopped
}

// maxHandshakes bounds the handshakes under way, and the associations that wait for Accept.
const maxHandshakes = 16

func listenDTLS(address string, options []sctp.AssociationOption, refused func(net.Addr, error)) (*dtlsListener, error) {
	certificate, err := selfsign.GenerateSelfSigned()
	if err != nil {
		return nil, err
	}
	socket, err := udp.ListenConfig{AcceptFilter: isClientHello}.Listen("udp", address)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	l := &dtlsListener{
		socket: socket, certificate: certificate, options: options, refused: refused,
		established: make(chan *sctp.Association), stop: stop, stopped: make(chan struct{}),
	}
	go l.serve(ctx)
	return l, nil
}

func isClientHello(packet []byte) bool {
	return len(packet) > recordlayer.HeaderSize &&
		protocol.ContentType(packet[0]) == protocol.ContentTypeHandshake &&
		handshake.Type(packet[recordlayer.HeaderSize]) == handshake.TypeClientHello
}

func (l *dtlsListener) fingerprint() fingerprint { return fingerprintOf(l.certificate.Certificate[0]) }

// serve runs handshakes side by side, so that a peer that falls silent keeps nobody waiting.
func (l *dtlsListener) serve(ctx context.Context) {
	defer close(l.stopped)
	slots := make(chan struct{}, maxHandshakes)
	for l.err == nil {
		var conn net.Conn
		if conn, l.err = l.socket.Accept(); l.err == nil {
			slots <- struct{}{}
			go func() {
				defer func() { <-slots }()
				l.admit(ctx, conn)
			}()
		}
	}
	l.stop()
	for range maxHandshakes {
		slots <- struct{}{}
	}
}

func (l *dtlsListener) admit(ctx context.Context, conn net.Conn) {
	association, err := l.handshake(ctx, conn)
	if err != nil {
		_ = conn.Close()
		if ctx.Err() == nil {
			l.refused(conn.RemoteAddr(), err)
		}
		return
	}
	select {
	case l.established <- association:
	case <-ctx.Done():
		association.Abort("the listener has closed")
		_ = association.Close()
	}
}

func (l *dtlsListener) handshake(ctx context.Context, conn net.Conn) (*sctp.Association, error) {
	ctx, cancel := context.WithTimeout(ctx, defaultConnectTimeout)
	defer cancel()
	config := dtlsConfig()
	config.Certificates = []tls.Certificate{l.certificate}
	secure, err := dtls.ServerWithContext(ctx, conn, config)
	if err != nil {
		return nil, fmt.Errorf("DTLS: %w", err)
	}
	// Both ends start the association, as in WebRTC (RFC 8841 §9.3).
	association, err := sctp.ClientContext(ctx, append(clientOptions(l.options), sctp.WithNetConn(secure))...)
	if err != nil {
		_ = secure.Close()
	}
	return association, err
}

func (l *dtlsListener) Accept(ctx context.Context) (*sctp.Association, error) {
	select {
	case association := <-l.established:
		return association, nil
	case <-l.stopped:
		return nil, l.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *dtlsListener) Close() error {
	l.stop()
	err := l.socket.Close()
	<-l.stopped
	return err
}
