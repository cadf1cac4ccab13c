package congestion

import "time"

// In packets.
const (
	backgroundHalfLife = 1000
	// backgroundDoubt are taken to have arrived, so that little or old evidence counts for little.
	backgroundDoubt = 50
)

// background is the loss that the path has when there is no queue. Counts are in packets.
type background struct {
	lost, sent float64
	age        float64
	minRTT     time.Duration // when learning began
}

func (g *background) share() float64 { return min(g.lost/(g.sent+backgroundDoubt), randomLossLimit) }

func (b *bbr) learnBackground(bytes int, lost bool) {
	g, least := &b.background, b.delay.min
	if g.sent == 0 || least < g.minRTT-g.minRTT/16 {
		*g = background{minRTT: least} // What passed for no queue had one in it after all.
	}
	packets := float64(bytes) / float64(b.config.MaxChunk)
	if g.age += packets; g.age > backgroundHalfLife {
		g.lost, g.sent, g.age = g.lost/2, g.sent/2, 0
	}
	if b.delay.queue() > least/4 || b.queueing() {
		return
	}
	if g.sent += packets; lost {
		g.lost += packets
	}
}
