// Hello sends one message over an association, and closes the stream.
package main

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/sctp/sctp"
)

func main() {
	near, far := net.Pipe() // in WebRTC, a DTLS conn
	go func() {
		client := must(sctp.ClientWithOptions(sctp.WithNetConn(near)))
		stream := must(client.OpenStream(1, sctp.PayloadTypeWebRTCString))
		must(stream.Write([]byte("hello")))
		_ = stream.Close() // the peer reads the message, then io.EOF
	}()

	server := must(sctp.ServerWithOptions(sctp.WithNetConn(far)))
	defer server.Close()
	stream := must(server.AcceptStream())
	for {
		size, err := stream.Read(nil) // an empty buffer asks for the next message's size
		if !errors.Is(err, io.ErrShortBuffer) {
			return // io.EOF, after the peer's Close
		}
		message := make([]byte, size)
		must(stream.Read(message))
		fmt.Printf("%s\n", message)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
