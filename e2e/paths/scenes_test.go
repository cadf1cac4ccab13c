package paths

import (
	"testing"
	"time"

	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/workload"
)

const ms = time.Millisecond

// plain is a clean path with a queue of one round trip, or of a few packets if that is more.
func plain(rate netsim.Rate, rtt time.Duration) workload.Path {
	const leastQueue = 8 * 1256 * 8 // bits
	return workload.Path{Rate: rate, RTT: rtt, Queue: max(rtt, time.Duration(leastQueue/float64(rate)*float64(time.Second)))}
}

func transfer(t *testing.T, seed uint64, path workload.Path, p pairing, duration time.Duration) (share, resent float64) {
	t.Helper()
	stage(t, seed, path, func(scene *workload.Scene, flows []*workload.Flow) {
		flows[0].Bulk(workload.BulkSize)
		share = scene.Share(path.Rate, duration)[0]
		resent = flows[0].Retransmitted()
	}, p)
	return share, resent
}

type chat struct {
	name               string
	path               workload.Path
	bulk               bool
	interval, duration time.Duration
	limit              time.Duration // of the 99th percentile
}

var chats = []chat{
	{"beside-bulk", workload.Path{Rate: 20 * netsim.Mbps, RTT: 40 * ms, Queue: 500 * ms}, true, 20 * ms, workload.Duration, 100 * ms},
	{"lossy", workload.Path{Rate: 20 * netsim.Mbps, RTT: 40 * ms, Queue: 40 * ms, Loss: 0.03}, false, time.Second, 1000 * time.Second, 160 * ms},
}

func (c chat) delays(t *testing.T, seed uint64, p pairing) (median, p99 time.Duration) {
	t.Helper()
	stage(t, seed, c.path, func(_ *workload.Scene, flows []*workload.Flow) {
		if c.bulk {
			flows[0].Bulk(workload.BulkSize)
		}
		flows[0].Chat(c.interval)
		time.Sleep(c.duration)
		median, p99 = flows[0].Delay(0.5), flows[0].Delay(0.99)
	}, p)
	return median, p99
}

// contest returns the shares of our flow and of a rival, from when both are sending. The rival
// starts lag after ours, or before it if lag is negative.
func contest(t *testing.T, seed uint64, path workload.Path, rival pairing, lag time.Duration) (shares []float64) {
	t.Helper()
	stage(t, seed, path, func(scene *workload.Scene, flows []*workload.Flow) {
		first, second := flows[0], flows[1]
		if lag < 0 {
			first, second = second, first
		}
		first.Bulk(workload.BulkSize)
		time.Sleep(lag.Abs())
		second.Bulk(workload.BulkSize)
		shares = scene.Share(path.Rate, workload.Duration)
	}, ours, rival)
	return shares
}

func contestPath(queueRTTs int) workload.Path {
	return workload.Path{Rate: 20 * netsim.Mbps, RTT: 40 * ms, Queue: time.Duration(queueRTTs) * 40 * ms}
}

// The link of fallingRate has a tenth of its rate from fallAt until recoverAt, in seconds.
const (
	fullRate                   = 50 * netsim.Mbps
	fallAt, recoverAt, fallEnd = 6, 14, 22
)

func rateAt(second int) netsim.Rate {
	if second >= fallAt && second < recoverAt {
		return fullRate / 10
	}
	return fullRate
}

// fallingRate returns each second's payload as a share of the full rate. The queue keeps its size in bytes.
func fallingRate(t *testing.T, seed uint64, p pairing) (shares []float64) {
	t.Helper()
	path := plain(fullRate, 40*ms)
	stage(t, seed, path, func(scene *workload.Scene, flows []*workload.Flow) {
		flows[0].Bulk(workload.BulkSize)
		for second := range fallEnd {
			scene.Forward.Update(func(link *netsim.Profile) {
				link.Rate = rateAt(second)
				link.Queue = path.Queue * time.Duration(fullRate/link.Rate)
			})
			shares = append(shares, scene.Share(fullRate, time.Second)[0])
		}
	}, p)
	return shares
}
