package speed

import (
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/internal/memconn"
)

// Back-pressure is the same for every stack: the writer stays at most 1 MiB ahead of the readers.
const (
	batchBytes    = 64 << 10
	batchesAhead  = 16
	warmUpBatches = 4 * batchesAhead
)

type workload struct {
	name          string
	size, streams int
}

var workloads = []workload{
	{"100B", 100, 1},
	{"1000B", 1000, 1},
	{"32KiB", 32 << 10, 1},
	{"1000Bx1000streams", 1000, 1000},
}

// BenchmarkThroughput sends one way with default settings. An operation is a message written and
// read, and the allocations are those of both ends.
func BenchmarkThroughput(b *testing.B) { compareWorkloads(b, variant{}) }

// BenchmarkVariant is BenchmarkThroughput with one setting changed in both libraries.
func BenchmarkVariant(b *testing.B) {
	for _, v := range variants {
		b.Run(v.name, func(b *testing.B) { compareWorkloads(b, v) })
	}
}

func compareWorkloads(b *testing.B, v variant) {
	b.Helper()
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) { compare(b, v, w.messagesPerSecond) })
	}
}

func (w workload) messagesPerSecond(b *testing.B, s stack) float64 {
	clientConn, serverConn := memconn.Pipe()
	p := s.connect(b, clientConn, serverConn)
	f := newFlow(w.size)
	defer f.readers.Wait()
	defer p.close()
	for id := range uint16(w.streams) {
		writer, reader := p.open(b, id)
		writer.SetReliabilityParams(false, s.policy, s.limit)
		f.add(writer, reader)
	}
	f.measure(b)
	return float64(b.N) / b.Elapsed().Seconds()
}

// BenchmarkBareConn is the limit: full packets over the same conn, with no SCTP.
func BenchmarkBareConn(b *testing.B) {
	const defaultMTU = 1191
	writer, reader := memconn.Pipe()
	f := newFlow(defaultMTU)
	f.add(writer, reader)
	f.measure(b)
	require.NoError(b, writer.Close())
	f.readers.Wait()
}

// flow is one writer that takes its streams in turn, and a reader for each stream.
type flow struct {
	message []byte
	batch   int64 // messages
	writers []io.Writer
	readers sync.WaitGroup
	written int64

	read     atomic.Int64
	goal     atomic.Int64
	progress chan struct{} // signalled after each batch, and at the goal
	failed   chan error
}

func newFlow(size int) *flow {
	return &flow{
		message:  make([]byte, size),
		batch:    int64(batchBytes / size),
		progress: make(chan struct{}, 1),
		failed:   make(chan error, 1),
	}
}

func (f *flow) add(w io.Writer, r io.Reader) {
	f.writers = append(f.writers, w)
	f.readers.Go(func() {
		select {
		case f.failed <- f.drain(r):
		default:
		}
	})
}

func (f *flow) drain(r io.Reader) error {
	buf := make([]byte, len(f.message))
	for {
		n, err := r.Read(buf)
		if err != nil {
			return err
		}
		if n != len(buf) {
			return fmt.Errorf("read %d bytes of %d", n, len(buf))
		}
		if read := f.read.Add(1); read%f.batch == 0 || read == f.goal.Load() {
			select {
			case f.progress <- struct{}{}:
			default:
			}
		}
	}
}

func (f *flow) awaitRead(count int64) error {
	for f.read.Load() < count {
		select {
		case <-f.progress:
		case err := <-f.failed:
			return err
		}
	}
	return nil
}

// send returns once count more messages have been read.
func (f *flow) send(count int64) error {
	goal := f.written + count
	f.goal.Store(goal)
	for ; f.written < goal; f.written++ {
		if f.written%f.batch == 0 {
			if err := f.awaitRead(f.written - (batchesAhead-1)*f.batch); err != nil {
				return err
			}
		}
		if _, err := f.writers[f.written%int64(len(f.writers))].Write(f.message); err != nil {
			return err
		}
	}
	return f.awaitRead(goal)
}

func (f *flow) measure(b *testing.B) {
	b.Helper()
	require.NoError(b, f.send(warmUpBatches*f.batch))
	b.SetBytes(int64(len(f.message)))

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	b.ResetTimer()
	err := f.send(int64(b.N))
	b.StopTimer()
	runtime.ReadMemStats(&after)

	require.NoError(b, err)
	// The built-in allocs/op is rounded down to a whole number.
	b.ReportMetric(float64(after.Mallocs-before.Mallocs)/float64(b.N), "allocs/msg")
}
