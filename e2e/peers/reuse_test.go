package peers

import (
	"time"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
)

const (
	reuseRounds = 5
	// releaseTime is for a peer to act on the last packet of a close.
	releaseTime = 300 * time.Millisecond
	// repeatTime is longer than any stack waits before it first repeats a reset.
	repeatTime = 4 * time.Second
)

func negotiated(id uint16) protocol.Options {
	return protocol.Options{Ordered: true, Negotiated: true, ID: &id}
}

// awaitRelease waits until the id of a closed channel is free. Every peer reports a close before that.
func awaitRelease(s *scene) {
	quiet := time.Now()
	s.await("the peer to be done with its resets", func() bool {
		if !wire.DoneWithResets(s.Link.Packets(), wire.Remote, s.peer.takesImpliedAnswer) {
			quiet = time.Now()
		}
		return time.Since(quiet) > releaseTime
	})
}

func reuse(s *scene, actor *rig.End, options protocol.Options) {
	for _, label := range numbered("round", reuseRounds) {
		s.open(actor, options, label)
		id := s.other(actor).Channel(label).ID
		if options.ID != nil && id != *options.ID {
			s.fail("%q has id %d, not %d", label, id, *options.ID)
		}
		options.ID = &id
		s.exchange(label)
		actor.Close(label)
		s.awaitClosed(label)
		awaitRelease(s)
	}
}

func reuseInBand(s *scene, actor, _ *rig.End) { reuse(s, actor, ordered) }

func reuseNegotiated(s *scene, actor, _ *rig.End) { reuse(s, actor, negotiated(7)) }

// The peer has performed our reset and has its own answered, so it reopens the channel. We have not
// heard its answer, and a repeat of our request can close the new channel.
func reuseBehindLostAnswer(s *scene, closer, peer *rig.End) {
	s.open(closer, negotiated(7), "old")
	s.exchange("old")
	// However soon we repeat the request, no answer gets through before the peer has reopened.
	s.Link.Drop(answering(peer))
	closer.Close("old")
	s.await("the peer's close", func() bool { return peer.Channel("old").Closed })
	awaitRelease(s)
	s.requireDropped()

	peer.Open(negotiated(7), "new")
	s.await("the peer to reopen", func() bool { return peer.Channel("new").Opened })
	s.Link.Drop(nil)
	if s.happens(repeatTime, func() bool { return peer.Channel("new").Closed }) {
		s.concede(peer, performsRepeatedReset)
		s.exchange(rig.Standing)
		return
	}
	s.awaitClosed("old")
	closer.Open(negotiated(7), "new")
	s.exchange("new")
}
