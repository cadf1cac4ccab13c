// Hello sends one message over an association, and closes the stream.
package main

import (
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
	fmt.Printf("%s\n", must(io.ReadAll(must(server.AcceptStream()))))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
