package report

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
)

const (
	progressInterval = 200 * time.Millisecond
	// lineFormat pads, since not every Windows console knows the code that clears a line.
	lineFormat = "\r%-30s\r"
)

// progress shows on a terminal how much of a file has been read.
type progress struct {
	mu       sync.Mutex
	terminal io.Writer // nil if there is none, or after clear
	due      time.Time
	shown    bool
}

func newProgress(stderr io.Writer) *progress {
	p := &progress{due: time.Now().Add(progressInterval)}
	if file, ok := stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.terminal = file
	}
	return p
}

func (p *progress) show(done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal == nil || time.Now().Before(p.due) {
		return
	}
	p.due, p.shown = time.Now().Add(progressInterval), true
	line := "read " + analysis.Size(done)
	if total >= done {
		line += " of " + analysis.Size(total)
	}
	fmt.Fprintf(p.terminal, lineFormat, line)
}

func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.shown {
		fmt.Fprintf(p.terminal, lineFormat, "")
	}
	p.terminal, p.shown = nil, false
}

// watch returns a reader of r that shows its progress, and fails once ctx has ended.
func (p *progress) watch(ctx context.Context, r io.Reader, total int64) io.Reader {
	var done int64
	return readerFunc(func(buffer []byte) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		n, err := r.Read(buffer)
		done += int64(n)
		p.show(done, total)
		return n, err
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
