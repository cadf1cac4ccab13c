package sctp

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/internal/memconn"
	"github.com/sctp/sctp/queue"
)

const scaleMessageSize = 1000

// BenchmarkScale measures the cost of a message at one size of a thing, and at ten times that.
func BenchmarkScale(b *testing.B) {
	for _, dimension := range []struct {
		name string
		size int
		run  func(b *testing.B, size int)
	}{
		{"streams", 6000, func(b *testing.B, size int) { sendInTurn(b, 1, size) }},
		{"associations", 1000, func(b *testing.B, size int) { sendInTurn(b, size, 1) }},
		{"in-flight", 1000, func(b *testing.B, size int) { sendThroughPipe(b, size, 0) }},
		{"gaps", 20, func(b *testing.B, size int) { sendThroughPipe(b, 4000, size) }},
	} {
		b.Run(dimension.name, func(b *testing.B) {
			var costs [2]float64
			for i, size := range []int{dimension.size, 10 * dimension.size} {
				b.Run(fmt.Sprint(size), func(b *testing.B) {
					b.SetBytes(scaleMessageSize)
					dimension.run(b, size)
					if costs[i] = float64(b.Elapsed()) / float64(b.N); i == 1 && costs[0] > 0 {
						b.ReportMetric(costs[1]/costs[0], "x-tenth")
					}
				})
			}
		})
	}
}

func connectInMemory(b *testing.B) (client, server *Association) {
	near, far := memconn.PipeSize(16 << 10)
	served := make(chan error)
	go func() {
		var err error
		server, err = Server(Config{NetConn: far})
		served <- err
	}()
	client, err := Client(Config{NetConn: near})
	require.NoError(b, errors.Join(err, <-served))
	b.Cleanup(func() { _ = errors.Join(client.Close(), server.Close()) })
	return client, server
}

// sendInTurn writes to each stream of each association in turn, and reads a fixed way behind.
func sendInTurn(b *testing.B, associations, streams int) {
	var ends [2][]*Stream
	for range associations {
		client, server := connectInMemory(b)
		for id := range uint16(streams) {
			for i, a := range []*Association{client, server} {
				s, err := a.OpenStream(id, PayloadTypeWebRTCBinary)
				require.NoError(b, err)
				ends[i] = append(ends[i], s)
			}
		}
	}
	const ahead = 500
	buffer := make([]byte, scaleMessageSize)
	send := func(count int) {
		for i := range count + ahead {
			var err error
			if i < count {
				_, err = ends[0][i%len(ends[0])].Write(buffer)
			}
			if i >= ahead && err == nil {
				_, err = ends[1][(i-ahead)%len(ends[1])].Read(buffer)
			}
			if err != nil {
				b.Fatal(err)
			}
		}
	}
	send(2 * len(ends[0]))
	b.ResetTimer()
	send(b.N)
	b.StopTimer()
}

// delayLine carries packets between two cores, in virtual time.
type delayLine struct {
	from, to *node
	packets  queue.Ring[delayedPacket]
	pool     queue.Pool[struct{}]
	// loseEvery is the distance between lost packets, or zero.
	loseEvery, sent int
}

type delayedPacket struct {
	*queue.Buffer[struct{}]
	due instant
}

func (l *delayLine) step(now instant, delay time.Duration) {
	n := l.from
	if n.now = now; n.deadline().due(now) {
		n.timeout()
	}
	for n.wantsToSend {
		n.batch.reset()
		n.transmit(&n.batch)
		for _, packet := range n.batch.packets {
			if l.sent++; l.loseEvery == 0 || l.sent%l.loseEvery != 0 {
				l.packets.Push(delayedPacket{l.pool.Copy(packet), now.add(delay)})
			}
		}
	}
	for l.to.now = now; l.packets.Len() > 0 && l.packets.At(0).due <= now; {
		packet := l.packets.Pop()
		l.to.receive(packet.Data, route{})
		l.pool.Release(packet.Buffer)
	}
}

// sendThroughPipe keeps so many chunks in flight between two cores, with so many of them lost. The
// rate is fixed, and the round trip gives the size.
func sendThroughPipe(b *testing.B, inFlight, gaps int) {
	const interval = 20 * time.Microsecond
	options := []ClientOption{WithMaxReceiveBufferSize(64 << 20), WithCongestionControl(CongestionReno), WithMinCwnd(64 << 20)}
	sender, receiver := newNode(b, 1, options...), newNode(b, 2, options...)
	out, back := &delayLine{from: sender, to: receiver}, &delayLine{from: receiver, to: sender}
	now := startOfTime
	step := func() {
		now = now.add(interval)
		out.step(now, time.Duration(inFlight)*interval/2)
		back.step(now, time.Duration(inFlight)*interval/2)
	}
	for sender.core.connect(); !sender.state.up(); {
		step()
	}
	if gaps > 0 {
		out.loseEvery = inFlight / gaps
	}

	writer, reader := sender.open(1), receiver.open(1)
	buffer, read := make([]byte, scaleMessageSize), 0
	send := func(count int) {
		for range count {
			sender.sender.enqueue(writer, messages.Copy(buffer))
			step()
			for m, ok := reader.in.inbox.Peek(); ok; m, ok = reader.in.inbox.Peek() {
				receiver.receiver.take(reader)
				m.MoveTo(buffer)
				read++
			}
		}
	}
	send(5 * inFlight)
	read = 0
	b.ResetTimer()
	send(b.N)
	b.StopTimer()
	require.InDelta(b, b.N, read, float64(4*inFlight), "the reader keeps up")
	b.ReportMetric(float64(sender.snapshot().BytesInFlight/scaleMessageSize), "in-flight")
}
