package webrtc

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
	"github.com/sctp/sctp/internal/netsim"
)

// scene is one connection in one test. The near end takes the initiative.
type scene struct {
	*testing.T
	ctx        context.Context
	setup      setup
	connection *rig.Connection

	near, far     rig.End
	forward, back *netsim.Link // from the near end, and to it
	fromBrowser   bool
}

// pair is the two ends of a channel.
type pair struct{ near, far rig.Channel }

func ptr(n uint16) *uint16 { return &n }

// open opens a channel at the near end, and checks that the far end gets the same one.
func (s *scene) open(options rig.Options) pair {
	s.Helper()
	var near, far rig.Channel
	var nearErr, farErr error
	var opening sync.WaitGroup // Firefox's open event waits for the far end to accept
	opening.Go(func() { near, nearErr = s.near.Open(s.ctx, options) })
	if options.Negotiated {
		far, farErr = s.far.Open(s.ctx, options)
	} else {
		far, farErr = s.far.Accept(s.ctx)
	}
	opening.Wait()
	require.NoError(s, errors.Join(nearErr, farErr))
	options.ID = near.Options().ID
	require.Equal(s, options, far.Options())
	return pair{near, far}
}

func (s *scene) transfer(from, to rig.Channel, messages ...rig.Message) {
	s.Helper()
	require.NoError(s, from.Send(s.ctx, messages...))
	received, err := to.Receive(s.ctx, len(messages))
	require.NoError(s, err)
	require.Equal(s, rig.Digests(messages...), received)
}

// openGreeted also passes a message each way, so that both ends have finished opening the channel.
// The opener speaks first: Chromium may drop what its page sends on a channel that has just arrived.
func (s *scene) openGreeted(options rig.Options) pair {
	s.Helper()
	p := s.open(options)
	s.transfer(p.near, p.far, rig.Text("hello"))
	reply := rig.Text("hello to you")
	err := p.far.Send(s.ctx, reply)
	if err != nil && !s.fromBrowser && strings.Contains(err.Error(), rig.StuckConnecting) {
		// The hello arrived, so this is the page's fault alone. The channel must still close.
		s.Log("replacing a channel:", err)
		s.finish(p)
		return s.openGreeted(options)
	}
	require.NoError(s, err)
	received, err := p.near.Receive(s.ctx, 1)
	require.NoError(s, err)
	require.Equal(s, rig.Digests(reply), received)
	return p
}

func (s *scene) drain(channel rig.Channel) []rig.Digest {
	s.Helper()
	received, err := channel.Drain(s.ctx)
	require.NoError(s, err)
	return received
}

// finish sends the messages and closes, and checks that they all come before the close event.
func (s *scene) finish(p pair, messages ...rig.Message) {
	s.Helper()
	require.NoError(s, p.near.SendAndClose(s.ctx, messages...))
	require.Equal(s, rig.Digests(messages...), s.drain(p.far))
	require.Empty(s, s.drain(p.near))
}

// checkAlive takes a new channel through its whole life.
func (s *scene) checkAlive() {
	s.Helper()
	s.finish(s.openGreeted(rig.Options{Label: "afterwards"}), rig.Text("goodbye"))
}

func (s *scene) impair(profile netsim.Profile) {
	s.forward.Set(profile)
	s.back.Set(profile)
}
