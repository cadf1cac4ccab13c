package datachannel

import (
	"context"
	"io"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

func TestBothEndsSeeTheSameChannel(t *testing.T) {
	run(t, troubled, func(t *testing.T, client, server *side) {
		for _, config := range openMessages {
			for parity, ends := range [][2]*side{{client, server}, {server, client}} {
				opened, accepted := connect(t, ends[0], ends[1], config)
				assert.Equal(t, config, opened.Config())
				assert.Equal(t, config, accepted.Config())
				assert.Equal(t, opened.ID(), accepted.ID())
				assert.Equal(t, parity, int(opened.ID()%2))
			}
		}
	})
}

func TestLongestLabelAndProtocol(t *testing.T) {
	config := Config{Label: strings.Repeat("l", math.MaxUint16), Protocol: strings.Repeat("p", math.MaxUint16), Priority: 1}
	run(t, clean, func(t *testing.T, client, server *side) {
		_, err := client.Open(t.Context(), config)
		require.ErrorIs(t, err, sctp.ErrOutboundPacketTooLarge)

		client.assoc.SetMaxMessageSize(256 << 10)
		_, accepted := connect(t, client, server, config)
		assert.Equal(t, config, accepted.Config())
	})
}

func TestBadArguments(t *testing.T) {
	run(t, clean, func(t *testing.T, client, _ *side) {
		ctx := t.Context()
		failure := func(_ *Channel, err error) error { return err }
		assert.ErrorContains(t, failure(client.Open(ctx, Config{Label: "\xff"})), "label is not UTF-8")
		assert.ErrorContains(t, failure(client.Open(ctx, Config{Protocol: strings.Repeat("p", 1<<16)})), "protocol of 65536 bytes")
		assert.ErrorContains(t, failure(client.OpenID(ctx, 1, Config{})), "the peer's to open")
		assert.ErrorIs(t, failure(client.OpenID(ctx, 8, Config{})), sctp.ErrInvalidStream)
		assert.ErrorIs(t, failure(client.OpenNegotiated(ctx, math.MaxUint16, Config{})), sctp.ErrInvalidStream)

		_, err := New(nil, Client)
		assert.ErrorContains(t, err, "nil")
		_, err = New(client.assoc, Role(2))
		assert.ErrorContains(t, err, "role 2")
	}, sctp.WithStreamCounts(8, 8))
}

func TestStates(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		opened := client.mustOpen(t, Config{})
		assert.Equal(t, StateConnecting, opened.State())
		require.NoError(t, opened.WaitOpen(t.Context()), "the peer's application has not called Accept")
		accepted := server.mustAccept(t)
		states := func() [2]State { return [2]State{opened.State(), accepted.State()} }
		assert.Equal(t, [2]State{StateOpen, StateOpen}, states())
		time.Sleep(time.Second)

		require.NoError(t, opened.Close())
		time.Sleep(rtt / 4)
		for _, want := range [][2]State{
			{StateClosing, StateOpen},
			{StateClosing, StateClosing},
			{StateClosed, StateClosing},
			{StateClosed, StateClosed},
		} {
			assert.Equal(t, want, states())
			time.Sleep(rtt / 2)
		}
		assert.NoError(t, opened.Err())
		assert.NoError(t, accepted.Err())
	})
}

// RFC 8832 §6: ordered until the ACK or any other message comes, and unordered from then on.
func TestUnorderedOnlyOnceAnswered(t *testing.T) {
	for name, ppi := range map[string]sctp.PayloadProtocolIdentifier{
		"by the ACK":   sctp.PayloadTypeWebRTCDCEP,
		"by a message": sctp.PayloadTypeWebRTCBinary,
	} {
		t.Run(name, func(t *testing.T) {
			runRaw(t, func(t *testing.T, client, raw *side) {
				client.dropOnce("label")
				c := client.mustOpen(t, Config{Label: "label", Unordered: true})
				time.Sleep(time.Millisecond)
				send(t, c, "behind the OPEN")
				stream := raw.acceptRaw(t)
				expect(t, stream, "behind the OPEN")

				raw.sendRaw(t, c.ID(), ppi, []byte{dcepAck})
				time.Sleep(time.Second) // the application need not read
				assert.Equal(t, StateOpen, c.State())
				client.dropOnce("first")
				send(t, c, "first", "second")
				expect(t, stream, "second", "first")
			})
		})
	}
}

func TestMessageOvertakesTheAck(t *testing.T) {
	for _, size := range []int{0, 100} {
		runRaw(t, func(t *testing.T, client, raw *side) {
			c := client.mustOpen(t, Config{Unordered: true})
			stream := raw.acceptRaw(t)
			send(t, stream, "before")
			raw.sendRaw(t, c.ID(), sctp.PayloadTypeWebRTCDCEP, []byte{dcepAck, 0, 0, 0})
			send(t, stream, "after")
			expect(t, c, "before")

			n, _, _ := c.ReadMessage(make([]byte, size))
			assert.Equal(t, len("after"), n)
		})
	}
}

func TestHandshakeIsReliableOnAnyChannel(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		const ack = "\x00\x00\x00\x32\x02" // with its PPID
		client.dropOnce("label")
		server.dropOnce(ack)
		connect(t, client, server, Config{Label: "label", Unordered: true, Reliability: MaxRetransmits(0)})
		assert.Equal(t, 1, client.out.Stats().Filtered)
		assert.Equal(t, 1, server.out.Stats().Filtered)
	})
}

func TestFullSendBufferHoldsUpNoHandshake(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		bulk, _ := connect(t, client, server, Config{})
		client.out.SetDown(true)
		require.NoError(t, bulk.SetWriteDeadline(time.Now().Add(time.Second)))
		for bulk.WriteMessage(make([]byte, 1024), Binary) == nil {
			require.Less(t, bulk.BufferedAmount(), uint64(1<<20))
		}
		start := time.Now()
		client.mustOpen(t, Config{Label: strings.Repeat("l", 2048)})
		server.mustOpen(t, Config{})
		client.mustAccept(t)
		assert.Less(t, time.Since(start), rtt)
	}, sctp.WithSendBufferSize(128<<10))
}

func TestSlowAcceptLosesNothing(t *testing.T) {
	const channels = 2 * backlogSize
	for name, shutDown := range map[string]bool{"running": false, "after shutdown": true} {
		t.Run(name, func(t *testing.T) {
			run(t, clean, func(t *testing.T, client, server *side) {
				for i := range channels {
					send(t, client.mustOpen(t, Config{Label: strconv.Itoa(i)}), "hello")
				}
				time.Sleep(time.Minute)
				if shutDown {
					require.NoError(t, client.assoc.Shutdown(t.Context()))
					time.Sleep(time.Second)
				}
				for i := range channels {
					c := server.mustAccept(t)
					require.Equal(t, strconv.Itoa(i), c.Config().Label)
					expect(t, c, "hello")
				}
				if shutDown {
					_, err := server.Accept(t.Context())
					assert.Equal(t, io.EOF, err)
				}
			})
		})
	}
}

func TestContextsEndWaits(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		closing, _ := connect(t, client, server, Config{})
		client.out.SetDown(true)
		connecting := client.mustOpen(t, Config{})
		for _, call := range []func(context.Context) error{
			connecting.WaitOpen,
			closing.CloseContext,
			func(ctx context.Context) error { _, err := client.Accept(ctx); return err },
			func(ctx context.Context) error { _, err := client.OpenID(ctx, closing.ID(), Config{}); return err },
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			assert.ErrorIs(t, call(ctx), context.DeadlineExceeded)
			assert.ErrorIs(t, call(ctx), context.DeadlineExceeded)
			cancel()
		}
		client.out.SetDown(false)
		assert.NoError(t, connecting.WaitOpen(t.Context()))
		assert.NoError(t, closing.CloseContext(t.Context()))
	})
}

func TestNegotiatedChannel(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		for _, id := range []uint16{0, 1} {
			a, b := client.mustNegotiate(t, id), server.mustNegotiate(t, id)
			assert.Equal(t, StateOpen, a.State())
			assert.NoError(t, a.WaitOpen(t.Context()))
			assert.Zero(t, a.BufferedAmount(), "no OPEN is sent")
			send(t, a, "ping")
			expect(t, b, "ping")
			send(t, b, "pong")
			expect(t, a, "pong")

			_, err := client.OpenNegotiated(t.Context(), id, Config{})
			assert.ErrorIs(t, err, ErrIDInUse)
		}
		assert.Equal(t, uint16(2), client.mustOpen(t, Config{}).ID())
		assert.Equal(t, uint16(3), server.mustOpen(t, Config{}).ID())
	})
}

func TestNegotiatedPeerRunsAhead(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		lives := []string{"first", "second", "third"}
		for _, message := range lives {
			c := client.mustNegotiate(t, 4)
			send(t, c, message)
			require.NoError(t, c.CloseContext(t.Context()))
		}
		time.Sleep(earlyGrace / 2)
		for _, message := range lives {
			expectEnd(t, server.mustNegotiate(t, 4), message)
		}
		time.Sleep(earlyGrace)
		assert.NoError(t, server.refusal(4))
	})
}

func TestPeerOpensBeforeOurEndpointExists(t *testing.T) {
	runBare(t, clean, func(t *testing.T, client, server *side) {
		c := client.start(t, Client).mustOpen(t, Config{})
		send(t, c, "early")
		require.NoError(t, c.CloseWrite())
		time.Sleep(time.Second)

		expectEnd(t, server.start(t, Server).mustAccept(t), "early")
		<-c.Done()
		assert.NoError(t, c.Err())
	})
}
