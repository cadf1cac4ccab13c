package datachannel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

func TestIDIsBusyUntilBothDirectionsAreReset(t *testing.T) {
	runRaw(t, func(t *testing.T, client, raw *side) {
		c := client.mustOpen(t, Config{})
		stream := raw.acceptRaw(t)
		_, err := client.Open(t.Context(), Config{})
		require.ErrorIs(t, err, ErrNoFreeID)
		_, err = client.OpenID(t.Context(), c.ID(), Config{})
		require.ErrorIs(t, err, ErrIDInUse)

		require.NoError(t, c.Close())
		reopened := inBackground(t, func() error { _, err := client.Open(t.Context(), Config{}); return err })
		time.Sleep(time.Minute)
		require.Empty(t, reopened, "the peer has not reset its direction")
		require.NoError(t, stream.Close())
		require.NoError(t, <-reopened)
		assert.Equal(t, c.ID(), raw.acceptRaw(t).StreamIdentifier())
	}, sctp.WithStreamCounts(2, 2))
}

func TestAddedStreamsAreUsed(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		connect(t, client, server, Config{})
		require.NoError(t, client.assoc.AddStreams(t.Context(), 2, 2))
		c, _ := connect(t, client, server, Config{})
		assert.Equal(t, uint16(2), c.ID())
	}, sctp.WithStreamCounts(2, 2))
}

// RFC 8832 §7.
func TestEveryIDCanBeOpen(t *testing.T) {
	run(t, netsim.Profile{Delay: time.Millisecond}, func(t *testing.T, client, server *side) {
		const oddIDs = 65535 / 2
		for range oddIDs {
			server.mustOpen(t, Config{})
		}
		_, err := server.Open(t.Context(), Config{})
		require.ErrorIs(t, err, ErrNoFreeID)

		seen := map[uint16]bool{}
		for range oddIDs {
			seen[client.mustAccept(t).ID()] = true
		}
		assert.Len(t, seen, oddIDs)
	})
}

func TestIDsStayLowAndTablesSmall(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		previous := uint16(1)
		for range 10 * firstSpan {
			c := client.mustOpen(t, Config{})
			require.Less(t, c.ID(), uint16(firstSpan))
			require.NotEqual(t, previous, c.ID())
			previous = c.ID()
			require.NoError(t, server.mustAccept(t).CloseContext(t.Context()))
		}
		server.Endpoint.mu.Lock()
		defer server.Endpoint.mu.Unlock()
		assert.LessOrEqual(t, len(server.ids.streams), firstSpan/2)
	})
}

// Each channel's label says what its messages are, so that a stray or missing one is noticed.
func messagesFor(label string) []string { return []string{label, "", strings.Repeat(label, 200)} }

func checkAccepted(t *testing.T, s *side, count int) {
	t.Helper()
	var wg sync.WaitGroup
	defer wg.Wait()
	for range count {
		c, err := s.Accept(t.Context())
		if !assert.NoError(t, err) {
			return
		}
		wg.Go(func() {
			var got []string
			buf := make([]byte, 4096)
			n, err := c.Read(buf)
			for ; err == nil; n, err = c.Read(buf) {
				got = append(got, string(buf[:n]))
			}
			assert.Equal(t, io.EOF, err)
			assert.ElementsMatch(t, messagesFor(c.Config().Label), got)
		})
	}
}

func TestChurn(t *testing.T) {
	const ids, workers, rounds = 32, 20, 15 // each role has fewer ids than workers
	for name, interleaving := range map[string]bool{"DATA": false, "I-DATA": true} {
		t.Run(name, func(t *testing.T) {
			run(t, troubled, func(t *testing.T, client, server *side) {
				var wg sync.WaitGroup
				for _, s := range []*side{client, server} {
					wg.Go(func() { checkAccepted(t, s, workers*rounds) })
					turn := make(chan struct{}, ids/2) // an open channel's id is not waited for
					for worker := range workers {
						wg.Go(func() {
							for round := range rounds {
								turn <- struct{}{}
								label := fmt.Sprint(s.role, worker, round)
								assert.NoError(t, sendAndClose(t.Context(), s, Config{Label: label, Unordered: round%2 == 0}))
								<-turn
							}
						})
					}
				}
				wg.Wait()
			}, sctp.WithStreamCounts(ids, ids), sctp.WithEnableInterleaving(interleaving))
		})
	}
}

func sendAndClose(ctx context.Context, s *side, config Config) error {
	c, err := s.Open(ctx, config)
	if err != nil {
		return err
	}
	for _, m := range messagesFor(config.Label) {
		err = errors.Join(err, c.WriteMessage([]byte(m), Text))
	}
	return errors.Join(err, c.Close())
}

// The race detector is this test's main judge.
func TestAnyCallAtAnyTime(t *testing.T) {
	run(t, netsim.Profile{Delay: time.Millisecond, Loss: 0.02}, func(t *testing.T, client, server *side) {
		var wg sync.WaitGroup
		var mu sync.Mutex
		var channels []*Channel
		use := func(c *Channel, err error) {
			if err != nil {
				return
			}
			mu.Lock()
			channels = append(channels, c)
			n := uint64(len(channels))
			mu.Unlock()
			for user := range uint64(3) {
				wg.Go(func() { callAtRandom(t.Context(), c, rand.New(rand.NewPCG(seed+user, n))) })
			}
		}
		for _, s := range []*side{client, server} {
			for _, get := range []func() (*Channel, error){
				func() (*Channel, error) { return s.Accept(t.Context()) },
				func() (*Channel, error) { return s.Open(t.Context(), Config{Unordered: true}) },
				func() (*Channel, error) { return s.OpenID(t.Context(), uint16(s.role), Config{}) },
				func() (*Channel, error) { return s.OpenNegotiated(t.Context(), 2, Config{}) },
			} {
				wg.Go(func() {
					for !isClosed(s.assoc.Done()) {
						use(get())
						time.Sleep(time.Millisecond)
					}
				})
			}
		}
		time.Sleep(300 * time.Millisecond)
		require.NoError(t, client.assoc.Close())
		server.assoc.Abort("enough")
		wg.Wait()

		assert.Greater(t, len(channels), 100)
		for _, c := range channels {
			assert.Equal(t, StateClosed, c.State())
		}
	}, sctp.WithStreamCounts(32, 32))
}

func callAtRandom(ctx context.Context, c *Channel, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
	defer cancel()
	defer c.Close()
	buf := make([]byte, 2000)
	calls := []func(){
		func() { _ = c.WriteMessage(buf[:random.IntN(3)*1000], Text) },
		func() { _, _ = c.Write(buf) },
		func() { _, _, _ = c.ReadMessage(buf[:random.IntN(3)*1000]) },
		func() { _, _ = c.Read(buf) },
		func() { _ = c.WaitOpen(ctx) },
		func() { _, _, _ = c.State(), c.Err(), c.BufferedAmount() },
		func() { c.SetBufferedAmountLowThreshold(random.Uint64N(2000)) },
		func() { c.OnBufferedAmountLow(func() { _ = c.CloseWrite() }) },
	}
	for range 10 {
		_ = c.SetDeadline(time.Now().Add(2 * time.Millisecond))
		calls[random.IntN(len(calls))]()
	}
	_ = c.CloseContext(ctx)
}
