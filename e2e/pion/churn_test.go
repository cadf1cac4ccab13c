package pion

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/wire"
)

const (
	churnIDs    = 8
	churnRounds = 40

	// instant lets pion finish the packet that it is handling: its reader gets io.EOF a moment
	// before OpenStream would give a fresh stream.
	instant = time.Microsecond
)

// trial is a set of conditions under which every round of churn must be whole.
type trial struct {
	link  netsim.Profile
	pause time.Duration // before an id is used again
	// loseReconfig loses requests, answers and our data, and nothing that would hold up pion's data.
	loseReconfig bool
}

var ourTrials = map[string]trial{"clean": {link: clean}, "lossy": {link: lossy}, "troubled": {link: troubled}}

// pion closes its new stream on any copy of our reset of the old one. We send none, but cannot stop
// the network from making one, so a link that duplicates packets needs a pause.
var pionsTrials = map[string]trial{
	"clean":                 {link: clean, pause: instant},
	"lossy":                 {link: lossy, pause: instant},
	"requests lost":         {link: clean, pause: instant, loseReconfig: true},
	"troubled with a pause": {link: troubled, pause: 30 * time.Second},
}

// churn runs rounds on several ids at once.
func (c trial) churn(t *testing.T, p pair, round func(id uint16, messages []string) error) {
	t.Helper()
	if c.loseReconfig {
		p.toPion.drop(sometimes(1, func(p packet) bool { return !p.has(wire.ChunkSack) }))
		p.fromPion.drop(sometimes(2, isReconfig))
	}
	var wg sync.WaitGroup
	for id := range uint16(churnIDs) {
		wg.Go(func() {
			for i := range churnRounds {
				messages := numbered(fmt.Sprint("round ", i, " on ", id), 1+i%4, 30, smallMessage, 200)
				if !assert.NoError(t, round(id, messages), "round %d", i) {
					return
				}
				time.Sleep(c.pause)
			}
		})
	}
	wg.Wait()
}

// sometimes matches a tenth of the packets that match does.
func sometimes(seed uint64, match func(packet) bool) func(packet) bool {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(p packet) bool { return match(p) && random.IntN(10) == 0 }
}

func runTrials(t *testing.T, trials map[string]trial, test func(t *testing.T, c trial, p pair)) {
	t.Helper()
	for name, c := range trials {
		t.Run(name, func(t *testing.T) {
			setup{link: c.link}.withBothChunks(t, func(t *testing.T, p pair) { test(t, c, p) })
		})
	}
}

func TestWeReuseStreams(t *testing.T) {
	runTrials(t, ourTrials, func(t *testing.T, c trial, p pair) {
		go serveEcho(p.theirs)
		c.churn(t, p, func(id uint16, messages []string) error { return roundTrip(p.ours, id, messages) })
	})
}

func TestPionReusesStreams(t *testing.T) {
	runTrials(t, pionsTrials, func(t *testing.T, c trial, p pair) {
		go serveEcho(p.ours)
		c.churn(t, p, func(id uint16, messages []string) error { return roundTrip(p.theirs, id, messages) })
	})
}
