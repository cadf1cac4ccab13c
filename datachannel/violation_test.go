package datachannel

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

var plainOpen = encodeOpen(Config{Priority: PriorityNormal})

// openRaw opens a channel by hand, and returns both of its ends.
func openRaw(t *testing.T, raw, to *side, id uint16) (*sctp.Stream, *Channel) {
	t.Helper()
	stream := raw.sendRaw(t, id, sctp.PayloadTypeWebRTCDCEP, plainOpen)
	expect(t, stream, string([]byte{dcepAck}))
	c := to.mustAccept(t)
	require.Equal(t, id, c.ID())
	return stream, c
}

// runBeside is runRaw, and checks that a channel opened before the test still works after it.
func runBeside(t *testing.T, test func(t *testing.T, client, raw *side), opts ...sctp.AssociationOption) {
	t.Helper()
	runRaw(t, func(t *testing.T, client, raw *side) {
		stream, bystander := openRaw(t, raw, client, 3)
		test(t, client, raw)
		send(t, stream, "ping")
		expect(t, bystander, "ping")
		send(t, bystander, "pong")
		expect(t, stream, "pong")
	}, opts...)
}

func TestBadOpenIsRefusedWithoutAck(t *testing.T) {
	messages := map[string]string{"too long for any OPEN": string(plainOpen) + string(make([]byte, maxDCEPSize))}
	for name, message := range badOpenMessages {
		messages[name] = message
	}
	for name, message := range messages {
		t.Run(name, func(t *testing.T) {
			runBeside(t, func(t *testing.T, client, raw *side) {
				stream := raw.sendRaw(t, 1, sctp.PayloadTypeWebRTCDCEP, []byte(message))
				expectEnd(t, stream)
				assert.ErrorIs(t, client.refusal(1), ErrProtocol)

				require.NoError(t, stream.Close())
				openRaw(t, raw, client, 1)
			})
		})
	}
}

func TestOpenOnOurIDIsRefused(t *testing.T) {
	runBare(t, clean, func(t *testing.T, a, b *side) {
		b.start(t, Client)
		c := a.start(t, Client).mustOpen(t, Config{})
		require.ErrorIs(t, c.WaitOpen(t.Context()), ErrRefused)
		assert.ErrorIs(t, readError(c), ErrRefused)
		assert.ErrorIs(t, c.WriteMessage(nil, Text), ErrRefused)
		assert.ErrorIs(t, c.Err(), ErrRefused)
		assert.ErrorContains(t, b.refusal(c.ID()), "same role")
		<-c.Done()
		assert.ErrorIs(t, c.Err(), ErrRefused)
	})
}

func TestBothOpenTheSameID(t *testing.T) {
	runBare(t, clean, func(t *testing.T, a, b *side) {
		for _, c := range []*Channel{a.start(t, Client).mustOpen(t, Config{}), b.start(t, Client).mustOpen(t, Config{})} {
			assert.ErrorIs(t, c.WaitOpen(t.Context()), ErrIDInUse)
			<-c.Done()
		}
	})
}

func TestBadMessageClosesItsChannel(t *testing.T) {
	for name, bad := range map[string]struct {
		ppi     sctp.PayloadProtocolIdentifier
		message []byte
		want    error
	}{
		"second OPEN":       {sctp.PayloadTypeWebRTCDCEP, plainOpen, ErrIDInUse},
		"unknown DCEP type": {sctp.PayloadTypeWebRTCDCEP, []byte{0x7f}, ErrProtocol},
		"endless DCEP":      {sctp.PayloadTypeWebRTCDCEP, make([]byte, maxDCEPSize+1), ErrProtocol},
		"deprecated PPID":   {52, []byte("partial"), ErrProtocol},
	} {
		t.Run(name, func(t *testing.T) {
			runBeside(t, func(t *testing.T, client, raw *side) {
				stream, c := openRaw(t, raw, client, 1)
				send(t, stream, "good")
				raw.sendRaw(t, 1, bad.ppi, bad.message)
				send(t, stream, "too late")

				expect(t, c, "good")
				assert.ErrorIs(t, readError(c), bad.want)
				assert.ErrorIs(t, readError(c), bad.want)
				assert.ErrorIs(t, c.Err(), bad.want)
				assert.ErrorIs(t, c.WriteMessage(nil, Text), ErrClosed)
				expectEnd(t, stream)
			})
		})
		t.Run(name+" for an ACK", func(t *testing.T) {
			runBeside(t, func(t *testing.T, client, raw *side) {
				c := client.mustOpen(t, Config{})
				stream := raw.acceptRaw(t)
				raw.sendRaw(t, c.ID(), bad.ppi, bad.message)
				assert.ErrorIs(t, readError(c), bad.want)
				expectEnd(t, stream)
			})
		})
	}
}

func TestMessageOnUnusedIDIsRefused(t *testing.T) {
	runBeside(t, func(t *testing.T, client, raw *side) {
		start := time.Now()
		stream := raw.sendRaw(t, 1, sctp.PayloadTypeWebRTCBinary, []byte("anyone?"))
		expectEnd(t, stream)
		assert.InDelta(t, earlyGrace, time.Since(start), float64(2*rtt))
		assert.ErrorContains(t, client.refusal(1), "no channel")
	})
}

func TestResetOfUnusedIDIsAnswered(t *testing.T) {
	runBeside(t, func(t *testing.T, client, raw *side) {
		stream, err := raw.assoc.OpenStream(1, sctp.PayloadTypeWebRTCBinary)
		require.NoError(t, err)
		require.NoError(t, stream.Close())
		expectEnd(t, stream)

		openRaw(t, raw, client, 1)
		time.Sleep(2 * earlyGrace)
		assert.NoError(t, client.refusal(1))
	})
}

func TestOpenWithNoStreamBackIsRefused(t *testing.T) {
	runBeside(t, func(t *testing.T, client, raw *side) {
		require.NoError(t, raw.assoc.AddStreams(t.Context(), 4, 0))
		raw.sendRaw(t, 5, sctp.PayloadTypeWebRTCDCEP, plainOpen)
		time.Sleep(time.Second)
		assert.ErrorContains(t, client.refusal(5), "no stream toward the peer")
	}, sctp.WithStreamCounts(4, 4))
}
