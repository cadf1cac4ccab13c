package datachannel

import (
	"context"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

// RFC 8831 §6.6 and §8.
func TestMessagesOnTheWire(t *testing.T) {
	runRaw(t, func(t *testing.T, client, raw *side) {
		stream, c := openRaw(t, raw, client, 1)
		buf := make([]byte, 16)
		for _, m := range []struct {
			message     string
			messageType MessageType
			payload     string
			ppi         sctp.PayloadProtocolIdentifier
		}{
			{"text", Text, "text", 51},
			{"\x00", Binary, "\x00", 53},
			{"", Text, "\x00", 56},
			{"", Binary, "\x00", 57},
		} {
			require.NoError(t, c.WriteMessage([]byte(m.message), m.messageType))
			n, ppi, err := stream.ReadSCTP(buf)
			require.NoError(t, err)
			assert.Equal(t, m.payload, string(buf[:n]))
			assert.Equal(t, m.ppi, ppi)

			raw.sendRaw(t, 1, ppi, buf[:n])
			n, messageType, err := c.ReadMessage(buf[:len(m.message)])
			require.NoError(t, err)
			assert.Equal(t, m.message, string(buf[:n]))
			assert.Equal(t, m.messageType, messageType)
		}
		assert.ErrorContains(t, c.WriteMessage(buf, 2), "neither Binary nor Text")
	})
}

func TestMessageSizes(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		a, b := connect(t, client, server, Config{})
		largest := strings.Repeat("x", int(client.assoc.MaxMessageSize()))
		n, err := a.Write([]byte(largest + "x"))
		assert.Zero(t, n)
		require.ErrorIs(t, err, sctp.ErrOutboundPacketTooLarge)
		require.NoError(t, a.WriteMessage([]byte(largest), Text))

		n, messageType, err := b.ReadMessage(make([]byte, 10))
		require.ErrorIs(t, err, io.ErrShortBuffer)
		assert.Equal(t, len(largest), n)
		assert.Equal(t, Text, messageType)
		n, err = b.Read(make([]byte, 10))
		require.ErrorIs(t, err, io.ErrShortBuffer)
		assert.Zero(t, n)
		expect(t, b, largest)
	})
}

func TestChannelTypesUnderLoss(t *testing.T) {
	for name, c := range map[string]struct {
		config Config
		want   []string
	}{
		"reliable":              {Config{}, []string{"lost", "next"}},
		"reliable unordered":    {Config{Unordered: true}, []string{"next", "lost"}},
		"no retransmit":         {Config{Reliability: MaxRetransmits(0)}, []string{"next"}},
		"one retransmit":        {Config{Reliability: MaxRetransmits(1)}, []string{"lost", "next"}},
		"retransmits unordered": {Config{Reliability: MaxRetransmits(0), Unordered: true}, []string{"next"}},
		"short lifetime":        {Config{Reliability: MaxLifetime(rtt / 2)}, []string{"next"}},
		"long lifetime":         {Config{Reliability: MaxLifetime(time.Minute)}, []string{"lost", "next"}},
		"lifetime unordered":    {Config{Reliability: MaxLifetime(rtt / 2), Unordered: true}, []string{"next"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, clean, func(t *testing.T, client, server *side) {
				a, b := connect(t, client, server, c.config)
				client.dropOnce("lost")
				server.dropOnce("lost")
				send(t, a, "lost", "next")
				send(t, b, "lost", "next")
				require.NoError(t, a.CloseWrite())
				expectEnd(t, b, c.want...)
				expectEnd(t, a, c.want...)
			})
		})
	}
}

func TestPrioritySetsTheShare(t *testing.T) {
	link := netsim.Profile{Delay: rtt / 2, Rate: 2 * netsim.Mbps, Queue: rtt}
	for name, openerSends := range map[string]bool{"opener": true, "acceptor": false} {
		t.Run(name, func(t *testing.T) {
			run(t, link, func(t *testing.T, client, server *side) {
				const backlog = 500_000
				low, lowAccepted := connect(t, client, server, Config{Priority: PriorityLow})
				high, highAccepted := connect(t, client, server, Config{Priority: PriorityHigh})
				if !openerSends {
					low, high = lowAccepted, highAccepted
				}
				for range backlog / 1000 {
					require.NoError(t, low.WriteMessage(make([]byte, 1000), Binary))
					require.NoError(t, high.WriteMessage(make([]byte, 1000), Binary))
				}
				time.Sleep(2 * time.Second)
				assert.InDelta(t, 4, float64(backlog-high.BufferedAmount())/float64(backlog-low.BufferedAmount()), 0.7)
			})
		})
	}
}

func TestReadDeadline(t *testing.T) {
	expectTimeout := func(t *testing.T, c *Channel, after time.Duration) {
		t.Helper()
		start, err := time.Now(), readError(c)
		assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, after, time.Since(start))
	}
	run(t, clean, func(t *testing.T, client, server *side) {
		c := client.mustOpen(t, Config{})
		require.NoError(t, c.SetReadDeadline(time.Now().Add(rtt/4)))
		expectTimeout(t, c, rtt/4)

		require.NoError(t, c.SetDeadline(time.Now().Add(time.Second)))
		expectTimeout(t, c, time.Second) // set while connecting, reached when open
		assert.Equal(t, StateOpen, c.State())

		require.NoError(t, c.SetDeadline(time.Time{}))
		send(t, server.mustAccept(t), "in the end")
		expect(t, c, "in the end")

		first := inBackground(t, func() error { return readError(c) })
		second := inBackground(t, func() error { return readError(c) })
		require.NoError(t, c.SetReadDeadline(time.Now()))
		assert.ErrorIs(t, <-first, os.ErrDeadlineExceeded)
		assert.ErrorIs(t, <-second, os.ErrDeadlineExceeded)
	})
}

func TestBufferedAmountLow(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		c, _ := connect(t, client, server, Config{})
		var calls atomic.Int32
		c.SetBufferedAmountLowThreshold(1000)
		c.OnBufferedAmountLow(func() {
			calls.Add(1)
			assert.LessOrEqual(t, c.BufferedAmount(), uint64(1000))
			assert.NoError(t, c.Close())
		})
		require.NoError(t, c.WriteMessage(make([]byte, 50_000), Binary))
		assert.Equal(t, uint64(50_000), c.BufferedAmount())
		<-c.Done()
		assert.Equal(t, int32(1), calls.Load())
	})
}
