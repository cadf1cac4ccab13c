package sctp

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEitherRoleCarriesMessagesAfterTheHandshake(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		for _, s := range []*script{newScript(t, format).connect(), newScript(t, format).serve()} {
			s.write(s.open(1), "out")
			require.EqualValues(t, ourTSN, s.expectMessage(1, 0, "out").tsn)
			require.Equal(t, peerTag, s.last.tag)
			s.send(s.data(peerTSN, 2, 0, "in"))
			require.EqualValues(t, peerTSN, s.expectSack().cumulative)
			require.Equal(t, []string{"in"}, s.read(s.accepted()))
		}
		for _, d := range []*duo{joined(t, format), newDuo(t, format).snap()} {
			d.a.write(d.a.open(1), "across")
			d.run(duoDelay)
			require.Equal(t, []string{"across"}, d.b.read(d.b.accepted()))
		}
	})
}
