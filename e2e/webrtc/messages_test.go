package webrtc

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
	"github.com/sctp/sctp/internal/netsim"
)

func TestBrowserMessages(t *testing.T) {
	messages := []rig.Message{
		rig.Text("plain"), rig.Text("żółć, 水, 🦀"), rig.Text(""), {Size: 0}, {Size: 1}, {Size: 1201},
		{Size: rig.MaxMessageSize}, rig.Text(strings.Repeat("ü", rig.MaxMessageSize/2)), rig.Text("last"),
	}
	plan{together: true}.fromEachSide(t, func(s *scene) {
		for _, options := range []rig.Options{
			{Label: "in band ✓", Protocol: "chat"},
			{Label: "pre-negotiated", Negotiated: true, ID: ptr(100)},
			{Label: "pre-negotiated again", Negotiated: true, ID: ptr(100)},
		} {
			p := s.open(options)
			for burst := range slices.Chunk(messages, burstSize(s.setup, len(messages))) {
				s.transfer(p.near, p.far, burst...)
				s.transfer(p.far, p.near, burst...)
			}
			s.finish(p)
		}
	})
}

// Firefox's usrsctp can deliver a small message ahead of a large one that it has all of.
func burstSize(s setup, all int) int {
	if s.flavor == rig.FirefoxUsrsctp {
		return 1
	}
	return all
}

func TestBrowser50MB(t *testing.T) {
	const size = 64 << 10
	messages := rig.Binary(50<<20/size, size)
	plan{}.fromEachSide(t, func(s *scene) {
		p := s.open(rig.Options{Label: "bulk"})
		s.transfer(p.near, p.far, messages...)
		s.finish(p)
	})
}

// Large messages on several channels at once are what I-DATA interleaves.
func TestBrowserChannelsShareThePath(t *testing.T) {
	plan{}.fromEachSide(t, func(s *scene) {
		messages := rig.Binary(2, rig.MaxMessageSize)
		if s.fromBrowser && s.setup.flavor == rig.FirefoxUsrsctp {
			messages = rig.Binary(2, 16<<10) // it stops for good if several channels overfill its send buffer
		}
		pairs := s.openMany(8)
		for _, p := range pairs {
			require.NoError(s, p.near.SendAndClose(s.ctx, messages...))
		}
		for _, p := range pairs {
			require.Equal(s, rig.Digests(messages...), s.drain(p.far))
		}
	})
}

// Each kind of channel loses packets, and is closed behind whatever it has given up.
func TestBrowserUnorderedAndPartlyReliable(t *testing.T) {
	const lifetime = 100 // ms; less than the round trip, so that no retransmission is in time
	messages := rig.Binary(12, 2000)
	sent := rig.Digests(messages...)

	plan{together: true}.fromEachSide(t, func(s *scene) {
		for _, options := range []rig.Options{
			{Label: "unordered", Unordered: true},
			{Label: "once", MaxRetransmits: ptr(0)},
			{Label: "once, unordered", MaxRetransmits: ptr(0), Unordered: true},
			{Label: "timed", MaxPacketLifeTime: ptr(lifetime)},
			{Label: "timed, unordered", MaxPacketLifeTime: ptr(lifetime), Unordered: true},
		} {
			p := s.open(options)
			s.awaitAcknowledgment(p)
			s.impair(netsim.Profile{Delay: lifetime * time.Millisecond})
			s.forward.SetFilter(dropFirstFullPacket())
			require.NoError(s, p.near.SendAndClose(s.ctx, messages...))
			received := s.drain(p.far)
			s.drain(p.near)
			s.forward.SetFilter(nil)
			s.impair(netsim.Profile{})

			order := make([]int, len(received))
			for i, digest := range received {
				order[i] = slices.Index(sent, digest)
			}
			sorted := slices.Compact(slices.Sorted(slices.Values(order)))
			require.NotContains(s, order, -1, "%s: a message is damaged", options.Label)
			require.Len(s, sorted, len(order), "%s: a message came twice", options.Label)
			if !options.Unordered {
				require.IsIncreasing(s, order, options.Label)
			}
			switch {
			case options.MaxRetransmits != nil:
				require.NotEmpty(s, order, options.Label)
				require.NotContains(s, order, 0, "%s: the lost message was sent again", options.Label)
			case options.MaxPacketLifeTime == nil:
				require.Len(s, order, len(sent), options.Label)
				require.NotEqual(s, sorted, order, "later messages waited for the lost one")
			case !s.fromBrowser: // dcSCTP may retransmit a message after its time
				require.NotContains(s, order, 0, "%s: the lost message was sent again", options.Label)
			}
		}
		s.checkAlive()
	})
}

// awaitAcknowledgment waits for a message behind the DCEP ACK, before which a channel is ordered
// and reliable. It repeats the message, which this kind of channel may give up.
func (s *scene) awaitAcknowledgment(p pair) {
	s.Helper()
	for arrived := false; !arrived; {
		require.NoError(s, p.far.Send(s.ctx, rig.Text("acknowledged")))
		ctx, cancel := context.WithTimeout(s.ctx, time.Second)
		_, err := p.near.Receive(ctx, 1)
		cancel()
		if arrived = err == nil; !arrived {
			require.ErrorIs(s, err, context.DeadlineExceeded)
			require.NoError(s, s.ctx.Err())
		}
	}
}

func dropFirstFullPacket() netsim.Filter {
	var seen atomic.Int32
	return func(packet []byte) bool { return len(packet) < 1100 || seen.Add(1) > 1 }
}
