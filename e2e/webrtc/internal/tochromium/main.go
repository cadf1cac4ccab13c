// Command tochromium sends 64 KiB messages to Chromium through pion/webrtc, and prints how many
// MB a second the page received.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
	"github.com/sctp/sctp/internal/netsim"
)

// settling lets the browser finish its start-up work, which would take processor time from the transfer.
const settling = 2 * time.Second

func main() {
	loss := flag.Float64("loss", 0, "the share of packets dropped in each direction")
	rtt := flag.Duration("rtt", 0, "the delay added to a round trip")
	duration := flag.Duration("duration", 10*time.Second, "how long to send")
	flag.Parse()
	rate, err := measure(netsim.Profile{Loss: *loss, Delay: *rtt / 2}, *duration)
	if err != nil {
		fmt.Fprintln(os.Stderr, "tochromium:", err)
		os.Exit(1)
	}
	fmt.Println(rate / 1e6)
}

func measure(path netsim.Profile, duration time.Duration) (bytesPerSecond float64, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), duration+2*time.Minute)
	defer cancel()
	page, err := rig.NewPage(ctx, rig.Chromium)
	if err != nil {
		return 0, err
	}
	defer page.Close()
	time.Sleep(settling)

	config := rig.Config{Stack: rig.WebRTC}
	if path != (netsim.Profile{}) {
		config.Out, config.In = netsim.NewLink(1, path), netsim.NewLink(2, path)
	}
	connection, err := rig.Connect(ctx, page, config)
	if err != nil {
		return 0, err
	}
	defer connection.Close(ctx)
	if _, err := connection.BrowserFirst.Count(ctx); err != nil {
		return 0, err
	}

	start := time.Now()
	sending, stop := context.WithTimeout(ctx, duration)
	defer stop()
	for sending.Err() == nil {
		err := connection.GoFirst.Send(sending, rig.Message{Size: 64 << 10})
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return 0, err
		}
	}
	received, err := connection.BrowserFirst.Count(ctx)
	return float64(received) / time.Since(start).Seconds(), err
}
