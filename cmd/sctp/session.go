package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/trace"
)

// withTrace calls work with the options that write an association's packets to path, or with
// none if path is empty. The file is finished however work ends.
func withTrace(path string, work func(options ...sctp.AssociationOption) error) error {
	if path == "" {
		return work()
	}
	file, err := os.Create(path)
	if err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	writer := trace.NewWriter(file)
	workErr := work(sctp.WithPacketTap(writer.Tap))
	if err := errors.Join(writer.Flush(), file.Close()); err != nil {
		return errors.Join(workErr, fmt.Errorf("--trace: %w", err))
	}
	return workErr
}

// parallel runs the tasks until all have succeeded, one fails or ctx is done. It does not wait
// for the rest, which may be stuck on a terminal or a pipe.
func parallel(ctx context.Context, tasks ...func() error) error {
	results := make(chan error, len(tasks))
	for _, task := range tasks {
		go func() { results <- task() }()
	}
	for range tasks {
		select {
		case err := <-results:
			if err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// finish ends the association after work whose outcome is err, and returns err. After a failure
// the peer gets an ABORT, so that it does not take what it has for the whole.
func finish(ctx context.Context, association *sctp.Association, err error) error {
	switch {
	case err == nil:
		// All data is confirmed by now, so a peer that leaves without the last word is no failure.
		const patience = 5 * time.Second
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_ = association.Shutdown(ctx)
	case ctx.Err() != nil:
		association.Abort("interrupted")
	default:
		association.Abort("failed") // the error may name local files, which are not the peer's business
	}
	_ = association.Close() // it only releases the socket
	return err
}
