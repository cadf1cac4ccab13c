// Command recordpion prints a conversation between two pion/sctp ends, as test data for the codec:
//
//	go run ./cmd/recordpion > ../testdata/peers/pion.txt
//	go run ./cmd/recordpion -interleaving > ../testdata/peers/pion-idata.txt
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/pion/sctp"

	"github.com/sctp/sctp/internal/netsim"
)

const (
	messages = 12
	maxSize  = 3000
)

func main() {
	interleaving := flag.Bool("interleaving", false, "use I-DATA and I-FORWARD-TSN")
	flag.Parse()
	if err := record(*interleaving); err != nil {
		log.Fatal(err)
	}
}

func record(interleaving bool) error {
	fmt.Printf("# Both ends are pion/sctp v1.12.3, with interleaving %t: handshake, reliable and partly\n", interleaving)
	fmt.Println("# reliable data under loss, stream resets, shutdown. Made by e2e/cmd/recordpion.")

	const delay = 5 * time.Millisecond
	clientConn, serverConn := netsim.NewPair(1, netsim.Profile{Delay: delay})
	show := func(packet []byte) bool {
		fmt.Printf("in %x\n", packet)
		return true
	}
	clientConn.Out().SetFilter(show)
	serverConn.Out().SetFilter(show)

	option := sctp.WithEnableInterleaving(interleaving)
	go func() {
		server, err := sctp.ServerWithOptions(sctp.WithNetConn(serverConn), option)
		if err != nil {
			log.Fatal(err)
		}
		discardStreams(server)
	}()
	client, err := sctp.ClientWithOptions(sctp.WithNetConn(clientConn), option)
	if err != nil {
		return err
	}

	clientConn.Out().Set(netsim.Profile{Delay: delay, Loss: 0.15, Duplicate: 0.1})
	err = errors.Join(
		transfer(client, 1, false, sctp.ReliabilityTypeReliable),
		transfer(client, 2, false, sctp.ReliabilityTypeRexmit),
		transfer(client, 3, true, sctp.ReliabilityTypeRexmit),
	)
	clientConn.Out().Set(netsim.Profile{Delay: delay})
	return errors.Join(err, client.Shutdown(context.Background()))
}

// transfer sends on a stream, closes it, and waits for the peer to close it too.
func transfer(a *sctp.Association, id uint16, unordered bool, policy byte) error {
	s, err := a.OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	if err != nil {
		return err
	}
	s.SetReliabilityParams(unordered, policy, 0)
	for i := range messages {
		if _, err := s.Write(bytes.Repeat([]byte{byte(i)}, 1+i*i*i*i%maxSize)); err != nil {
			return err
		}
	}
	if err := s.Close(); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, s)
	return err
}

func discardStreams(a *sctp.Association) {
	for {
		s, err := a.AcceptStream()
		if err != nil {
			return
		}
		go func() {
			for buf := make([]byte, maxSize); err == nil; {
				_, err = s.Read(buf)
			}
			_ = s.Close()
		}()
	}
}
