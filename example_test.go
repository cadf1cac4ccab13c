package sctp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/sctp/sctp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// connectPair joins two associations in memory. A real program has a DTLS conn here.
func connectPair(options ...sctp.ClientOption) (local, remote *sctp.Association) {
	start := func(conn net.Conn) *sctp.Association {
		return must(sctp.ClientWithOptions(append([]sctp.ClientOption{sctp.WithNetConn(conn)}, options...)...))
	}
	near, far := net.Pipe()
	started := make(chan *sctp.Association)
	go func() { started <- start(far) }()
	return start(near), <-started
}

// A sender that keeps no more than about 256 KiB queued, however slow the path or the reader.
func ExampleStream_OnBufferedAmountLow() {
	local, remote := connectPair()
	defer local.Close()
	defer remote.Close()

	go func() {
		stream := must(local.OpenStream(1, sctp.PayloadTypeWebRTCBinary))
		defer stream.Close()
		low := make(chan struct{}, 1)
		stream.SetBufferedAmountLowThreshold(128 << 10)
		stream.OnBufferedAmountLow(func() {
			select {
			case low <- struct{}{}:
			default:
			}
		})
		for block, i := make([]byte, 4096), 0; i < 1000; i++ {
			for stream.BufferedAmount() > 256<<10 {
				select {
				case <-low:
				case <-stream.Done():
					return
				}
			}
			must(stream.Write(block))
		}
	}()

	fmt.Println(must(io.Copy(io.Discard, must(remote.AcceptStream()))), "bytes")
	// Output: 4096000 bytes
}

// An id is free again as soon as we have closed it and have read the peer's end of file.
func ExampleStream_Close() {
	local, remote := connectPair()
	defer local.Close()
	defer remote.Close()

	go func() {
		for stream, err := remote.AcceptStream(); err == nil; stream, err = remote.AcceptStream() {
			request := must(io.ReadAll(stream))
			must(fmt.Fprintf(stream, "got %s", request)) // our half is still open
			_ = stream.Close()
		}
	}()

	for _, request := range []string{"one", "two"} {
		stream := must(local.OpenStream(7, sctp.PayloadTypeWebRTCString))
		must(io.WriteString(stream, request))
		_ = stream.Close()
		fmt.Printf("stream %d: %s\n", stream.StreamIdentifier(), must(io.ReadAll(stream)))
	}
	// Output:
	// stream 7: got one
	// stream 7: got two
}

// Position updates are worthless when late, so they go unordered and are never retransmitted.
func ExampleStream_SetReliabilityParams() {
	local, remote := connectPair()
	defer local.Close()
	defer remote.Close()

	stream := must(local.OpenStream(1, sctp.PayloadTypeWebRTCString))
	stream.SetReliabilityParams(true, sctp.ReliabilityTypeRexmit, 0)
	must(io.WriteString(stream, "x=3 y=4"))
	_ = stream.Close() // completes even if the message is lost

	fmt.Printf("%s; %d abandoned\n", must(io.ReadAll(must(remote.AcceptStream()))), local.Stats().MessagesAbandoned)
	// Output: x=3 y=4; 0 abandoned
}

func ExampleAssociation_AddStreams() {
	local, remote := connectPair(sctp.WithStreamCounts(2, 2))
	defer local.Close()
	defer remote.Close()
	ctx := context.Background()

	_, err := local.OpenStream(5, sctp.PayloadTypeWebRTCBinary)
	fmt.Println(err)
	fmt.Println(local.AddStreams(ctx, 4, 4), local.Stats().OutgoingStreams)

	remote.SetReconfigPolicy(sctp.ReconfigPolicy{StreamReset: true})
	fmt.Println(errors.Is(local.AddStreams(ctx, 1, 0), sctp.ErrRequestDenied))
	// Output:
	// sctp: stream out of range: id 5, of 2 streams
	// <nil> 6
	// true
}

func ExampleWithEventHandler() {
	events := make(chan sctp.Event, 2)
	local, remote := connectPair(sctp.WithResetMode(sctp.ResetModeRenumber), sctp.WithEventHandler(func(event sctp.Event) {
		if reset, ok := event.(sctp.StreamResetEvent); ok && reset.Direction == sctp.Incoming {
			events <- event
		}
	}))
	defer local.Close()
	defer remote.Close()

	fmt.Println(local.ResetStreams(context.Background(), sctp.Outgoing, 1, 2))
	fmt.Printf("the peer sees %+v\n", <-events)
	// Output:
	// <nil>
	// the peer sees {Direction:incoming Streams:[1 2] Err:<nil>}
}
