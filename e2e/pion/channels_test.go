package pion

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	piondc "github.com/pion/datachannel"
	"github.com/pion/logging"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/datachannel"
)

func newEndpoint(t *testing.T, p pair) *datachannel.Endpoint {
	t.Helper()
	e, err := datachannel.New(p.ours.Association, datachannel.Client)
	require.NoError(t, err)
	return e
}

func pionConfig(c piondc.Config) *piondc.Config {
	c.LoggerFactory = &logging.DefaultLoggerFactory{Writer: io.Discard}
	return &c
}

// expectMessages passes text, binary and empty messages each way.
func expectMessages(t *testing.T, ours *datachannel.Channel, theirs *piondc.DataChannel) {
	t.Helper()
	buf := make([]byte, maxMessage)
	for _, message := range []string{"", "héllo", strings.Repeat("x", maxMessage)} {
		for _, messageType := range []datachannel.MessageType{datachannel.Text, datachannel.Binary} {
			require.NoError(t, ours.WriteMessage([]byte(message), messageType))
			n, isText, err := theirs.ReadDataChannel(buf)
			require.NoError(t, err)
			require.Equal(t, message, string(buf[:n]))
			require.Equal(t, messageType == datachannel.Text, isText)

			_, err = theirs.WriteDataChannel(buf[:n], isText)
			require.NoError(t, err)
			n, echoedType, err := ours.ReadMessage(buf)
			require.NoError(t, err)
			require.Equal(t, message, string(buf[:n]))
			require.Equal(t, messageType, echoedType)
		}
	}
}

func TestChannelTypes(t *testing.T) {
	retransmits, lifetime := datachannel.MaxRetransmits(3), datachannel.MaxLifetime(5*time.Second)
	for _, kind := range []struct {
		channelType piondc.ChannelType
		parameter   uint32
		config      datachannel.Config
	}{
		{piondc.ChannelTypeReliable, 0, datachannel.Config{}},
		{piondc.ChannelTypeReliableUnordered, 0, datachannel.Config{Unordered: true}},
		{piondc.ChannelTypePartialReliableRexmit, 3, datachannel.Config{Reliability: retransmits}},
		{piondc.ChannelTypePartialReliableRexmitUnordered, 3, datachannel.Config{Reliability: retransmits, Unordered: true}},
		{piondc.ChannelTypePartialReliableTimed, 5000, datachannel.Config{Reliability: lifetime}},
		{piondc.ChannelTypePartialReliableTimedUnordered, 5000, datachannel.Config{Reliability: lifetime, Unordered: true}},
	} {
		config := kind.config
		config.Label, config.Protocol, config.Priority = "chät", "json", datachannel.PriorityHigh
		theirConfig := piondc.Config{
			ChannelType: kind.channelType, ReliabilityParameter: kind.parameter,
			Label: "chät", Protocol: "json", Priority: piondc.ChannelPriorityHigh,
		}
		t.Run(kind.channelType.String(), func(t *testing.T) {
			setup{link: clean}.withBothChunks(t, func(t *testing.T, p pair) {
				e := newEndpoint(t, p)

				ours, err := e.Open(t.Context(), config)
				require.NoError(t, err)
				theirs, err := piondc.Accept(p.theirs.Association, pionConfig(piondc.Config{}))
				require.NoError(t, err)
				require.NoError(t, ours.WaitOpen(t.Context()))
				assert.Equal(t, pionConfig(theirConfig), pionConfig(theirs.Config))
				expectMessages(t, ours, theirs)

				theirs, err = piondc.Dial(p.theirs.Association, 1, pionConfig(theirConfig))
				require.NoError(t, err)
				ours, err = e.Accept(t.Context())
				require.NoError(t, err)
				assert.Equal(t, config, ours.Config())
				expectMessages(t, ours, theirs)
			})
		})
	}
}

func TestNegotiatedChannel(t *testing.T) {
	setup{link: lossy}.withBothChunks(t, func(t *testing.T, p pair) {
		ours, err := newEndpoint(t, p).OpenNegotiated(t.Context(), 5, datachannel.Config{})
		require.NoError(t, err)
		theirs, err := piondc.Dial(p.theirs.Association, 5, pionConfig(piondc.Config{Negotiated: true}))
		require.NoError(t, err)
		expectMessages(t, ours, theirs)

		require.NoError(t, theirs.Close())
		expectEnd(t, theirs) // with no call on our side
		<-ours.Done()
		assert.NoError(t, ours.Err())
	})
}

// lastMessage asks the echoing end of a channel to be the one that closes it.
const lastMessage = "that is all"

func echoUntilLast(c io.ReadWriteCloser) {
	defer c.Close()
	buf := make([]byte, smallMessage)
	for {
		n, err := c.Read(buf)
		if err != nil || string(buf[:n]) == lastMessage {
			break
		}
		if _, err := c.Write(buf[:n]); err != nil {
			break
		}
	}
}

// converse checks the echo of the messages, calls finish, and reads up to io.EOF.
func converse(c io.ReadWriter, messages []string, finish func() error) error {
	if err := writeAll(c, messages); err != nil {
		return err
	}
	buf := make([]byte, smallMessage)
	for _, want := range messages {
		n, err := c.Read(buf)
		if err != nil {
			return err
		}
		if got := string(buf[:n]); got != want {
			return fmt.Errorf("sent %.24q, and the echo was %.24q", want, got)
		}
	}
	if err := finish(); err != nil {
		return err
	}
	extra, err := readAll(c)
	if len(extra) > 0 {
		return errors.Join(err, fmt.Errorf("%.24q after the echo", extra))
	}
	return err
}

// forEachCloser gives test a way to end a round, by the opener's close and by the acceptor's.
func forEachCloser(t *testing.T, test func(t *testing.T, finish func(c io.Writer, closeWrite func() error) error)) {
	t.Helper()
	t.Run("opener closes", func(t *testing.T) {
		test(t, func(_ io.Writer, closeWrite func() error) error { return closeWrite() })
	})
	t.Run("acceptor closes", func(t *testing.T) {
		test(t, func(c io.Writer, _ func() error) error { return writeAll(c, []string{lastMessage}) })
	})
}

func TestWeReuseChannels(t *testing.T) {
	forEachCloser(t, func(t *testing.T, finish func(io.Writer, func() error) error) {
		runTrials(t, ourTrials, func(t *testing.T, trial trial, p pair) {
			go serveTheirChannels(p.theirs)
			e := newEndpoint(t, p)
			trial.churn(t, p, func(n uint16, messages []string) error {
				c, err := e.OpenID(t.Context(), 2*n, datachannel.Config{})
				if err != nil {
					return err
				}
				return converse(c, messages, func() error { return finish(c, c.CloseWrite) })
			})
		})
	})
}

func TestPionReusesChannels(t *testing.T) {
	forEachCloser(t, func(t *testing.T, finish func(io.Writer, func() error) error) {
		runTrials(t, pionsTrials, func(t *testing.T, trial trial, p pair) {
			go serveOurChannels(t, newEndpoint(t, p))
			trial.churn(t, p, func(n uint16, messages []string) error {
				c, err := piondc.Dial(p.theirs.Association, 2*n+1, pionConfig(piondc.Config{}))
				if err != nil {
					return err
				}
				return converse(c, messages, func() error { return finish(c, c.Close) })
			})
		})
	})
}

func serveOurChannels(t *testing.T, e *datachannel.Endpoint) {
	for {
		c, err := e.Accept(t.Context())
		if err != nil {
			return
		}
		go echoUntilLast(c)
	}
}

// serveTheirChannels does not use piondc.Accept, where one late OPEN holds up all the others.
func serveTheirChannels(e pionEnd) {
	for {
		s, err := e.AcceptStream()
		if err != nil {
			return
		}
		go func() {
			if c, err := piondc.Server(s, pionConfig(piondc.Config{})); err == nil {
				echoUntilLast(c)
			}
		}()
	}
}
