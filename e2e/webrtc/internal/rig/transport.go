package rig

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/fingerprint"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	dtlsnet "github.com/pion/dtls/v3/pkg/net"
	"github.com/pion/ice/v4"
)

// transport is what lies beneath SCTP when there is no pion/webrtc: SDP, ICE and DTLS.
type transport struct {
	agent       *ice.Agent
	certificate tls.Certificate
	dtlsServer  bool
	offer       description
}

// description is the text of an SDP with one media section.
type description string

func (d description) attributes(name string) (values []string) {
	for line := range strings.Lines(string(d)) {
		if value, ok := strings.CutPrefix(line, "a="+name+":"); ok {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

func (d description) attribute(name string) string {
	return append(d.attributes(name), "")[0]
}

func newTransport(mux ice.UDPMux, dtlsServer bool) (*transport, error) {
	certificate, err := selfsign.GenerateSelfSigned()
	if err != nil {
		return nil, err
	}
	agent, err := ice.NewAgentWithOptions(
		ice.WithUDPMux(mux),
		ice.WithIncludeLoopback(),
		ice.WithRemoteIPFilter(isLoopback),
		ice.WithMulticastDNSMode(ice.MulticastDNSModeDisabled),
		ice.WithNetworkTypes([]ice.NetworkType{ice.NetworkTypeUDP4}),
		ice.WithCandidateTypes([]ice.CandidateType{ice.CandidateTypeHost}),
		ice.WithDisconnectedTimeout(iceTimeout),
		ice.WithFailedTimeout(iceTimeout),
	)
	return &transport{agent: agent, certificate: certificate, dtlsServer: dtlsServer}, err
}

// answer returns the SDP that answers the offer (RFC 8841), with the SNAP token if there is one.
func (t *transport) answer(ctx context.Context, offer description, token []byte) (string, error) {
	t.offer = offer
	for _, text := range offer.attributes("candidate") {
		candidate, err := ice.UnmarshalCandidate(text)
		if err == nil {
			err = t.agent.AddRemoteCandidate(candidate)
		}
		if err != nil {
			return "", err
		}
	}
	candidate, err := t.gather(ctx)
	if err != nil {
		return "", err
	}
	user, password, err := t.agent.GetLocalUserCredentials()
	if err != nil {
		return "", err
	}
	identity, err := fingerprintOf(t.certificate.Certificate[0])
	if err != nil {
		return "", err
	}
	setup := "active"
	if t.dtlsServer {
		setup = "passive"
	}
	lines := []string{
		"v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "t=0 0",
		"a=group:BUNDLE " + offer.attribute("mid"),
		"m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "c=IN IP4 0.0.0.0",
		"a=mid:" + offer.attribute("mid"),
		"a=ice-ufrag:" + user, "a=ice-pwd:" + password,
		"a=candidate:" + candidate.Marshal(), "a=end-of-candidates",
		"a=fingerprint:" + identity, "a=setup:" + setup,
		"a=sctp-port:5000", fmt.Sprint("a=max-message-size:", MaxMessageSize),
	}
	if token != nil {
		lines = append(lines, "a=sctp-init:"+base64.StdEncoding.EncodeToString(token))
	}
	return strings.Join(lines, "\r\n") + "\r\n", nil
}

// gather returns the one candidate that the mux has.
func (t *transport) gather(ctx context.Context) (ice.Candidate, error) {
	found := make(chan ice.Candidate, 2) // the candidate, and then nil
	if err := t.agent.OnCandidate(func(c ice.Candidate) { found <- c }); err != nil {
		return nil, err
	}
	if err := t.agent.GatherCandidates(); err != nil {
		return nil, err
	}
	select {
	case candidate := <-found:
		if candidate == nil {
			return nil, errors.New("no ICE candidate")
		}
		return candidate, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// connect runs ICE and the DTLS handshake.
func (t *transport) connect(ctx context.Context) (net.Conn, error) {
	path, err := t.agent.Accept(ctx, t.offer.attribute("ice-ufrag"), t.offer.attribute("ice-pwd"))
	if err != nil {
		return nil, err
	}
	packets, remote := dtlsnet.PacketConnFromConn(path), path.RemoteAddr()
	certificate, verify := dtls.WithCertificates(t.certificate), dtls.WithVerifyPeerCertificate(t.verify)
	// Browsers want a profile even when there is no media.
	srtp := dtls.WithSRTPProtectionProfiles(dtls.SRTP_AEAD_AES_128_GCM)

	var conn *dtls.Conn
	if t.dtlsServer {
		conn, err = dtls.ServerWithOptions(packets, remote, certificate, verify, srtp,
			dtls.WithClientAuth(dtls.RequireAnyClientCert))
	} else {
		// The fingerprint stands in for a chain of trust.
		conn, err = dtls.ClientWithOptions(packets, remote, certificate, verify, srtp, dtls.WithInsecureSkipVerify(true))
	}
	if err != nil {
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func (t *transport) verify(certificates [][]byte, _ [][]*x509.Certificate) error {
	identity, err := fingerprintOf(certificates[0])
	if err == nil && !strings.EqualFold(identity, t.offer.attribute("fingerprint")) {
		return errors.New("the browser's certificate is not the one in its offer")
	}
	return err
}

func fingerprintOf(der []byte) (string, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return "", err
	}
	sum, err := fingerprint.Fingerprint(certificate, crypto.SHA256)
	return "sha-256 " + strings.ToUpper(sum), err
}
