//go:build unix

package main

import (
	"os/signal"
	"syscall"
)

// surviveBrokenPipe turns a closed standard output into a write error, so that the peer is
// told and the trace is finished.
func surviveBrokenPipe() { signal.Ignore(syscall.SIGPIPE) }
