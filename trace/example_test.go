package trace_test

import (
	"bytes"
	"fmt"
	"log"
	"net"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/trace"
)

func ExampleWriter() {
	conn, peerConn := net.Pipe() // in a real program, a DTLS conn
	go func() {
		if peer, err := sctp.ServerWithOptions(sctp.WithNetConn(peerConn)); err == nil {
			<-peer.Done()
		}
	}()

	var file bytes.Buffer // in a real program, an *os.File
	recorder := trace.NewWriter(&file)
	association, err := sctp.ClientWithOptions(sctp.WithNetConn(conn), sctp.WithPacketTap(recorder.Tap))
	if err != nil {
		log.Fatal(err)
	}
	if err := association.Close(); err != nil {
		log.Fatal(err)
	}
	if err := recorder.Flush(); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("a pcapng file starts with % x\n", file.Bytes()[:4])
	// Output: a pcapng file starts with 0a 0d 0d 0a
}
