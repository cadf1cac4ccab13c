package apitest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/testhook"
)

var (
	cleanLink = netsim.Profile{Rate: 50 * netsim.Mbps, Delay: 15 * time.Millisecond, Queue: 50 * time.Millisecond}
	nastyLink = netsim.Profile{
		Rate: 50 * netsim.Mbps, Delay: 15 * time.Millisecond, Queue: 50 * time.Millisecond, Loss: 0.15,
		Reorder: 0.1, ReorderDelay: 40 * time.Millisecond, Duplicate: 0.05, DuplicateDelay: 500 * time.Millisecond,
	}
)

// pair is two associations on a simulated link. Both start as clients, as in WebRTC.
type pair struct {
	a, b         *sctp.Association
	connA, connB *netsim.Conn
}

func newPair(t *testing.T, seed uint64, link netsim.Profile, options ...sctp.ClientOption) *pair {
	t.Helper()
	p := new(pair)
	p.connA, p.connB = netsim.NewPair(seed, link)
	start := func(conn *netsim.Conn, seed uint64) (*sctp.Association, error) {
		return sctp.ClientWithOptions(append([]sctp.ClientOption{
			sctp.WithNetConn(conn), sctp.WithLoggerFactory(&testhook.Hooks{Seed: seed}),
		}, options...)...)
	}
	started := make(chan error)
	go func() {
		var err error
		p.b, err = start(p.connB, 2*seed+1)
		started <- err
	}()
	var err error
	p.a, err = start(p.connA, 2*seed+2)
	require.NoError(t, errors.Join(err, <-started))
	t.Cleanup(func() {
		_ = p.a.Close()
		_ = p.b.Close()
	})
	return p
}

// inBothFormats runs a test in virtual time, with DATA and with I-DATA, on so many seeds.
func inBothFormats(t *testing.T, seeds uint64, test func(t *testing.T, seed uint64, format sctp.ClientOption)) {
	t.Helper()
	for name, interleaving := range map[string]bool{"DATA": false, "I-DATA": true} {
		for seed := uint64(1); seed <= seeds; seed++ {
			t.Run(fmt.Sprintf("%s/seed=%d", name, seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { test(t, seed, sctp.WithEnableInterleaving(interleaving)) })
			})
		}
	}
}

func openStream(t *testing.T, a *sctp.Association, id uint16) *sctp.Stream {
	t.Helper()
	s, err := a.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	require.NoError(t, err)
	return s
}

func randomBytes(random *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

// readToEOF returns a stream's messages, and the error after them unless that is io.EOF.
func readToEOF(s *sctp.Stream) ([][]byte, error) {
	var messages [][]byte
	for {
		size, err := s.Read(nil)
		if errors.Is(err, io.EOF) {
			return messages, nil
		}
		if !errors.Is(err, io.ErrShortBuffer) {
			return messages, err
		}
		message := make([]byte, size)
		if _, err = s.Read(message); err != nil {
			return messages, err
		}
		messages = append(messages, message)
	}
}

// echoStreams sends back what each accepted stream brings, and closes it after the peer has.
func echoStreams(a *sctp.Association) {
	for {
		s, err := a.AcceptStream()
		if err != nil {
			return
		}
		go func() {
			messages, _ := readToEOF(s)
			for _, message := range messages {
				_, _ = s.Write(message)
			}
			_ = s.Close()
		}()
	}
}

// patience is how long a test waits, in virtual time, before it takes a call to hang.
const patience = 10 * time.Minute

func patientContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func acceptStream(t *testing.T, a *sctp.Association) *sctp.Stream {
	t.Helper()
	defer time.AfterFunc(patience, func() { a.Abort("nothing to accept") }).Stop()
	s, err := a.AcceptStream()
	require.NoError(t, err)
	return s
}
