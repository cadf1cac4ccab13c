package apitest

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

// blockedCalls starts one of each call that can wait. The association's peer must not answer, and
// its send buffer must be 1000 bytes.
func blockedCalls(t *testing.T, a *sctp.Association) []chan error {
	t.Helper()
	s, closing := openStream(t, a, 1), openStream(t, a, 2)
	require.NoError(t, s.SetDeadline(time.Now().Add(time.Hour)))
	writeMany(t, s, 1, 1000)
	var results []chan error
	for _, call := range []func() error{
		func() error { _, err := s.Read(nil); return err },
		func() error { _, err := s.Write([]byte{1}); return err },
		func() error { _, err := a.AcceptStream(); return err },
		func() error { return closing.CloseContext(t.Context()) },
		func() error { return a.ResetStreams(t.Context(), sctp.Outgoing, 3) },
		func() error { <-s.Done(); return a.Err() },
	} {
		result := make(chan error, 1)
		results = append(results, result)
		go func() { result <- call() }()
	}
	synctest.Wait()
	return results
}

func collect(results []chan error) (errs []error) {
	for _, result := range results {
		errs = append(errs, <-result)
	}
	return errs
}

func TestEveryBlockedCallReturnsWhenTheAssociationEnds(t *testing.T) {
	for name, end := range map[string]func(*pair){
		"Close":            func(p *pair) { _ = p.a.Close() },
		"Abort":            func(p *pair) { p.a.Abort("") },
		"the peer's Abort": func(p *pair) { p.b.Abort("") },
		"a failed conn":    func(p *pair) { _ = p.connA.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPair(t, 1, cleanLink, sctp.WithSendBufferSize(1000))
				p.connA.Out().SetDown(true)
				calls := blockedCalls(t, p.a)
				shutdown := make(chan error, 1)
				go func() { shutdown <- p.a.Shutdown(t.Context()) }()
				synctest.Wait()

				began := time.Now()
				end(p)
				for i, err := range collect(append(calls, shutdown)) {
					require.True(t, errors.Is(err, sctp.ErrAssociationClosed) || errors.Is(err, io.EOF), "call %d: %v", i, err)
				}
				require.Less(t, time.Since(began), 20*time.Millisecond)
				_, err := p.a.OpenStream(9, 0)
				require.ErrorIs(t, err, sctp.ErrAssociationClosed)
				require.NoError(t, p.a.Close())
				require.NoError(t, p.a.Close())
				require.Zero(t, p.a.BufferedAmount())
			})
		})
	}
}

func TestAWaitingHandshakeEndsWithItsConnOrContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := netsim.NewPair(1, cleanLink)
		time.AfterFunc(time.Second, func() { _ = conn.Close() })
		_, err := sctp.Server(sctp.Config{NetConn: conn})
		require.ErrorIs(t, err, net.ErrClosed)

		conn, _ = netsim.NewPair(1, cleanLink)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		_, err = sctp.ClientContext(ctx, sctp.WithNetConn(conn))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		synctest.Wait()
		_, err = conn.Write([]byte{1})
		require.ErrorIs(t, err, net.ErrClosed)

		conn, _ = netsim.NewPair(1, cleanLink)
		_, err = sctp.ClientContext(ctx, sctp.WithNetConn(conn))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = conn.Write([]byte{1})
		require.NoError(t, err, "a context that had already ended leaves the conn alone")
	})
}

func TestWhatArrivedIsReadBeforeTheError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		writeMany(t, openStream(t, p.a, 1), 3, 2000)
		time.Sleep(time.Second)
		p.a.Abort("gone \x1b[31m")
		<-p.b.Done()
		s, err := p.b.AcceptStream()
		require.NoError(t, err)
		readMany(t, s, 3, 2000)
		_, err = s.Read(nil)
		require.ErrorIs(t, err, sctp.ErrUserInitiatedAbort)
		require.NotErrorIs(t, err, io.EOF)
		require.EqualError(t, err, `sctp: association aborted by the peer: user-initiated abort: "gone \x1b[31m"`)
		require.Equal(t, sctp.StreamStateClosed, s.State())
		require.NoError(t, s.Close())
	})
}

// faultyConn lets a test replace what a conn's calls do.
type faultyConn struct {
	net.Conn
	beforeRead, beforeWrite atomic.Pointer[func() error]
}

func (c *faultyConn) Read(b []byte) (int, error) {
	if fault := c.beforeRead.Load(); fault != nil {
		if err := (*fault)(); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(b)
}

func (c *faultyConn) Write(b []byte) (int, error) {
	if fault := c.beforeWrite.Load(); fault != nil {
		if err := (*fault)(); err != nil {
			return 0, err
		}
	}
	return c.Conn.Write(b)
}

// newFaultyPair puts a faultyConn under the first association.
func newFaultyPair(t *testing.T, options ...sctp.ClientOption) (a, b *sctp.Association, conn *faultyConn) {
	t.Helper()
	near, far := netsim.NewPair(1, cleanLink)
	conn = &faultyConn{Conn: near}
	var server sync.WaitGroup
	server.Go(func() { b, _ = sctp.Server(sctp.Config{NetConn: far, MTU: 20_000}) })
	a, err := sctp.ClientWithOptions(append(options, sctp.WithNetConn(conn))...)
	require.NoError(t, err)
	server.Wait()
	t.Cleanup(func() { _ = errors.Join(a.Close(), b.Close()) })
	return a, b, conn
}

func TestAConnThatIsStuckHoldsUpNeitherReadsNorClose(t *testing.T) {
	for name, end := range map[string]func(*sctp.Association){
		"Close":   func(a *sctp.Association) { _ = a.Close() },
		"Abort":   func(a *sctp.Association) { a.Abort("") },
		"nothing": func(a *sctp.Association) { <-a.Done() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, b, conn := newFaultyPair(t)
				stuck := func() error { <-t.Context().Done(); return net.ErrClosed }
				conn.beforeWrite.Store(&stuck)
				s := openStream(t, a, 1)
				writeMany(t, s, 1, 10)
				writeMany(t, openStream(t, b, 1), 3, 10)
				readMany(t, s, 3, 10)
				conn.beforeRead.Store(&stuck)

				began := time.Now()
				if end(a); name == "nothing" {
					require.ErrorIs(t, a.Err(), sctp.ErrPeerUnreachable)
					require.Less(t, time.Since(began), 3*time.Minute)
				} else {
					require.LessOrEqual(t, time.Since(began), time.Second)
				}
			})
		})
	}
}

func TestErrorsThatOnlyMeanLossDoNotEndTheAssociation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, conn := newFaultyPair(t)
		healAt := time.Now().Add(2 * time.Second)
		refused := func() error {
			if time.Now().After(healAt) {
				return nil
			}
			return &net.OpError{Op: "read", Err: syscall.ECONNREFUSED}
		}
		conn.beforeRead.Store(&refused)
		conn.beforeWrite.Store(&refused)
		writeMany(t, openStream(t, b, 1), 5, 1000)
		writeMany(t, openStream(t, a, 1), 5, 1000)
		readMany(t, openStream(t, a, 1), 5, 1000)
		readMany(t, openStream(t, b, 1), 5, 1000)
	})
}

func TestAFailedWriteIsALostPacketWhateverItsError(t *testing.T) {
	for _, failure := range []error{io.ErrClosedPipe, syscall.EINVAL, io.EOF, net.ErrClosed, os.ErrDeadlineExceeded, errors.New("new")} {
		synctest.Test(t, func(t *testing.T) {
			a, b, conn := newFaultyPair(t)
			var writes atomic.Int32
			fail := func() error { writes.Add(1); return failure }
			conn.beforeWrite.Store(&fail)
			writeMany(t, openStream(t, a, 1), 100, 1000)
			time.Sleep(time.Minute)
			require.Less(t, writes.Load(), int32(100), "only the timers try again")
			conn.beforeWrite.Store(nil)
			readMany(t, openStream(t, b, 1), 100, 1000)

			conn.beforeWrite.Store(&fail)
			writeMany(t, openStream(t, a, 1), 1, 1000)
			<-a.Done()
			require.ErrorIs(t, a.Err(), sctp.ErrPeerUnreachable)
			require.ErrorContains(t, a.Err(), failure.Error())
			require.NotErrorIs(t, a.Err(), io.EOF, "which would pass for the end of the data")
		})
	}
}

// lockedConn's Close waits for its Write, which waits for a deadline unless it ignores them.
type lockedConn struct {
	net.Conn
	stuck            atomic.Bool
	ignoresDeadlines bool
	turn, unstuck    chan struct{}
}

func (c *lockedConn) Write(b []byte) (int, error) {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	if c.stuck.Load() {
		<-c.unstuck
	}
	return c.Conn.Write(b)
}

func (c *lockedConn) SetWriteDeadline(time.Time) error {
	if !c.ignoresDeadlines {
		close(c.unstuck)
	}
	return nil
}

func (c *lockedConn) Close() error {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	return c.Conn.Close()
}

func TestCloseInterruptsAStuckWriteOrSaysThatItCouldNot(t *testing.T) {
	for _, ignoresDeadlines := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			near, far := netsim.NewPair(1, cleanLink)
			defer far.Close()
			conn := &lockedConn{Conn: near, ignoresDeadlines: ignoresDeadlines, turn: make(chan struct{}, 1), unstuck: make(chan struct{})}
			go func() { _, _ = sctp.Server(sctp.Config{NetConn: far}) }()
			a, err := sctp.Client(sctp.Config{NetConn: conn})
			require.NoError(t, err)
			conn.stuck.Store(true)
			writeMany(t, openStream(t, a, 1), 1, 10)
			synctest.Wait()

			if err = a.Close(); ignoresDeadlines {
				requireTimeout(t, err)
				close(conn.unstuck)
				synctest.Wait()
			} else {
				require.NoError(t, err)
			}
			_, err = near.Write([]byte{1})
			require.ErrorIs(t, err, net.ErrClosed)
		})
	}
}

func TestAConnsEOFDoesNotPassForTheEndOfAStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, conn := newFaultyPair(t)
		synctest.Wait()
		eof := func() error { return io.EOF }
		conn.beforeRead.Store(&eof)
		s := openStream(t, a, 1)
		writeMany(t, openStream(t, b, 1), 1, 10)
		messages, err := readToEOF(s)
		require.Len(t, messages, 1)
		require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	})
}

func TestTheReadBufferGrowsForAPeerWithLargerPackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, _ := newFaultyPair(t)
		writeMany(t, openStream(t, b, 1), 10, 60_000)
		readMany(t, openStream(t, a, 1), 10, 60_000)
	})
}
