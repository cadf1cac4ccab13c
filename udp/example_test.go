package udp_test

import (
	"fmt"
	"log"

	"github.com/sctp/sctp/udp"
)

func Example() {
	listener, err := udp.Listen("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	client, err := udp.Dial("udp", listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	if _, err := client.Write([]byte("hello")); err != nil {
		log.Fatal(err)
	}

	server, err := listener.Accept()
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	defer client.Close()
	defer server.Close()
	packet := make([]byte, 1500)
	n, _ := server.Read(packet)
	fmt.Printf("%s\n", packet[:n])
	// Output: hello
}
