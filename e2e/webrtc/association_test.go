package webrtc

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
)

// dcSCTP ignores some of these requests, and would then refuse every later close.
func TestBrowserRareRequests(t *testing.T) {
	plan{together: true, directOnly: true}.run(t, func(s *scene) {
		association := s.connection.Association()
		before := s.openGreeted(rig.Options{Label: "open throughout"})
		const idle = 200

		for _, request := range []struct {
			name string
			make func(context.Context) error
		}{
			{"add outgoing streams", func(ctx context.Context) error { return association.AddStreams(ctx, 16, 0) }},
			{"add incoming streams", func(ctx context.Context) error { return association.AddStreams(ctx, 0, 16) }},
			{"reset the association", association.ResetAssociation},
			{"reset incoming", func(ctx context.Context) error { return association.ResetStreams(ctx, sctp.Incoming, idle) }},
		} {
			err := request.make(s.ctx)
			s.Logf("%s: %v", request.name, err)
			require.NoError(s, s.ctx.Err(), request.name)
			if s.setup.flavor != rig.FirefoxUsrsctp {
				require.ErrorIs(s, err, errors.ErrUnsupported, request.name)
			}
			s.checkAlive()
		}

		s.transfer(before.far, before.near, rig.Text("still here"))
		s.finish(pair{before.far, before.near}, rig.Text("closed by the browser"))
	})
}

func TestBrowserGracefulShutdown(t *testing.T) {
	messages := rig.Binary(16, 32<<10)
	plan{together: true, directOnly: true}.run(t, func(s *scene) {
		pairs := s.openMany(3)
		for _, p := range pairs {
			require.NoError(s, p.near.Send(s.ctx, messages...))
		}
		require.NoError(s, s.connection.Association().Shutdown(s.ctx))
		for _, p := range pairs {
			require.Equal(s, rig.Digests(messages...), s.drain(p.far))
			require.Empty(s, s.drain(p.near))
		}
	})
}
