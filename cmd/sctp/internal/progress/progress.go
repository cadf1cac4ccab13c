// Package progress shows how far a command has got, when standard error is a terminal.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

const refreshInterval = 200 * time.Millisecond

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Line is one line that is rewritten in place on a terminal, and absent elsewhere.
// It uses no escape sequences, which not every Windows console knows.
type Line struct {
	terminal io.Writer
	width    int
}

// NewLine returns a line that shows only if stderr is a terminal.
func NewLine(stderr io.Writer) *Line {
	if !IsTerminal(stderr) {
		stderr = io.Discard
	}
	return &Line{terminal: stderr}
}

// Show replaces the text.
func (s *Line) Show(text string) {
	s.width = max(s.width, len(text))
	fmt.Fprintf(s.terminal, "\r%-*s", s.width, text)
}

// Clear removes the text.
func (s *Line) Clear() {
	if s.width > 0 {
		fmt.Fprintf(s.terminal, "\r%s\r", strings.Repeat(" ", s.width))
		s.width = 0
	}
}

// Every calls tick from another goroutine at each interval, until stop returns.
func Every(interval time.Duration, tick func()) (stop func()) {
	stopped := make(chan struct{})
	var ticking sync.WaitGroup
	ticking.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				tick()
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		ticking.Wait()
	}
}

// Show keeps a status line up to date until stop is called, which removes it.
func Show(stderr io.Writer, status func(elapsed time.Duration) string) (stop func()) {
	line, start := NewLine(stderr), time.Now()
	stopTicking := Every(refreshInterval, func() { line.Show(status(time.Since(start))) })
	return func() {
		stopTicking()
		line.Clear()
	}
}
