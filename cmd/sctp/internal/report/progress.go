package report

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
)

// meter counts how much of a file has been read.
type meter struct{ done, total atomic.Int64 }

func (m *meter) status(time.Duration) string {
	done, total := m.done.Load(), m.total.Load()
	if total < done { // a pipe has no size
		return "read " + analysis.Size(done)
	}
	return "read " + analysis.Size(done) + " of " + analysis.Size(total)
}

// watch returns a reader of r that counts, and fails once ctx has ended.
func (m *meter) watch(ctx context.Context, r io.Reader, total int64) io.Reader {
	m.total.Store(total)
	return readerFunc(func(buffer []byte) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		n, err := r.Read(buffer)
		m.done.Add(int64(n))
		return n, err
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
