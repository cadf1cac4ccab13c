package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sctp/sctp"
)

const perfHelp = `Measure throughput between two processes or hosts, as iperf does.

Usage:
  sctp perf --listen [flags] ADDRESS...   receive, one test after another
  sctp perf [flags] ADDRESS...            dial and send

Flags of the end that dials:
  --duration TIME     how long to send (default 10s)
  --size BYTES        the size of a message, up to 1M (default 32K)
  --streams N         how many streams share the load, up to 10000 (default 1)
  --controller NAME   the congestion controller: bbr, cubic or reno (default bbr)
  --interval TIME     the time between two lines of figures (default 1s)

Other flags:
  --once              with --listen, exit after one test
  --json              print each test's result as one line of JSON, and nothing else
` + endpointHelp + `
Examples:
  sctp perf --listen 127.0.0.1:9899
  sctp perf 127.0.0.1:9899
  sctp perf --duration 3s --size 100 --streams 8 --controller cubic --json 127.0.0.1:9899
`

var controllers = map[string]sctp.CongestionControl{
	"bbr": sctp.CongestionBBR, "cubic": sctp.CongestionCUBIC, "reno": sctp.CongestionReno,
}

// perf is one run of the command.
type perf struct {
	console
	endpoint
	plan       perfPlan
	duration   time.Duration
	interval   time.Duration
	controller string
	once, json bool
}

func runPerf(ctx context.Context, args []string, c console) error {
	p := perf{console: c}
	if err := p.parseFlags(args); err != nil {
		return err
	}
	return withTrace(p.trace, func(options ...sctp.AssociationOption) error {
		options = append(options, sctp.WithMaxMessageSize(maxPerfMessageSize))
		if p.listen {
			return p.serve(ctx, options)
		}
		association, err := p.dial(ctx, append(options, sctp.WithCongestionControl(controllers[p.controller])), p.stderr)
		if err != nil {
			return err
		}
		return finish(ctx, association, p.send(ctx, association))
	})
}

func (p *perf) parseFlags(args []string) error {
	flags := newFlagSet(perfHelp)
	p.plan.MessageSize = 32 << 10
	flags.DurationVar(&p.duration, "duration", 10*time.Second, "")
	flags.Var(&p.plan.MessageSize, "size", "")
	flags.IntVar(&p.plan.Streams, "streams", 1, "")
	flags.StringVar(&p.controller, "controller", "bbr", "")
	flags.DurationVar(&p.interval, "interval", time.Second, "")
	flags.BoolVar(&p.once, "once", false, "")
	flags.BoolVar(&p.json, "json", false, "")
	if err := p.parse(flags, args, p.stdout); err != nil {
		return err
	}
	if p.listen {
		return flags.refuse("is for the end that dials", "duration", "size", "streams", "controller", "interval")
	}
	if err := p.plan.validate(); err != nil {
		return usageError(err.Error())
	}

	const minInterval = 10 * time.Millisecond
	switch _, known := controllers[p.controller]; {
	case !known:
		return usagef("--controller must be bbr, cubic or reno, not %q", p.controller)
	case p.duration <= 0:
		return usagef("--duration must be positive")
	case p.interval < minInterval:
		return usagef("--interval must be at least %v", minInterval)
	}
	return flags.refuse("needs --listen", "once")
}

// The dialer sends a perfPlan on the control stream, and then data on streams 1 and up, which it
// closes. The listener answers with a perfReceipt. Both are one message of JSON.
const (
	perfControlStream  = 0
	maxPerfMessageSize = 1 << 20
	maxPerfStreams     = 10000
	maxPerfBuffers     = 512 << 20 // the listener has a message's worth for each stream
)

type perfPlan struct {
	MessageSize byteSize `json:"message_size"`
	Streams     int      `json:"streams"`
}

func (p perfPlan) validate() error {
	switch {
	case p.MessageSize < 1 || p.MessageSize > maxPerfMessageSize:
		return errors.New("--size must be from 1 to 1M")
	case p.Streams < 1 || p.Streams > maxPerfStreams:
		return fmt.Errorf("--streams must be from 1 to %d", maxPerfStreams)
	case int64(p.MessageSize)*int64(p.Streams) > maxPerfBuffers:
		return errors.New("--size times --streams must be at most 512M")
	}
	return nil
}

func (p perfPlan) openStreams(association *sctp.Association) ([]*sctp.Stream, error) {
	streams := make([]*sctp.Stream, p.Streams)
	for i := range streams {
		var err error
		if streams[i], err = association.OpenStream(uint16(perfControlStream+1+i), sctp.PayloadTypeWebRTCBinary); err != nil {
			return nil, err
		}
	}
	return streams, nil
}

// perfReceipt is what the listener's application read, from the plan to the last end of file.
type perfReceipt struct {
	Bytes          int64   `json:"bytes"`
	Messages       int64   `json:"messages"`
	Seconds        float64 `json:"seconds"`
	BytesPerSecond float64 `json:"bytes_per_second"`
}

func (r perfReceipt) String() string {
	return fmt.Sprintf("received %s in %.2f s: %s/s, %.1f Mbit/s, %.0f messages/s",
		formatBytes(r.Bytes), r.Seconds, formatBytes(int64(r.BytesPerSecond)), r.BytesPerSecond*8/1e6, float64(r.Messages)/r.Seconds)
}

func writeControl[T perfPlan | perfReceipt](control *sctp.Stream, value T) error {
	message, err := json.Marshal(value)
	if err == nil {
		_, err = control.Write(message)
	}
	return err
}

func readControl[T perfPlan | perfReceipt](control *sctp.Stream) (value T, err error) {
	message := make([]byte, 1024)
	n, err := control.Read(message)
	if errors.Is(err, io.ErrShortBuffer) || errors.Is(err, io.EOF) || err == nil && json.Unmarshal(message[:n], &value) != nil {
		err = errors.New(`the peer is not "sctp perf"`)
	}
	return value, err
}
