package datachannel

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/testhook"
)

func TestCloseNeedsNoHelpAndLosesNothing(t *testing.T) {
	run(t, troubled, func(t *testing.T, client, server *side) {
		messages := slices.Repeat([]string{"short", strings.Repeat("long", 1000), ""}, 20)
		c := client.mustOpen(t, Config{})
		send(t, c, messages...)
		require.NoError(t, c.CloseContext(t.Context()))
		assert.Equal(t, StateClosed, c.State())

		accepted := server.mustAccept(t)
		assert.Equal(t, ErrClosed, accepted.WriteMessage(nil, Text))
		expectEnd(t, accepted, messages...)
		expectEnd(t, accepted)
	})
}

func TestCloseWriteStillReads(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		a, b := connect(t, client, server, Config{})
		require.NoError(t, a.CloseWrite())
		assert.Equal(t, ErrClosed, a.WriteMessage(nil, Text))
		send(t, b, "crossed the close")
		expectEnd(t, a, "crossed the close")
	})
}

func TestCloseEndsBlockedCalls(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		open, _ := connect(t, client, server, Config{})
		client.out.SetDown(true)
		connecting := client.mustOpen(t, Config{})
		blocked := []<-chan error{
			inBackground(t, func() error { return readError(open) }),
			inBackground(t, func() error { return readError(connecting) }),
			inBackground(t, func() error { return connecting.WaitOpen(t.Context()) }),
			inBackground(t, func() (err error) {
				for err == nil {
					err = open.WriteMessage(make([]byte, 10_000), Binary)
				}
				return err
			}),
		}
		start := time.Now()
		for _, c := range []*Channel{open, connecting, open} {
			require.NoError(t, c.Close())
		}
		for _, result := range blocked {
			assert.Equal(t, ErrClosed, <-result)
		}
		assert.Zero(t, time.Since(start))
	}, sctp.WithSendBufferSize(128<<10))
}

func TestCloseFreesTheReceiveWindow(t *testing.T) {
	run(t, clean, func(t *testing.T, client, server *side) {
		flooded, unread := connect(t, client, server, Config{})
		a, b := connect(t, client, server, Config{})
		send(t, flooded, slices.Repeat([]string{strings.Repeat("x", 10_000)}, 50)...)
		time.Sleep(time.Minute)
		require.NotZero(t, flooded.BufferedAmount())

		require.NoError(t, unread.Close())
		assert.Equal(t, ErrClosed, readError(unread))
		<-flooded.Done()
		send(t, a, "room again")
		expect(t, b, "room again")
	}, sctp.WithMaxReceiveBufferSize(128<<10))
}

func TestBothCloseAtOnce(t *testing.T) {
	run(t, troubled, func(t *testing.T, client, server *side) {
		for range 20 {
			a, b := connect(t, client, server, Config{})
			require.NoError(t, errors.Join(
				a.WriteMessage([]byte("from a"), Text), b.WriteMessage([]byte("from b"), Text),
				a.CloseWrite(), b.CloseWrite()))
			expectEnd(t, a, "from b")
			expectEnd(t, b, "from a")
			<-a.Done()
			<-b.Done()
		}
	})
}

func TestCloseReportsAPeerThatWillNot(t *testing.T) {
	t.Run("denied", func(t *testing.T) {
		run(t, clean, func(t *testing.T, client, server *side) {
			c, _ := connect(t, client, server, Config{})
			server.assoc.SetReconfigPolicy(sctp.ReconfigPolicy{})
			require.ErrorIs(t, c.CloseContext(t.Context()), sctp.ErrRequestDenied)
			assert.NotEqual(t, c.ID(), client.mustOpen(t, Config{}).ID())
		})
	})
	t.Run("no RE-CONFIG", func(t *testing.T) {
		run(t, clean, func(t *testing.T, client, server *side) {
			c, _ := connect(t, client, server, Config{})
			require.ErrorIs(t, c.CloseContext(t.Context()), errors.ErrUnsupported)
		}, sctp.WithLoggerFactory(&testhook.Hooks{NoReconfig: true}))
	})
}

// RFC 8831 §6.2.
func TestShutdownClosesChannels(t *testing.T) {
	runRaw(t, func(t *testing.T, client, raw *side) {
		stream, open := openRaw(t, raw, client, 1)
		connecting := client.mustOpen(t, Config{})
		send(t, stream, "last")
		require.NoError(t, raw.assoc.Shutdown(t.Context()))

		expectEnd(t, open, "last")
		assert.Equal(t, ErrClosed, connecting.WaitOpen(t.Context()))
		for _, c := range []*Channel{open, connecting} {
			<-c.Done()
			assert.Equal(t, StateClosed, c.State())
			assert.NoError(t, c.Err())
			assert.NoError(t, c.Close())
		}
		_, err := client.Accept(t.Context())
		assert.Equal(t, io.EOF, err)
	})
}

// RFC 8831 §6.2.
func TestAbortFailsChannels(t *testing.T) {
	runRaw(t, func(t *testing.T, client, raw *side) {
		stream, open := openRaw(t, raw, client, 1)
		closedStream, closed := openRaw(t, raw, client, 3)
		require.NoError(t, closedStream.Close())
		connecting := client.mustOpen(t, Config{})
		send(t, stream, "last")
		raw.sendRaw(t, 5, sctp.PayloadTypeWebRTCBinary, []byte("held"))
		time.Sleep(time.Second)
		raw.assoc.Abort("out of tea")

		_, acceptErr := client.Accept(t.Context())
		expect(t, open, "last")
		for _, err := range []error{acceptErr, readError(open), open.Err(), connecting.WaitOpen(t.Context()), connecting.Err()} {
			assert.ErrorIs(t, err, sctp.ErrUserInitiatedAbort)
		}
		assert.NoError(t, closed.Err(), "it was closed in good order before")
		assert.Error(t, open.WriteMessage(nil, Text))
		_, err := client.Open(t.Context(), Config{})
		assert.Error(t, err)
	})
}
