//go:build linux

package usrsctp

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/wire"
)

var recordTo = flag.String("record", "", "write the packets of one conversation to this `file`")

func TestUsrsctp(t *testing.T) {
	for name, test := range map[string]func(*testing.T){
		"reset": testReset, "addstreams": testAddStreams, "auth": testAuth, "asconf": testAsconf, "failover": testFailover,
		"partial reliability": testPartialReliability, "transfer": testFormats, "adaptation": testAdaptation,
		"shutdown": testShutdown, "abort": testAbort, "conversation": testConversation,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

// testConversation uses every extension on one association.
func testConversation(t *testing.T) {
	s := withKeys(wire.ChunkData, wire.ChunkIData) // usrsctp signs I-DATA only if DATA is listed
	s.interleaved, s.multiHomed = true, true
	inBothRoles(t, "", s, func(t *testing.T, c *scene) {
		c.exchange("hello", 1, 2)
		for _, pair := range [][2]end{{c.peer, c.ours}, {c.ours, c.peer}} {
			actor, other := pair[0], pair[1]
			actor.reset(sctp.Both, 1)
			expectReset(actor, other, []uint16{1})
			expectReset(other, actor, []uint16{1})
			c.move(actor, other)
			c.exchange("again", 1, 2)
		}
		c.peer.shutdown()
		c.peer.expect("shut down")
		c.ours.expect("shut down")
		if *recordTo != "" && strings.HasSuffix(t.Name(), "client") {
			require.NoError(t, os.WriteFile(*recordTo, c.transcript(), 0o600))
		}
	})
}

func (c *scene) transcript() []byte {
	text := []byte(`# usrsctp 0.9.5.0 as the server, over UDP with two addresses at each end: I-DATA under AUTH with the
# shared key 1, "one"; stream resets and changes of address by each end; shutdown.
# Made by: e2e/run ./usrsctp -run Usrsctp/conversation -args -record ../../testdata/peers/usrsctp.txt
`)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.packets {
		text = fmt.Appendf(text, "%s %x\n", map[sctp.Direction]string{sctp.Incoming: "in", sctp.Outgoing: "out"}[p.direction], p.bytes)
	}
	return text
}
