package apitest

import (
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// echoRound opens an id, sends, closes, and reads the echo to its end.
func echoRound(t *testing.T, a *sctp.Association, id uint16, random *rand.Rand) bool {
	t.Helper()
	s, err := a.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	if !assert.NoError(t, err) {
		return false
	}
	_ = s.SetReadDeadline(time.Now().Add(2 * time.Minute))
	var sent [][]byte
	for range 1 + random.IntN(4) {
		sent = append(sent, randomBytes(random, 1+random.IntN(1<<random.IntN(13))))
		_, err = s.Write(sent[len(sent)-1])
		assert.NoError(t, err)
	}
	assert.NoError(t, s.Close())
	echoed, err := readToEOF(s)
	return assert.NoError(t, err, "id %d", id) && assert.Equal(t, sent, echoed, "id %d", id)
}

func TestChurnOn32IDsCompletesEveryRoundOnANastyLink(t *testing.T) {
	inBothFormats(t, 5, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, nastyLink, format)
		go echoStreams(p.b)
		var rounds sync.WaitGroup
		for id := range uint16(32) {
			rounds.Go(func() {
				random := rand.New(rand.NewPCG(seed, uint64(id)))
				for range 20 {
					if !echoRound(t, p.a, id, random) {
						return
					}
				}
			})
		}
		rounds.Wait()
		require.NoError(t, p.a.Shutdown(t.Context()))
	})
}
