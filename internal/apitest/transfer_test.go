package apitest

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

func TestMessagesOfEverySizeArriveWholeAndInOrder(t *testing.T) {
	for name, link := range map[string]netsim.Profile{"clean": cleanLink, "nasty": nastyLink} {
		t.Run(name, func(t *testing.T) {
			inBothFormats(t, 2, func(t *testing.T, seed uint64, format sctp.ClientOption) {
				p := newPair(t, seed, link, format)
				random := rand.New(rand.NewPCG(seed, 0))
				sender := openStream(t, p.a, 1)
				var sent [][]byte
				for range 400 {
					sent = append(sent, randomBytes(random, 1+random.IntN(1<<random.IntN(17))))
					_, err := sender.Write(sent[len(sent)-1])
					require.NoError(t, err)
				}
				require.NoError(t, sender.Close())

				received, err := readToEOF(openStream(t, p.b, 1))
				require.NoError(t, err)
				require.Equal(t, sent, received)
				require.NoError(t, p.b.Shutdown(t.Context()))
				require.Zero(t, p.a.BufferedAmount())
			})
		})
	}
}
