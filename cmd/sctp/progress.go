package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

const progressInterval = 200 * time.Millisecond

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// statusLine is one line that is rewritten in place on a terminal, and absent elsewhere.
// It uses no escape sequences, which not every Windows console knows.
type statusLine struct {
	terminal io.Writer
	width    int
}

func newStatusLine(stderr io.Writer) *statusLine {
	if !isTerminal(stderr) {
		stderr = io.Discard
	}
	return &statusLine{terminal: stderr}
}

func (s *statusLine) show(text string) {
	s.width = max(s.width, len(text))
	fmt.Fprintf(s.terminal, "\r%-*s", s.width, text)
}

func (s *statusLine) clear() {
	if s.width > 0 {
		fmt.Fprintf(s.terminal, "\r%s\r", strings.Repeat(" ", s.width))
		s.width = 0
	}
}

// every calls tick from another goroutine at each interval, until stop returns.
func every(interval time.Duration, tick func()) (stop func()) {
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

// showProgress keeps a status line up to date until stop is called, which removes it.
func showProgress(stderr io.Writer, status func(elapsed time.Duration) string) (stop func()) {
	line, start := newStatusLine(stderr), time.Now()
	stopTicking := every(progressInterval, func() { line.show(status(time.Since(start))) })
	return func() {
		stopTicking()
		line.clear()
	}
}

func formatBytes(n int64) string {
	switch size := float64(n); {
	case size >= 1e9:
		return fmt.Sprintf("%.2f GB", size/1e9)
	case size >= 1e6:
		return fmt.Sprintf("%.1f MB", size/1e6)
	case size >= 1e3:
		return fmt.Sprintf("%.1f kB", size/1e3)
	default:
		return fmt.Sprintf("%d B", n)
	}
}

func formatRate(n int64, elapsed time.Duration) string {
	return formatBytes(int64(perSecond(n, elapsed))) + "/s"
}

// perSecond allows for a clock too coarse to have moved.
func perSecond(n int64, elapsed time.Duration) float64 {
	return float64(n) / max(elapsed, time.Microsecond).Seconds()
}

func formatDuration(d time.Duration) string {
	if d >= time.Second {
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
	return fmt.Sprintf("%.2f ms", d.Seconds()*1000)
}
