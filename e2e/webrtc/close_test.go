package webrtc

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
	"github.com/sctp/sctp/internal/netsim"
)

func (s *scene) openMany(n int) []pair {
	s.Helper()
	pairs := make([]pair, n)
	for i := range pairs {
		pairs[i] = s.openGreeted(rig.Options{Label: strconv.Itoa(i)})
	}
	return pairs
}

func TestBrowserClose(t *testing.T) {
	plan{together: true}.fromEachSide(t, func(s *scene) {
		s.finish(s.open(rig.Options{Label: "never used"}))
		s.finish(s.openGreeted(rig.Options{Label: "closed by its opener"}), rig.Binary(20, 100)...)
		p := s.openGreeted(rig.Options{Label: "closed by its acceptor"})
		s.finish(pair{p.far, p.near}, rig.Binary(20, 100)...)
	})
}

// The reset must wait for the browser: Firefox ignores one that comes before its DCEP ACK, and
// Chromium drops the messages unless its page has taken the channel over. No packet says when that
// is, so a starved Chromium may still lose a round.
func TestBrowserCloseWithoutWaitingForOpen(t *testing.T) {
	const rounds = 20
	plan{together: true}.run(t, func(s *scene) {
		whole := 0
		for n := range rounds {
			near, err := s.near.Open(s.ctx, rig.Options{Label: "hasty"})
			require.NoError(s, err)
			require.NoError(s, near.SendAndClose(s.ctx, rig.Round(n)...))
			far, err := s.far.Accept(s.ctx)
			require.NoError(s, err)
			if received := s.drain(far); len(received) > 0 || s.setup.flavor.Browser() == "firefox" {
				require.Equal(s, rig.Digests(rig.Round(n)...), received)
				whole++
			}
			s.drain(near)
		}
		s.Logf("%d of %d rounds delivered", whole, rounds)
		require.Positive(s, whole)
	})
}

func TestBrowserCloseFromBothAtOnce(t *testing.T) {
	plan{together: true}.fromEachSide(t, func(s *scene) {
		var id *uint16
		for range 5 {
			p := s.openGreeted(rig.Options{Label: "both", ID: id})
			id = p.near.Options().ID
			s.impair(netsim.Profile{Delay: 100 * time.Millisecond}) // so that the two requests cross
			require.NoError(s, p.near.SendAndClose(s.ctx))
			require.NoError(s, p.far.SendAndClose(s.ctx))
			require.Empty(s, s.drain(p.near))
			require.Empty(s, s.drain(p.far))
			s.impair(netsim.Profile{})
		}
		s.checkAlive()
	})
}

func TestBrowserCloseAfterLargeSend(t *testing.T) {
	messages := rig.Binary(32, rig.MaxMessageSize)
	plan{}.fromEachSide(t, func(s *scene) {
		s.finish(s.openGreeted(rig.Options{Label: "large"}), messages...)
	})
}

func TestBrowserClose500Together(t *testing.T) {
	plan{}.fromEachSide(t, func(s *scene) {
		pairs := s.openMany(500)
		var channels []rig.Channel
		for i, p := range pairs {
			require.NoError(s, p.near.Send(s.ctx, rig.Round(i)[0]))
			channels = append(channels, p.near)
		}
		require.NoError(s, s.near.CloseAll(s.ctx, channels))
		for i, p := range pairs {
			require.Equal(s, rig.Digests(rig.Round(i)[0]), s.drain(p.far), "channel %d", i)
			require.Empty(s, s.drain(p.near))
		}
		s.checkAlive()
	})
}

func TestBrowserCloseConnection(t *testing.T) {
	plan{together: true}.fromEachSide(t, func(s *scene) {
		pairs := s.openMany(10)
		require.NoError(s, s.near.Close(s.ctx))
		for _, p := range pairs {
			require.Empty(s, s.drain(p.far))
		}
	})
}

func TestBrowserReuse(t *testing.T) {
	plan{together: true}.fromEachSide(t, func(s *scene) { s.churn(1000) })
}

func TestBrowserReuseUnderLoss(t *testing.T) {
	plan{together: true}.fromEachSide(t, func(s *scene) {
		s.impair(netsim.Profile{Delay: time.Millisecond, Loss: 0.05, Reorder: 0.1, ReorderDelay: 10 * time.Millisecond})
		if s.setup.flavor == rig.FirefoxUsrsctp {
			s.churn(50) // it takes a second or more to repair each loss
		} else {
			s.churn(200)
		}
		for _, link := range []*netsim.Link{s.forward, s.back} {
			require.Positive(s, link.Stats().Lost)
			require.Positive(s, link.Stats().Reordered)
		}
	})
}

// churn has the near end open, send, close and reuse, and checks each round at the far end.
func (s *scene) churn(rounds int) {
	s.Helper()
	var ids []uint16
	finished := make(chan error, 1)
	go func() {
		var err error
		ids, err = s.near.Churn(s.ctx, rounds)
		finished <- err
	}()
	for n := range rounds {
		round := fmt.Sprint("round ", n)
		channel, err := s.far.Accept(s.ctx)
		require.NoError(s, err, round)
		require.Equal(s, strconv.Itoa(n), channel.Options().Label)
		received, err := channel.Drain(s.ctx)
		require.NoError(s, err, round)
		require.Equal(s, rig.Digests(rig.Round(n)...), received, round)
	}
	require.NoError(s, <-finished)
	assert.Len(s, slices.Compact(ids), 1, "the id was not reused at once")
	s.checkAlive()
}

// The browser must have our answer to its reset before it sees the id in use again.
func TestBrowserReuseBehindALostAnswer(t *testing.T) {
	plan{together: true, directOnly: true}.run(t, func(s *scene) {
		p := s.openGreeted(rig.Options{Label: "old"})
		s.connection.Lose(isReconfigResponseWithoutData)
		require.NoError(s, p.near.SendAndClose(s.ctx))
		s.drain(p.near)
		for s.connection.Lose(isReconfigResponseWithoutData) == 0 {
			require.NoError(s, s.ctx.Err())
			time.Sleep(time.Millisecond)
		}

		reused := s.openGreeted(rig.Options{Label: "new", ID: p.near.Options().ID})
		require.Empty(s, s.drain(p.far))
		s.connection.Lose(nil)
		s.finish(reused)
	})
}

func isReconfigResponseWithoutData(packet []byte) bool {
	const data, iData, reconfig, response = 0, 64, 130, 16
	found := false
	for chunks := packet[12:]; len(chunks) > 0; chunks = chunks[(binary.BigEndian.Uint16(chunks[2:])+3)&^3:] {
		if chunks[0] == data || chunks[0] == iData {
			return false
		}
		found = found || (chunks[0] == reconfig && chunks[5] == response)
	}
	return found
}
