package sctp

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFewWaitingMessagesDoNotKeepManyBlocks(t *testing.T) {
	var arena messageArena
	var waiting []*message
	backlog := arenaBacklog
	for i := range 100_000 {
		m := arena.copyOf(bytes.Repeat([]byte{byte(i / 50)}, 500), backlog)
		if i%50 != 0 {
			arena.release(m)
			continue
		}
		waiting, backlog = append(waiting, m), backlog+len(m.Data)
		require.LessOrEqual(t, arena.blocks*blockBytes, 2*backlog+blockBytes)
	}
	require.NotZero(t, arena.blocks)
	for i, m := range waiting {
		require.Equal(t, bytes.Repeat([]byte{byte(i)}, 500), m.Data)
		arena.release(m)
	}
	require.Equal(t, messageArena{}, arena)
}
