package udp

import (
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

// How many batches may wait for a reader. More is dropped, as a kernel's buffer would drop it.
const (
	unacceptedBatches = 1  // 64 KiB: anyone can make a conn that waits for Accept
	acceptedBatches   = 64 // 4 MiB
)

// inbox is the link of a listener's conn: the listener puts one peer's packets in it.
type inbox struct {
	leave func() error  // takes the conn off its listener
	ready chan struct{} // holds a token after a change

	mu      sync.Mutex
	waiting []*batch
	limit   int
	err     error

	lent *batch // what receive last returned; the reader's alone
}

func newInbox(leave func() error) *inbox {
	return &inbox{leave: leave, ready: make(chan struct{}, 1), limit: unacceptedBatches}
}

func (in *inbox) accept() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.limit = acceptedBatches
}

func (in *inbox) put(packets [][]byte) {
	in.mu.Lock()
	for _, packet := range packets {
		if len(in.waiting) == 0 || !in.waiting[len(in.waiting)-1].fits(packet) {
			if len(in.waiting) == in.limit {
				break
			}
			in.waiting = append(in.waiting, newBatch())
		}
		in.waiting[len(in.waiting)-1].add(packet)
	}
	in.mu.Unlock()
	in.wake()
}

// end makes receive return err, and drops what is unread.
func (in *inbox) end(err error) {
	in.mu.Lock()
	for _, b := range in.waiting {
		b.release()
	}
	in.waiting, in.limit, in.err = nil, 0, err
	in.mu.Unlock()
	in.wake()
}

func (in *inbox) wake() {
	select {
	case in.ready <- struct{}{}:
	default:
	}
}

func (in *inbox) receive(timeout <-chan struct{}) ([][]byte, error) {
	if in.lent != nil {
		in.lent.release()
	}
	for {
		var err error
		if in.lent, err = in.take(); err != nil {
			return nil, err
		}
		if in.lent != nil {
			return in.lent.packets, nil
		}
		select {
		case <-in.ready:
		case <-timeout:
			return nil, os.ErrDeadlineExceeded
		}
	}
}

func (in *inbox) take() (*batch, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.waiting) == 0 {
		return nil, in.err
	}
	first := in.waiting[0]
	in.waiting = slices.Delete(in.waiting, 0, 1)
	return first, nil
}

// The socket is shared, so its deadlines are left alone and the conn's own apply.
func (*inbox) setReadDeadline(time.Time) error  { return nil }
func (*inbox) setWriteDeadline(time.Time) error { return nil }

func (in *inbox) close() error {
	in.end(net.ErrClosed)
	return in.leave()
}
