package main

import (
	"context"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/cmd/sctp/internal/progress"
)

// perfResult is the output of --json. Only the dialer knows the sender's side.
type perfResult struct {
	perfPlan
	DTLS     bool        `json:"dtls"`
	Received perfReceipt `json:"received"`
	Sender   *perfSender `json:"sender,omitempty"`
}

type perfSender struct {
	Controller          string         `json:"controller"`
	Packets             uint64         `json:"packets"`
	Chunks              uint64         `json:"chunks"`
	ChunksRetransmitted uint64         `json:"chunks_retransmitted"`
	Timeouts            uint64         `json:"timeouts"`
	MinRTTSeconds       float64        `json:"min_rtt_seconds"`
	Intervals           []perfInterval `json:"intervals"`
}

// perfInterval counts the bytes that the peer acknowledged.
type perfInterval struct {
	StartSeconds        float64 `json:"start_seconds"`
	EndSeconds          float64 `json:"end_seconds"`
	Bytes               int64   `json:"bytes"`
	BytesPerSecond      float64 `json:"bytes_per_second"`
	ChunksRetransmitted uint64  `json:"chunks_retransmitted"`
	RTTSeconds          float64 `json:"rtt_seconds"`
	CongestionWindow    int     `json:"congestion_window"`
}

const perfColumns = "%15s  %11s  %15s  %13s  %10s  %9s\n"

func (p *perf) send(ctx context.Context, association *sctp.Association) error {
	control, err := association.OpenStream(perfControlStream, sctp.PayloadTypeWebRTCString)
	if err != nil {
		return err
	}
	streams, err := p.plan.openStreams(association)
	if err != nil {
		return err
	}
	if err := writeControl(control, p.plan); err != nil {
		return err
	}

	load := &perfLoad{association: association, streams: streams, message: make([]byte, p.plan.MessageSize), start: time.Now()}
	stopMeter := p.startMeter(load)
	var receipt perfReceipt
	err = parallel(ctx,
		func() error { return load.run(p.duration) },
		func() (err error) {
			receipt, err = readControl[perfReceipt](control)
			return err
		})
	intervals := stopMeter()
	if err != nil {
		return err
	}
	if written := load.written.Load(); receipt.Bytes != written {
		return fmt.Errorf("sent %d bytes, but the peer received %d", written, receipt.Bytes)
	}
	return p.printResult(receipt, association.Stats(), intervals)
}

func (p *perf) printResult(receipt perfReceipt, stats sctp.Stats, intervals []perfInterval) error {
	if p.json {
		return json.NewEncoder(p.stdout).Encode(perfResult{
			perfPlan: p.plan, DTLS: p.dtls, Received: receipt,
			Sender: &perfSender{
				Controller: p.controller, Packets: stats.PacketsSent, Chunks: stats.ChunksSent,
				ChunksRetransmitted: stats.ChunksRetransmitted, Timeouts: stats.Timeouts,
				MinRTTSeconds: stats.MinRTT.Seconds(), Intervals: intervals,
			},
		})
	}
	_, err := fmt.Fprintf(p.stdout, "%v\nretransmitted %d of %d chunks, %d timeouts, least RTT %s\n",
		receipt, stats.ChunksRetransmitted, stats.ChunksSent, stats.Timeouts, formatDuration(stats.MinRTT))
	return err
}

// startMeter takes the load's figures at each interval, until stop returns them.
func (p *perf) startMeter(load *perfLoad) (stop func() []perfInterval) {
	if !p.json {
		fmt.Fprintf(p.stdout, perfColumns, "interval", "transfer", "rate", "retransmitted", "RTT", "window")
	}
	var (
		status        = progress.NewLine(p.stderr)
		intervals     = []perfInterval{}
		since         time.Duration
		acknowledged  int64
		retransmitted uint64
	)
	stopTicking := progress.Every(p.interval, func() {
		written := load.written.Load()
		stats, now := load.association.Stats(), time.Since(load.start)
		bytes := max(0, written-int64(stats.BufferedAmount)-acknowledged)
		interval := perfInterval{
			StartSeconds: since.Seconds(), EndSeconds: now.Seconds(),
			Bytes: bytes, BytesPerSecond: perSecond(bytes, now-since),
			ChunksRetransmitted: stats.ChunksRetransmitted - retransmitted,
			RTTSeconds:          stats.SRTT.Seconds(), CongestionWindow: stats.CongestionWindow,
		}
		intervals = append(intervals, interval)
		since, acknowledged, retransmitted = now, acknowledged+bytes, stats.ChunksRetransmitted

		status.Clear()
		if !p.json {
			fmt.Fprintf(p.stdout, perfColumns, fmt.Sprintf("%.2f-%.2f s", interval.StartSeconds, interval.EndSeconds),
				formatBytes(bytes), fmt.Sprintf("%.1f Mbit/s", interval.BytesPerSecond*8/1e6),
				fmt.Sprint(interval.ChunksRetransmitted), formatDuration(stats.SRTT), formatBytes(int64(stats.CongestionWindow)))
		}
		status.Show(fmt.Sprintf("%.0f s of %v, sent %s, %s", now.Seconds(), p.duration, formatBytes(acknowledged), formatRate(acknowledged, now)))
	})
	return func() []perfInterval {
		stopTicking()
		status.Clear()
		return intervals
	}
}

// perfLoad keeps the streams supplied, without queueing so much that a slow path would take
// far longer than asked.
type perfLoad struct {
	association *sctp.Association
	streams     []*sctp.Stream
	message     []byte
	start       time.Time
	written     atomic.Int64
}

// loadPause is how long the load may go without looking at the streams.
const loadPause = 10 * time.Millisecond

func (l *perfLoad) run(duration time.Duration) error {
	recheck := time.NewTicker(loadPause)
	defer recheck.Stop()
	low := make(chan struct{}, 1)
	for _, stream := range l.streams {
		stream.OnBufferedAmountLow(func() {
			select {
			case low <- struct{}{}:
			default:
			}
		})
	}

	// Streams are filled in turn. When the next one is still full, so are those after it.
	for turn := 0; time.Since(l.start) < duration; {
		stream, backlog := l.streams[turn%len(l.streams)], l.backlog()
		share := backlog / uint64(len(l.streams))
		stream.SetBufferedAmountLowThreshold(share / 2)
		if buffered := stream.BufferedAmount(); buffered <= share/2 && l.hasRoom(backlog) {
			if err := l.write(stream, share-buffered); err != nil {
				return err
			}
			turn++
			continue
		}
		select {
		case <-low:
		case <-recheck.C:
		case <-l.association.Done():
			return l.association.Err()
		}
	}
	for _, stream := range l.streams {
		if err := stream.Close(); err != nil {
			return err
		}
	}
	return nil
}

// backlog is how much to have unacknowledged. Half of it covers what is in flight, the window's
// growth, and a pause.
func (l *perfLoad) backlog() uint64 {
	stats := l.association.Stats()
	rate := perSecond(max(0, l.written.Load()-int64(stats.BufferedAmount)), time.Since(l.start))
	const chunkHeader = 20 // the window counts it, and the buffered amount does not
	size := uint64(len(l.message))
	window := uint64(stats.CongestionWindow) * size / (size + chunkHeader)
	return 2 * (2*window + uint64(rate*loadPause.Seconds()) + size)
}

// hasRoom matters when there are so many streams that one message each is more than the backlog.
func (l *perfLoad) hasRoom(backlog uint64) bool {
	return uint64(l.association.BufferedAmount()) < 2*backlog
}

// write queues at least one message, and about size bytes.
func (l *perfLoad) write(stream *sctp.Stream, size uint64) error {
	for range 1 + size/uint64(len(l.message)) {
		if _, err := stream.Write(l.message); err != nil {
			return err
		}
		l.written.Add(int64(len(l.message)))
	}
	return nil
}
