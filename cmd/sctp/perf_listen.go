package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/cmd/sctp/internal/progress"
)

// serve takes one test at a time, since two would measure each other.
func (p *perf) serve(ctx context.Context, options []sctp.AssociationOption) error {
	l, err := p.startListening(options, p.stderr)
	if err != nil {
		return err
	}
	defer l.Close()
	for {
		association, err := l.Accept(ctx)
		if err != nil {
			return err
		}
		err = finish(ctx, association, p.receive(ctx, association))
		switch {
		case p.once:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			fmt.Fprintf(p.stderr, "test failed: %v\n", err)
		}
	}
}

func (p *perf) receive(ctx context.Context, association *sctp.Association) error {
	control, err := association.OpenStream(perfControlStream, sctp.PayloadTypeWebRTCString)
	if err != nil {
		return err
	}
	plan, err := awaitPlan(ctx, control)
	if err != nil {
		return err
	}
	streams, err := plan.openStreams(association)
	if err != nil {
		return err
	}
	receipt, err := p.drain(ctx, streams, int(plan.MessageSize))
	if err != nil {
		return err
	}
	if err := writeControl(control, receipt); err != nil {
		return err
	}

	if p.json {
		return json.NewEncoder(p.stdout).Encode(perfResult{perfPlan: plan, DTLS: p.dtls, Received: receipt})
	}
	_, err = fmt.Fprintln(p.stdout, receipt)
	return err
}

func awaitPlan(ctx context.Context, control *sctp.Stream) (perfPlan, error) {
	if err := control.SetReadDeadline(time.Now().Add(defaultConnectTimeout)); err != nil {
		return perfPlan{}, err
	}
	defer context.AfterFunc(ctx, func() { _ = control.SetReadDeadline(time.Now()) })()
	plan, err := readControl[perfPlan](control)
	if err == nil {
		err = plan.validate()
	}
	if err != nil {
		return perfPlan{}, fmt.Errorf("waiting for the test's plan: %w", err)
	}
	return plan, nil
}

// drain reads every stream to its end.
func (p *perf) drain(ctx context.Context, streams []*sctp.Stream, messageSize int) (perfReceipt, error) {
	var bytes, messages atomic.Int64
	defer progress.Show(p.stderr, func(elapsed time.Duration) string {
		return fmt.Sprintf("%.0f s, received %s, %s", elapsed.Seconds(), formatBytes(bytes.Load()), formatRate(bytes.Load(), elapsed))
	})()

	start := time.Now()
	readers := make([]func() error, len(streams))
	for i, stream := range streams {
		readers[i] = func() error {
			buffer := make([]byte, messageSize)
			for {
				n, err := stream.Read(buffer)
				if errors.Is(err, io.EOF) {
					return stream.Close()
				} else if err != nil {
					return err
				}
				bytes.Add(int64(n))
				messages.Add(1)
			}
		}
	}
	err := parallel(ctx, readers...)
	elapsed := max(time.Since(start), time.Microsecond)
	return perfReceipt{
		Bytes: bytes.Load(), Messages: messages.Load(),
		Seconds: elapsed.Seconds(), BytesPerSecond: perSecond(bytes.Load(), elapsed),
	}, err
}
