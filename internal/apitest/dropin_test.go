package apitest

import (
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/compat"
	"github.com/sctp/sctp/internal/netsim"
)

func newDropInPair(t *testing.T, options ...sctp.ClientOption) *pair {
	t.Helper()
	return newPair(t, 1, cleanLink, append([]sctp.ClientOption{compat.Option()}, options...)...)
}

func TestWithoutAPeerTimeoutAnyOutageIsSurvived(t *testing.T) {
	for name, option := range map[string]sctp.ClientOption{"the drop-in": compat.Option(), "the option": sctp.WithPeerTimeout(0)} {
		for doing, act := range map[string]func(*testing.T, *sctp.Association){
			"idle":    func(*testing.T, *sctp.Association) {},
			"sending": func(t *testing.T, a *sctp.Association) { writeMany(t, openStream(t, a, 2), 100, 1000) },
			"closing": func(t *testing.T, a *sctp.Association) { require.NoError(t, openStream(t, a, 2).Close()) },
		} {
			t.Run(name+"/"+doing, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := newPair(t, 1, cleanLink, option)
					p.cutLink(true)
					act(t, p.a)
					time.Sleep(3 * time.Hour)
					p.cutLink(false)
					back := time.Now()
					writeMany(t, openStream(t, p.a, 1), 1, 10)
					readMany(t, openStream(t, p.b, 1), 1, 10)
					require.Less(t, time.Since(back), 5*time.Second)
					require.NoError(t, openStream(t, p.a, 1).CloseContext(t.Context()))
				})
			})
		}
	}
}

func TestThePeerTimeoutCanBeSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink, sctp.WithPeerTimeout(20*time.Second))
		p.cutLink(true)
		began := time.Now()
		writeMany(t, openStream(t, p.a, 1), 1, 10)
		<-p.a.Done()
		require.ErrorIs(t, p.a.Err(), sctp.ErrPeerUnreachable)
		require.InDelta(t, 22, time.Since(began).Seconds(), 2)
	})
}

func TestAFailedHandshakeLeavesTheDropInsConnOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := netsim.NewPair(1, cleanLink)
		defer conn.Close()
		began := time.Now()
		_, err := sctp.ClientWithOptions(compat.Option(), sctp.WithNetConn(conn))
		require.ErrorIs(t, err, compat.ErrNoInitAck)
		require.NotErrorIs(t, err, compat.ErrNoCookieAck)
		require.GreaterOrEqual(t, time.Since(began), 243*time.Second, "pion/sctp tries for so long")
		time.Sleep(time.Minute)
		_, err = conn.Write([]byte{1})
		require.NoError(t, err)
	})
}

func TestTheDropInsErrorsAfterThePeersAbort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newDropInPair(t)
		open, closedBefore, closedAfter := openStream(t, p.b, 1), openStream(t, p.b, 2), openStream(t, p.b, 3)
		require.NoError(t, closedBefore.Close())
		p.a.Abort("Close called\n")
		_, err := open.Read(nil)
		require.ErrorIs(t, err, compat.ErrAborted)
		require.ErrorIs(t, err, sctp.ErrUserInitiatedAbort)
		require.ErrorAs(t, err, new(*sctp.AbortError))
		require.ErrorContains(t, err, `(User Initiated Abort: Close called\n)`)
		for _, other := range []error{compat.ErrLateWrite, compat.ErrLateShutdown, compat.ErrEndedInHandshake, io.EOF} {
			require.NotErrorIs(t, err, other)
		}
		require.NotErrorIs(t, p.a.Err(), compat.ErrAborted, "it names only an ABORT that was received")

		require.NoError(t, closedAfter.Close())
		for _, s := range []*sctp.Stream{closedBefore, closedAfter} {
			_, err = s.Write([]byte{1})
			require.Same(t, sctp.ErrStreamClosed, err)
		}
		_, err = open.Write([]byte{1})
		require.ErrorIs(t, err, compat.ErrLateWrite)
		require.ErrorIs(t, p.b.Shutdown(t.Context()), compat.ErrLateShutdown)
		_, err = p.b.AcceptStream()
		require.Same(t, io.EOF, err)
		_, err = p.b.OpenStream(4, 0)
		require.Same(t, sctp.ErrAssociationClosed, err)
	})
}

func TestTheDropInsReadsEndWithEOFWhenEitherEndClosesTheConn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		other := make(chan *sctp.Association)
		go func() {
			b, _ := sctp.ServerWithOptions(compat.Option(), sctp.WithNetConn(far))
			other <- b
		}()
		a, err := sctp.ClientWithOptions(compat.Option(), sctp.WithNetConn(near))
		require.NoError(t, err)
		streams := []*sctp.Stream{openStream(t, a, 1), openStream(t, <-other, 1)}
		require.NoError(t, a.Close())
		for _, s := range streams {
			_, err = s.Read(nil)
			require.Same(t, io.EOF, err)
		}
	})
}

func TestTheDropInTakesTheSettingsThatPionTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newDropInPair(t, sctp.WithRTOMin(5000), sctp.WithRTOMax(400), sctp.Config{MTU: 100, MaxReceiveBufferSize: 1000}, sctp.WithBlockWrite(true))
		require.Equal(t, 400*time.Millisecond, p.a.Stats().RTO)
		s := openStream(t, p.a, 1)
		require.NoError(t, s.SetWriteDeadline(time.Now().Add(-time.Second)))
		writeMany(t, s, 1, 3000) // past its deadline, but it need not wait
		readMany(t, openStream(t, p.b, 1), 1, 3000)
	})
}

func TestTheDropInsWritesNeverWaitForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newDropInPair(t)
		p.cutLink(true)
		s := openStream(t, p.a, 1)
		require.NoError(t, s.SetWriteDeadline(time.Now().Add(time.Second)))
		writeMany(t, s, 1100, 64<<10)
	})
}

// highestFirst is a scheduler that serves the highest stream id first.
type highestFirst struct {
	chunks []compat.Chunk
	popped int
	broken bool
}

func (s *highestFirst) Reset()              { s.chunks = nil }
func (s *highestFirst) Push(c compat.Chunk) { s.chunks = append(s.chunks, c) }

func (s *highestFirst) Peek() compat.Chunk {
	if len(s.chunks) == 0 {
		return nil
	}
	return slices.MaxFunc(s.chunks, func(a, b compat.Chunk) int { return int(a.StreamIdentifier()) - int(b.StreamIdentifier()) })
}

func (s *highestFirst) Pop(c compat.Chunk) error {
	if s.broken {
		return errors.New("broken")
	}
	s.popped += c.UserDataLen()
	s.chunks = slices.DeleteFunc(s.chunks, func(other compat.Chunk) bool { return other == c })
	return nil
}

func TestACustomSchedulerDecidesTheOrderAndCannotStrandData(t *testing.T) {
	for _, broken := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			const size = 60_000
			schedulers := make(chan *highestFirst, 2)
			p := newDropInPair(t, sctp.WithInterleavingOptions(compat.WithScheduler(func() compat.Scheduler {
				s := &highestFirst{broken: broken}
				schedulers <- s
				return s
			})))
			writeMany(t, openStream(t, p.a, 9), 1, size) // which fills the first window
			for _, id := range []uint16{2, 1, 4, 3} {
				writeMany(t, openStream(t, p.a, id), 1, size)
			}
			var order []uint16
			for range 5 {
				s := acceptStream(t, p.b)
				readMany(t, s, 1, size)
				order = append(order, s.StreamIdentifier())
			}
			if synctest.Wait(); !broken {
				require.Equal(t, []uint16{9, 4, 3, 2, 1}, order)
				require.Equal(t, 5*size, (<-schedulers).popped+(<-schedulers).popped)
			}
		})
	}
}

func TestParsesTellsAWellFormedPacket(t *testing.T) {
	header := strings.Repeat("\x00", 12)
	token, err := sctp.GenerateOutOfBandToken()
	require.NoError(t, err)
	require.True(t, compat.Parses(append([]byte(header), token...)))
	require.False(t, compat.Parses(append([]byte(header), token[:len(token)-8]...)))
	for _, kind := range []byte{0, 1, 3, 192, 193} {
		require.False(t, compat.Parses(append([]byte(header), kind, 0, 0, 4)), "a chunk of type %d with no fields", kind)
	}
}
