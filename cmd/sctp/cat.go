package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/cmd/sctp/internal/progress"
)

const catHelp = `Pipe standard input and output over an association, as netcat does.

Usage:
  sctp cat [flags] ADDRESS...            dial
  sctp cat --listen [flags] ADDRESS...   wait for one peer

The end of standard input closes this direction only. The command ends when both
directions are closed and the peer has confirmed all it was sent, so give an end that
only receives an empty input.

Flags:
` + endpointHelp + `
Examples:
  sctp cat --listen 127.0.0.1:9899 </dev/null >copy
  sctp cat 127.0.0.1:9899 <original

  sctp cat --listen 127.0.0.1:9899 [::1]:9899
  sctp cat --local 127.0.0.1:0 --local [::1]:0 127.0.0.1:9899 [::1]:9899

  sctp cat --dtls --listen 127.0.0.1:9899
  sctp cat --dtls --fingerprint HEX 127.0.0.1:9899
`

const (
	catStream      = 0
	catMessageSize = 64 << 10
)

func runCat(ctx context.Context, args []string, c console) error {
	var e endpoint
	if err := e.parse(newFlagSet(catHelp), args, c.stdout); err != nil {
		return err
	}
	return withTrace(e.trace, func(options ...sctp.AssociationOption) error {
		if !e.listen {
			association, err := e.dial(ctx, options, c.stderr)
			if err != nil {
				return err
			}
			return finish(ctx, association, pipe(ctx, association, c))
		}

		l, err := e.startListening(options, c.stderr)
		if err != nil {
			return err
		}
		defer l.Close()
		association, err := l.Accept(ctx)
		if err != nil {
			return err
		}
		return finish(ctx, association, pipe(ctx, association, c))
	})
}

// pipe copies both ways until both directions have ended.
func pipe(ctx context.Context, association *sctp.Association, c console) error {
	stream, err := association.OpenStream(catStream, sctp.PayloadTypeWebRTCBinary)
	if err != nil {
		return err
	}
	var sent, received atomic.Int64
	stopProgress := sync.OnceFunc(progress.Show(c.stderr, func(elapsed time.Duration) string {
		confirmed := max(0, sent.Load()-int64(stream.BufferedAmount()))
		return fmt.Sprintf("sent %s, received %s, %s",
			formatBytes(confirmed), formatBytes(received.Load()), formatRate(confirmed+received.Load(), elapsed))
	}))
	defer stopProgress()
	// Progress gives way to what the user types, and to the peer's data on the screen.
	if progress.IsTerminal(c.stdin) {
		stopProgress()
	}
	toScreen := progress.IsTerminal(c.stdout)
	output := func(message []byte) error {
		if toScreen {
			stopProgress()
		}
		received.Add(int64(len(message)))
		_, err := c.stdout.Write(message)
		return err
	}

	return parallel(ctx,
		func() error { return receiveAll(stream, output) },
		func() error {
			input := make(chan error, 1)
			go func() { input <- sendAll(stream, c.stdin, &sent) }()
			select {
			case err := <-input:
				if err != nil {
					return err
				}
				return closeOutput(ctx, association, stream)
			case <-association.Done():
				return association.Shutdown(ctx) // says whether the end was graceful
			}
		})
}

func sendAll(stream *sctp.Stream, stdin io.Reader, sent *atomic.Int64) error {
	buffer := make([]byte, catMessageSize)
	for {
		n, readErr := stdin.Read(buffer)
		if n > 0 {
			if _, err := stream.Write(buffer[:n]); err != nil {
				return fmt.Errorf("send: %w", err)
			}
			sent.Add(int64(n))
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

// closeOutput returns once the peer has all that was written.
func closeOutput(ctx context.Context, association *sctp.Association, stream *sctp.Stream) error {
	err := stream.CloseContext(ctx)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, sctp.ErrRequestDenied) {
		return association.Shutdown(ctx) // the only end of file that such a peer knows
	}
	return err
}

func receiveAll(stream *sctp.Stream, output func([]byte) error) error {
	buffer := make([]byte, catMessageSize)
	for {
		n, _, err := stream.ReadSCTP(buffer)
		switch {
		case errors.Is(err, io.ErrShortBuffer): // another program may send larger messages
			buffer = make([]byte, n)
			continue
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("receive: %w", err)
		}
		if err := output(buffer[:n]); err != nil {
			return err
		}
	}
}
