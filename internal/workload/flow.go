package workload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	bulkStream = 1
	chatStream = 2

	// BulkSize is the usual size of a bulk message.
	BulkSize = 16 << 10
	chatSize = 100

	refillInterval = 10 * time.Millisecond
	maxBacklog     = 48 << 20
)

var errOutOfSequence = errors.New("workload: wrong message")

// Flow is one association in a scene.
type Flow struct {
	Sender, Receiver Association

	scene     *Scene
	wire      *wireCounter
	delivered atomic.Int64

	mu       sync.Mutex
	err      error
	chatSent []time.Time
	delays   []time.Duration
}

// Bulk starts to send messages of the given size, at least 8, as fast as the path takes them.
func (f *Flow) Bulk(size int) {
	path := f.scene.path
	backlog := uint64(min(1<<20+2*path.Rate.Bytes(3*path.RTT+refillInterval), maxBacklog))
	message := make([]byte, size)
	var next uint64
	f.start(bulkStream, size, refillInterval, func(stream Stream) error {
		for ; stream.BufferedAmount() < backlog; next++ {
			binary.BigEndian.PutUint64(message, next)
			if _, err := stream.Write(message); err != nil {
				return err
			}
		}

		return nil
	}, func() { f.delivered.Add(int64(size)) })
}

// Chat starts to send one small message at each interval, on a stream of its own.
func (f *Flow) Chat(interval time.Duration) {
	message := make([]byte, chatSize)
	f.start(chatStream, chatSize, interval, func(stream Stream) error {
		f.mu.Lock()
		binary.BigEndian.PutUint64(message, uint64(len(f.chatSent)))
		f.chatSent = append(f.chatSent, time.Now())
		f.mu.Unlock()
		_, err := stream.Write(message)

		return err
	}, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.delays = append(f.delays, time.Since(f.chatSent[len(f.delays)]))
	})
}

// start runs a writer, and a reader that checks the size and number of each message.
func (f *Flow) start(id uint16, size int, interval time.Duration, write func(Stream) error, arrived func()) {
	out, outErr := f.Sender.Open(id)
	in, inErr := f.Receiver.Open(id)
	if err := errors.Join(outErr, inErr); err != nil {
		f.fail(err)

		return
	}
	f.scene.workers.Go(func() { f.fail(f.scene.every(interval, func() error { return write(out) })) })
	f.scene.workers.Go(func() {
		buf := make([]byte, size)
		for want := uint64(0); ; want++ {
			n, err := in.Read(buf)
			if got := binary.BigEndian.Uint64(buf); err == nil && (n != size || got != want) {
				err = fmt.Errorf("%w: number %d of %d bytes in place of %d", errOutOfSequence, got, n, want)
			}
			if err != nil {
				f.fail(err)

				return
			}
			arrived()
		}
	})
}

// Delay is a quantile of the small messages' one-way delay. One that is still on its way counts
// with the time that it has taken so far.
func (f *Flow) Delay(quantile float64) time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	delays := slices.Clone(f.delays)
	for _, sent := range f.chatSent[len(delays):] {
		delays = append(delays, time.Since(sent))
	}
	slices.Sort(delays)

	return delays[int(math.Ceil(quantile*float64(len(delays))))-1]
}

// Retransmitted is the share of the data chunks sent so far that had been sent before.
func (f *Flow) Retransmitted() float64 { return f.wire.repeatedShare() }

func (f *Flow) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err == nil {
		f.err = err
	}
}

func (f *Flow) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()

	return f.err
}
