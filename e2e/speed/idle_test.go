package speed

import (
	"io"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/internal/memconn"
)

const (
	idlePairs = 1000
	idleAfter = 2 * time.Second // longer than any delayed acknowledgment or retransmission timer
)

// BenchmarkIdle reports what one end of an association holds once it has exchanged a message on
// one stream and fallen silent. The conns are not counted. The ratio is of heap and stack together.
func BenchmarkIdle(b *testing.B) {
	compare(b, variant{}, func(b *testing.B, s stack) float64 {
		var each footprint
		for b.Loop() {
			each = idleFootprint(b, s)
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(each.heap, "heap-B/assoc")
		b.ReportMetric(each.stack, "stack-B/assoc")
		b.ReportMetric(each.goroutines, "goroutines/assoc")
		return each.heap + each.stack
	})
}

type footprint struct{ heap, stack, goroutines float64 }

func processFootprint() footprint {
	// A pool empties in two collections, and each one halves an oversized stack.
	for range 4 {
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return footprint{float64(m.HeapAlloc), float64(m.StackInuse), float64(runtime.NumGoroutine())}
}

func idleFootprint(b *testing.B, s stack) footprint {
	b.Helper()
	conns := make([][2]net.Conn, idlePairs)
	for i := range conns {
		conns[i][0], conns[i][1] = memconn.PipeSize(8 << 10)
	}
	pairs := make([]pair, idlePairs)
	message := make([]byte, 100)

	before := processFootprint()
	for i := range pairs {
		pairs[i] = s.connect(b, conns[i][0], conns[i][1])
		client, server := pairs[i].open(b, 0)
		pass(b, client, server, message)
		pass(b, server, client, message)
	}
	time.Sleep(idleAfter)
	after := processFootprint()

	runtime.KeepAlive(conns)
	for _, p := range pairs {
		p.close()
	}
	time.Sleep(idleAfter) // or the next run would count these goroutines as they end
	const ends = 2 * idlePairs
	return footprint{
		heap:       (after.heap - before.heap) / ends,
		stack:      (after.stack - before.stack) / ends,
		goroutines: (after.goroutines - before.goroutines) / ends,
	}
}

func pass(b *testing.B, from io.Writer, to io.Reader, message []byte) {
	b.Helper()
	_, err := from.Write(message)
	require.NoError(b, err)
	_, err = to.Read(message)
	require.NoError(b, err)
}
