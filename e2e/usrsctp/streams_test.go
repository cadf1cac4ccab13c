//go:build linux

package usrsctp

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/wire"
)

func testReset(t *testing.T) {
	for format, interleaved := range map[string]bool{"DATA": false, "I-DATA": true} {
		s := setup{interleaved: interleaved}
		for name, r := range map[string]struct {
			direction sctp.Direction
			streams   []uint16
		}{
			"outgoing":             {sctp.Outgoing, []uint16{1, 2}},
			"incoming":             {sctp.Incoming, []uint16{1, 2}},
			"both":                 {sctp.Both, []uint16{1, 2}},
			"all streams":          {sctp.Outgoing, nil},
			"all streams incoming": {sctp.Incoming, nil},
		} {
			bothWays(t, name+" with "+format, s, func(_ *testing.T, c *scene, actor, other end) {
				c.exchange("before", 1, 1, 2, 3)
				c.peer.do("drain") // or usrsctp resets the idle streams first
				actor.reset(r.direction, r.streams...)
				if r.direction&sctp.Outgoing != 0 {
					expectReset(actor, other, r.streams)
				}
				if r.direction&sctp.Incoming != 0 {
					expectReset(other, actor, r.streams)
				}
				// An end that had not renumbered would take these for old messages, or wait for earlier ones.
				c.exchange("after", 1, 2, 3)
			})
		}
		bothWays(t, "SSN-TSN with "+format, s, func(t *testing.T, c *scene, actor, _ end) {
			c.exchange("before", 1, 1, 2)
			c.peer.do("drain")
			actor.resetAssociation()
			var local, remote uint32
			_, err := fmt.Sscan(c.ours.await("association reset"), &local, &remote)
			require.NoError(t, err)
			// usrsctp reports one more than our next TSN, though it takes that one.
			c.peer.expect(fmt.Sprint("association reset ", remote, " ", local+1))
			c.peer.expect("reset outgoing []")
			c.peer.expect("reset incoming []")
			c.exchange("after", 1, 2)
		})
	}
	bothWays(t, "during a transfer", setup{}, func(_ *testing.T, c *scene, actor, other end) {
		c.duringFlows(func() {
			for range 3 {
				actor.say(1, "last")
				actor.reset(sctp.Outgoing, 1)
				other.expect("message 1 last")
				expectReset(actor, other, []uint16{1})
			}
		})
	})
	bothWays(t, "denied", setup{}, func(_ *testing.T, c *scene, actor, other end) {
		c.exchange("before", 1)
		other.deny()
		actor.reset(sctp.Outgoing, 1)
		actor.expect("reset outgoing [1] denied")
		c.exchange("after", 1)
	})
	inBothRoles(t, "close and reuse", setup{options: []sctp.AssociationOption{sctp.WithResetMode(sctp.ResetModeEOF)}}, closeAndReuse)
}

func expectReset(sender, receiver end, streams []uint16) {
	sender.await(fmt.Sprint("reset outgoing ", streams))
	receiver.await(fmt.Sprint("reset incoming ", streams))
}

func closeAndReuse(t *testing.T, c *scene) {
	for life := range 10 {
		c.exchange(fmt.Sprint("life-", life), 1)
		s := c.ours.stream(1)
		require.NoError(t, s.CloseContext(c.ours.ctx))
		expectReset(c.ours, c.peer, []uint16{1})
		c.peer.say(1, "farewell")
		c.peer.reset(sctp.Outgoing, 1)
		c.ours.expect("message 1 farewell")
		c.ours.expect("end 1")
		expectReset(c.peer, c.ours, []uint16{1})
		<-s.Done()
	}
}

func testAddStreams(t *testing.T) {
	for name, add := range map[string][2]uint16{"outgoing": {5, 0}, "incoming": {0, 3}, "both": {5, 3}} {
		bothWays(t, name, setup{}, func(_ *testing.T, c *scene, actor, other end) {
			actor.addStreams(add[0], add[1])
			outgoing, incoming := 10+add[0], 10+add[1]
			actor.await(fmt.Sprint("streams ", outgoing, " ", incoming))
			other.await(fmt.Sprint("streams ", incoming, " ", outgoing))
			actor.say(outgoing-1, "there")
			other.expect(fmt.Sprint("message ", outgoing-1, " there"))
			other.say(incoming-1, "back")
			actor.expect(fmt.Sprint("message ", incoming-1, " back"))
			// The directions are added one by one, and each step is reported.
			c.ours.allow("streams")
			c.peer.allow("streams")
		})
	}
	bothWays(t, "denied", setup{}, func(_ *testing.T, c *scene, actor, other end) {
		other.deny()
		actor.addStreams(5, 0)
		actor.expect("streams 10 10 denied")
		c.exchange("after", 9)
	})
}

func testPartialReliability(t *testing.T) {
	for format, forward := range map[string]byte{"DATA": wire.ChunkForwardTSN, "I-DATA": wire.ChunkIForwardTSN} {
		s := setup{interleaved: forward == wire.ChunkIForwardTSN, lose: func(packet []byte) bool { return bytes.Contains(packet, []byte("doomed")) }}
		bothWays(t, format, s, func(t *testing.T, c *scene, actor, other end) {
			for i := range 3 {
				actor.sayOnce(1, "doomed")
				actor.say(1, fmt.Sprint("behind-", i))
				other.expect(fmt.Sprint("message 1 behind-", i))
			}
			if actor == end(c.ours) {
				require.EqualValues(t, 3, c.ours.Stats().MessagesAbandoned)
			}
			require.Contains(t, slices.Concat(c.seen(c.directionFrom(actor))...), forward)
		})
	}
}

func testFormats(t *testing.T) {
	for name, s := range map[string]setup{"DATA": {}, "I-DATA": {interleaved: true}, "IPv6": {ipv6: true}} {
		inBothRoles(t, name, s, func(t *testing.T, c *scene) {
			// A second flow each way gives I-DATA something to interleave.
			c.ours.startFlow(8)
			c.peer.startFlow(8)
			c.duringFlows(func() { c.exchange("between", 1) })
			used, unused := byte(wire.ChunkData), byte(wire.ChunkIData)
			if s.interleaved {
				used, unused = unused, used
			}
			for _, direction := range []sctp.Direction{sctp.Outgoing, sctp.Incoming} {
				require.Contains(t, slices.Concat(c.seen(direction)...), used)
				require.NotContains(t, slices.Concat(c.seen(direction)...), unused)
			}
			c.requireSameDigests(8)
		})
	}
}

func testShutdown(t *testing.T) {
	bothWays(t, "", setup{}, func(_ *testing.T, _ *scene, actor, other end) {
		for i := range 100 {
			actor.say(1, fmt.Sprint("message-", i))
		}
		actor.shutdown()
		for i := range 100 {
			other.expect(fmt.Sprint("message 1 message-", i))
		}
		actor.expect("shut down")
		other.expect("shut down")
	})
}

func testAbort(t *testing.T) {
	bothWays(t, "", setup{}, func(_ *testing.T, c *scene, actor, other end) {
		c.exchange("before", 1)
		c.peer.allow("lost") // its own abort, if it still reads by then
		actor.abort("the-reason")
		other.expect("aborted 12 the-reason")
	})
}

func testAdaptation(t *testing.T) {
	s := setup{options: []sctp.AssociationOption{sctp.WithAdaptationIndication(1234)}, commands: []string{"adaptation 5678"}}
	inBothRoles(t, "", s, func(_ *testing.T, c *scene) {
		c.peer.expect("adaptation 1234")
		c.ours.expect("adaptation 5678")
	})
}
