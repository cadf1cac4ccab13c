package sctp_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"

	"github.com/pion/dtls/v2"
	"github.com/pion/dtls/v2/pkg/crypto/selfsign"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/udp"
)

// A client and a server on loopback, joined by pion/dtls v2 on the udp package's sockets.
// docs/dtls.md lists v2's advisories, and shows the same with v3.
func Example_dtls() {
	certificate, err := selfsign.GenerateSelfSigned()
	if err != nil {
		log.Fatal(err)
	}
	listener, err := udp.Listen("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}

	served := make(chan error)
	go func() { served <- printMessagesOverDTLS(listener, certificate) }()
	if err := errors.Join(greetOverDTLS(listener.Addr(), certificate.Certificate[0]), <-served, listener.Close()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// stream 1: hello over DTLS
	// stream 1 closed
}

func greetOverDTLS(server net.Addr, serverCertificate []byte) error {
	socket, err := udp.Dial("udp", server.String())
	if err != nil {
		return err
	}
	defer socket.Close()
	conn, err := dtls.Client(socket, &dtls.Config{
		// No authority has signed the certificate, so compare it with the one expected, as WebRTC does.
		InsecureSkipVerify: true,
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
			if len(chain) == 0 || !bytes.Equal(chain[0], serverCertificate) {
				return errors.New("not the server's certificate")
			}
			return nil
		},
	})
	if err != nil {
		return err
	}
	association, err := sctp.ClientWithOptions(sctp.WithNetConn(conn))
	if err != nil {
		return err
	}
	defer association.Close()

	stream, err := association.OpenStream(1, sctp.PayloadTypeWebRTCString)
	if err != nil {
		return err
	}
	if _, err := stream.Write([]byte("hello over DTLS")); err != nil {
		return err
	}
	if err := stream.CloseContext(context.Background()); err != nil {
		return err
	}
	return association.Shutdown(context.Background())
}

func printMessagesOverDTLS(listener net.Listener, certificate tls.Certificate) error {
	socket, err := listener.Accept()
	if err != nil {
		return err
	}
	defer socket.Close()
	conn, err := dtls.Server(socket, &dtls.Config{Certificates: []tls.Certificate{certificate}})
	if err != nil {
		return err
	}
	association, err := sctp.ServerWithOptions(sctp.WithNetConn(conn))
	if err != nil {
		return err
	}
	defer association.Close()

	stream, err := association.AcceptStream()
	if err != nil {
		return err
	}
	for message := make([]byte, 1024); ; {
		n, err := stream.Read(message)
		if errors.Is(err, io.EOF) {
			fmt.Printf("stream %d closed\n", stream.StreamIdentifier())
			<-association.Done() // the client shuts it down
			return nil
		} else if err != nil {
			return err
		}
		fmt.Printf("stream %d: %s\n", stream.StreamIdentifier(), message[:n])
	}
}
