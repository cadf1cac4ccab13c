package rig

import (
	"context"
	"encoding/base64"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/pion/ice/v4"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
)

type directStack struct {
	config    Config
	transport *transport
	snap      bool
	loss      chosenLoss

	connecting  sync.WaitGroup
	err         error // these three are set when connecting is over
	association *sctp.Association
	endpoint    *datachannel.Endpoint
}

func newDirectStack(config Config, mux ice.UDPMux) (stack, error) {
	transport, err := newTransport(mux, config.DTLSServer)
	return &directStack{config: config, transport: transport}, err
}

func (s *directStack) answer(ctx context.Context, offer string) (string, error) {
	options := []sctp.ClientOption{
		sctp.WithMaxMessageSize(MaxMessageSize),
		sctp.WithEnableInterleaving(s.config.Offer.Interleaving),
		sctp.WithEnableZeroChecksum(s.config.Offer.ZeroChecksum),
	}
	if s.config.Tap != nil {
		options = append(options, sctp.WithPacketTap(s.config.Tap))
	}
	theirs, err := base64.StdEncoding.DecodeString(description(offer).attribute("sctp-init"))
	if err != nil {
		return "", err
	}
	var ours []byte
	if s.snap = s.config.Offer.SNAP && len(theirs) > 0; s.snap {
		if ours, err = sctp.GenerateOutOfBandToken(options...); err != nil {
			return "", err
		}
		options = append(options, sctp.WithSNAP(ours, theirs))
	}
	answer, err := s.transport.answer(ctx, description(offer), ours)
	if err == nil {
		s.connecting.Go(func() { s.err = s.connect(ctx, options) })
	}
	return answer, err
}

func (s *directStack) connect(ctx context.Context, options []sctp.ClientOption) error {
	conn, err := s.transport.connect(ctx)
	if err != nil {
		return err
	}
	if s.association, err = sctp.ClientContext(ctx, append(options, sctp.WithNetConn(lossyConn{conn, &s.loss}))...); err != nil {
		return errors.Join(err, conn.Close())
	}
	role := datachannel.Client
	if s.config.DTLSServer {
		role = datachannel.Server
	}
	s.endpoint, err = datachannel.New(s.association, role)
	return err
}

func (s *directStack) connected(context.Context) error {
	s.connecting.Wait()
	return s.err
}

func (s *directStack) open(ctx context.Context, options Options) (*goChannel, error) {
	config := datachannel.Config{Label: options.Label, Protocol: options.Protocol, Unordered: options.Unordered}
	if n := options.MaxRetransmits; n != nil {
		config.Reliability = datachannel.MaxRetransmits(uint32(*n))
	}
	if ms := options.MaxPacketLifeTime; ms != nil {
		config.Reliability = datachannel.MaxLifetime(time.Duration(*ms) * time.Millisecond)
	}
	var raw *datachannel.Channel
	var err error
	switch {
	case options.Negotiated:
		raw, err = s.endpoint.OpenNegotiated(ctx, *options.ID, config)
	case options.ID != nil:
		raw, err = s.endpoint.OpenID(ctx, *options.ID, config)
	default:
		raw, err = s.endpoint.Open(ctx, config)
	}
	if err != nil {
		return nil, err
	}
	channel := adoptDirect(raw)
	channel.options.Negotiated = options.Negotiated
	return channel, nil
}

func (s *directStack) accept(ctx context.Context) (*goChannel, error) {
	raw, err := s.endpoint.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return adoptDirect(raw), nil
}

func (s *directStack) extensions() Extensions {
	metadata, _ := s.association.Metadata()
	return Extensions{
		Interleaving: metadata.MessageInterleavingEnabled,
		ZeroChecksum: metadata.ZeroChecksumSendingEnabled,
		SNAP:         s.snap,
	}
}

func (s *directStack) close() error {
	if s.association != nil {
		s.association.Abort("")
	}
	return s.transport.agent.Close()
}

func adoptDirect(raw *datachannel.Channel) *goChannel {
	narrow := func(n uint32) *uint16 {
		narrowed := uint16(n)
		return &narrowed
	}
	id, config := raw.ID(), raw.Config()
	options := Options{Label: config.Label, Protocol: config.Protocol, Unordered: config.Unordered, ID: &id}
	if n, ok := config.Reliability.MaxRetransmits(); ok {
		options.MaxRetransmits = narrow(n)
	}
	if d, ok := config.Reliability.MaxLifetime(); ok {
		options.MaxPacketLifeTime = narrow(uint32(d.Milliseconds()))
	}
	channel := newGoChannel(directWriter{raw}, options)
	go func() {
		defer channel.onClose()
		var buffer []byte
		for {
			switch n, kind, err := raw.ReadMessage(buffer); {
			case errors.Is(err, io.ErrShortBuffer):
				buffer = make([]byte, n)
			case err != nil:
				<-raw.Done()
				return
			default:
				channel.onMessage(buffer[:n], kind == datachannel.Text)
			}
		}
	}()
	return channel
}

type directWriter struct{ *datachannel.Channel }

func (w directWriter) write(data []byte, text bool) error {
	if text {
		return w.WriteMessage(data, datachannel.Text)
	}
	return w.WriteMessage(data, datachannel.Binary)
}

func (w directWriter) closeWrite() error { return w.CloseWrite() }
