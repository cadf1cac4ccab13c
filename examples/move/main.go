// Move sends a long transfer over UDP, and moves the sender to a new address halfway through.
//
// Both ends are in this process, on loopback. On macOS, first run: sudo ifconfig lo0 alias 127.0.0.2
package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"

	"github.com/sctp/sctp"
)

const (
	messageSize = 16 << 10
	messages    = 1024
)

func main() {
	if err := run(context.Background(), os.Stdout, netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, old, fresh netip.Addr) error {
	anyPort := []netip.AddrPort{netip.AddrPortFrom(old, 0)}
	changes := make(chan sctp.AddressEvent, 3)
	listener, err := sctp.Listen(anyPort, sctp.WithEventHandler(func(event sctp.Event) {
		if change, ok := event.(sctp.AddressEvent); ok {
			changes <- change
		}
	}))
	if err != nil {
		return err
	}
	defer listener.Close()

	// A small buffer keeps the writer in step with the network, so that the move is in mid-transfer.
	sender, err := sctp.Dial(ctx, anyPort, listener.Addrs(), sctp.WithSendBufferSize(1<<20))
	if err != nil {
		return err
	}
	defer sender.Close()
	receiver, err := listener.Accept(ctx)
	if err != nil {
		return err
	}
	defer receiver.Close()

	sent, received, done := sha256.New(), sha256.New(), make(chan error, 1)
	go func() { done <- receive(receiver, received) }()
	if err = send(ctx, sender, sent, func() error { return move(ctx, sender, old, fresh) }); err != nil {
		return err
	}
	if err = <-done; err != nil {
		return err
	}
	for range cap(changes) {
		change := <-changes
		fmt.Fprintln(out, "the receiver saw", change.Addr.Addr(), change.Change)
	}
	fmt.Fprintln(out, "the hashes match:", bytes.Equal(sent.Sum(nil), received.Sum(nil)))
	return nil
}

// move takes each step only when the peer has agreed to the one before. Data flows all the while.
func move(ctx context.Context, a *sctp.Association, old, fresh netip.Addr) error {
	if err := a.AddLocalAddr(ctx, fresh); err != nil {
		return err
	}
	if err := a.SetPeerPrimary(ctx, fresh); err != nil {
		return err
	}
	return a.RemoveLocalAddr(ctx, old)
}

// send writes random messages, with a copy to sum. It runs halfway beside the second half.
func send(ctx context.Context, a *sctp.Association, sum io.Writer, halfway func() error) error {
	stream, err := a.OpenStream(0, 0)
	if err != nil {
		return err
	}
	write := func() error {
		half := io.LimitReader(rand.Reader, messages/2*messageSize)
		_, err := io.CopyBuffer(io.MultiWriter(stream, sum), half, make([]byte, messageSize))
		return err
	}
	if err = write(); err != nil {
		return err
	}
	moved := make(chan error, 1)
	go func() { moved <- halfway() }()
	if err = errors.Join(write(), <-moved); err != nil {
		return err
	}
	return a.Shutdown(ctx)
}

func receive(a *sctp.Association, sum io.Writer) error {
	stream, err := a.AcceptStream()
	if err == nil {
		_, err = io.CopyBuffer(sum, stream, make([]byte, messageSize))
	}
	return err
}
