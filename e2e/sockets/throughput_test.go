package sockets

import (
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/pion/logging"
	pion "github.com/pion/sctp"
	"github.com/stretchr/testify/require"
)

const (
	packetSize  = 1191 // the default MTU of both stacks
	messageSize = 32 << 10
)

// flow is one direction of a transfer, as a benchmark drives it.
type flow struct {
	writer io.Writer
	reader io.Reader
	size   int // of a write
	window int // how many writes may be unread
}

// BenchmarkSockets carries bulk data one way over loopback, with both ends in this process.
// The stack "alone" sends packets of the MTU and no acknowledgments: it is the limit.
func BenchmarkSockets(b *testing.B) {
	stacks := []struct {
		name string
		open func(testing.TB, pair[net.Conn]) flow
	}{{"alone", bareFlow}, {"ours", ourFlow}, {"pion", pionFlow}}

	for _, layer := range layers {
		for _, kind := range socketKinds {
			for _, stack := range stacks {
				b.Run("dtls="+layer.name+"/socket="+kind.name+"/stack="+stack.name, func(b *testing.B) {
					measure(b, stack.open(b, layer.wrap(b, kind.open(b))))
				})
			}
		}
	}
}

// bareFlow's window fits the socket's receive buffer, since nothing would repair a loss.
func bareFlow(tb testing.TB, conns pair[net.Conn]) flow {
	tb.Helper()
	limitReads(tb, conns[1])
	return flow{writer: conns[0], reader: conns[1], size: packetSize, window: 64}
}

// streamWindow is more than either stack has in flight on loopback.
const streamWindow = 4 << 20 / messageSize

func ourFlow(tb testing.TB, conns pair[net.Conn]) flow {
	tb.Helper()
	streams := openStreams(tb, associate(tb, conns))
	return flow{writer: streams[0], reader: streams[1], size: messageSize, window: streamWindow}
}

func pionFlow(tb testing.TB, conns pair[net.Conn]) flow {
	tb.Helper()
	quiet := pion.WithLoggerFactory(&logging.DefaultLoggerFactory{})
	ends := both(tb,
		func() (*pion.Association, error) { return pion.ClientWithOptions(pion.WithNetConn(conns[0]), quiet) },
		func() (*pion.Association, error) { return pion.ServerWithOptions(pion.WithNetConn(conns[1]), quiet) })
	var streams pair[*pion.Stream]
	for i, end := range ends {
		tb.Cleanup(func() { _ = end.Close() })
		var err error
		streams[i], err = end.OpenStream(1, pion.PayloadTypeWebRTCBinary)
		require.NoError(tb, err)
	}
	return flow{writer: streams[0], reader: streams[1], size: messageSize, window: streamWindow}
}

// measure reports MB/s, and the processor time of both ends as cpu-ns/B.
func measure(b *testing.B, f flow) {
	b.Helper()
	unread := make(chan struct{}, f.window)
	readErr := make(chan error, 1)
	message := make([]byte, f.size)
	b.SetBytes(int64(f.size))
	b.ResetTimer()
	start := processorTime(b)

	go func() {
		var err error
		buffer := make([]byte, f.size)
		for i := 0; i < b.N && err == nil; i++ {
			if _, err = io.ReadFull(f.reader, buffer); err == nil {
				<-unread
			}
		}
		readErr <- err
	}()
	for range b.N {
		select {
		case unread <- struct{}{}:
		case err := <-readErr:
			b.Fatal(err)
		}
		if _, err := f.writer.Write(message); err != nil {
			b.Fatal(err)
		}
	}
	require.NoError(b, <-readErr)
	b.StopTimer()
	b.ReportMetric(float64(processorTime(b)-start)/float64(b.N)/float64(f.size), "cpu-ns/B")
}

func processorTime(b *testing.B) time.Duration {
	b.Helper()
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRoundTrip echoes one small packet at a time, to show what batching costs a lone packet.
func BenchmarkRoundTrip(b *testing.B) {
	for _, layer := range layers {
		for _, kind := range socketKinds {
			b.Run("dtls="+layer.name+"/socket="+kind.name, func(b *testing.B) {
				conns := layer.wrap(b, kind.open(b))
				go func() { _, _ = io.Copy(conns[1], conns[1]) }() // until the conn is closed
				limitReads(b, conns[0])
				packet := make([]byte, 100)
				for b.Loop() {
					if _, err := conns[0].Write(packet); err != nil {
						b.Fatal(err)
					}
					if _, err := conns[0].Read(packet); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
