// Command pion is the agent for pion/webrtc. The tests build it three times: on the drop-in, on
// pion/sctp with stock.mod, and on pion/webrtc v3 with v3.mod and the tag v3.
package main

import (
	"encoding/json"
	"errors"
	"io"
	"log"
	"os"
	"sync"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
)

var (
	outputMu sync.Mutex
	output   = json.NewEncoder(os.Stdout)
)

func main() {
	// Old pion would log its errors among the events.
	os.Stdout = os.Stderr
	connections := map[int]*connection{}
	for input := json.NewDecoder(os.Stdin); ; {
		var command protocol.Command
		if err := input.Decode(&command); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		if command.Op == protocol.Create {
			connections[command.Connection] = &connection{number: command.Connection}
		}
		c := connections[command.Connection]
		if err := c.perform(command); err != nil {
			c.report(protocol.Event{Kind: protocol.Failed, Text: command.Op + ": " + err.Error()})
		}
		if command.Op == protocol.Hangup {
			delete(connections, command.Connection)
		}
	}
}

func (c *connection) report(event protocol.Event) {
	event.Connection = c.number
	outputMu.Lock()
	err := output.Encode(event)
	outputMu.Unlock()
	if err != nil {
		log.Fatal(err)
	}
}
