package datachannel_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"time"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
)

// endpoints joins two endpoints in memory. Real ones are each on a DTLS conn.
func endpoints() (client, server *datachannel.Endpoint, hangUp func()) {
	clientConn, serverConn := net.Pipe()
	accepted := make(chan *sctp.Association)
	go func() { accepted <- must(sctp.ServerWithOptions(sctp.WithNetConn(serverConn))) }()
	a, b := must(sctp.ClientWithOptions(sctp.WithNetConn(clientConn))), <-accepted

	return must(datachannel.New(a, datachannel.Client)), must(datachannel.New(b, datachannel.Server)), func() {
		check(a.Close())
		check(b.Close())
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	client, server, hangUp := endpoints()
	defer hangUp()
	ctx := context.Background()

	chat := must(client.Open(ctx, datachannel.Config{Label: "chat"}))
	check(chat.WriteMessage([]byte("hello"), datachannel.Text))
	check(chat.Close())

	accepted := must(server.Accept(ctx))
	defer accepted.Close()
	buf := make([]byte, 1024)
	for {
		n, messageType, err := accepted.ReadMessage(buf)
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Printf("%v %q on %q\n", messageType, buf[:n], accepted.Config().Label)
	}
	// Output:
	// text "hello" on "chat"
	// EOF
}

// An id can be used again with no pause after Close: OpenID waits until that is safe.
func ExampleEndpoint_OpenID() {
	client, server, hangUp := endpoints()
	defer hangUp()
	ctx := context.Background()

	for _, label := range []string{"first", "second"} {
		check(must(client.OpenID(ctx, 4, datachannel.Config{Label: label})).Close())

		accepted := must(server.Accept(ctx))
		<-accepted.Done()
		fmt.Println(accepted.ID(), accepted.Config().Label, accepted.State())
	}
	// Output:
	// 4 first closed
	// 4 second closed
}

func ExampleEndpoint_OpenNegotiated() {
	client, server, hangUp := endpoints()
	defer hangUp()
	ctx := context.Background()

	const controlID = 0 // both applications know it
	ours := must(client.OpenNegotiated(ctx, controlID, datachannel.Config{}))
	theirs := must(server.OpenNegotiated(ctx, controlID, datachannel.Config{}))

	must(ours.Write([]byte("pause")))
	buf := make([]byte, 1024)
	n := must(theirs.Read(buf))
	fmt.Printf("%s\n", buf[:n])
	// Output: pause
}

// A player's position is stale after 100 ms, and a newer one should not wait for it.
func ExampleMaxLifetime() {
	client, server, hangUp := endpoints()
	defer hangUp()
	ctx := context.Background()

	must(client.Open(ctx, datachannel.Config{
		Label:       "positions",
		Unordered:   true,
		Reliability: datachannel.MaxLifetime(100 * time.Millisecond),
		Priority:    datachannel.PriorityHigh,
	}))
	config := must(server.Accept(ctx)).Config()
	fmt.Printf("unordered %t, %v, priority %d\n", config.Unordered, config.Reliability, config.Priority)
	// Output: unordered true, max lifetime 100ms, priority 512
}
