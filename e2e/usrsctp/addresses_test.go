//go:build linux

package usrsctp

import (
	"bytes"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/wire"
)

// withKeys has both ends demand AUTH for some chunks, with two shared keys.
func withKeys(chunks ...byte) setup {
	s := setup{
		options:  []sctp.AssociationOption{sctp.WithAuthKey(2, []byte("two")), sctp.WithAuthKey(1, []byte("one")), sctp.WithAuthenticatedChunks(chunks...)},
		commands: []string{"add-key 1 one", "add-key 2 two", "use-key 1"},
	}
	for _, kind := range chunks {
		s.commands = append(s.commands, fmt.Sprint("authenticate ", kind))
	}
	return s
}

func testAuth(t *testing.T) {
	inBothRoles(t, "shared keys", withKeys(wire.ChunkData, wire.ChunkSack, wire.ChunkCookieEcho, wire.ChunkReconfig), func(t *testing.T, c *scene) {
		c.duringFlows(func() {
			c.ours.useKey(2)
			c.requireFlowing()
			c.peer.useKey(2)
		})
		c.ours.reset(sctp.Outgoing, 1)
		expectReset(c.ours, c.peer, []uint16{1})
		c.requireSigned(t, wire.ChunkData, sctp.Outgoing, sctp.Incoming)
	})
	noKey := setup{options: []sctp.AssociationOption{sctp.WithAuthenticatedChunks(wire.ChunkData)}, commands: []string{"authenticate 0"}}
	inBothRoles(t, "no shared key", noKey, func(t *testing.T, c *scene) {
		c.exchange("signed", 1)
		c.requireSigned(t, wire.ChunkData, sctp.Outgoing, sctp.Incoming)
	})

	wrongKey := withKeys(wire.ChunkData)
	wrongKey.options = append(wrongKey.options, sctp.WithAuthKey(2, []byte("not two")))
	wrongKey.refusesAuth = true
	inBothRoles(t, "wrong key", wrongKey, func(t *testing.T, c *scene) {
		c.ours.say(1, "held-back")
		eventually(t, "usrsctp has ignored the message twice", func() bool { return c.ours.Stats().ChunksRetransmitted >= 2 })
		require.Empty(t, c.peer.take("message", 1))
		c.ours.useKey(1)
		c.peer.expect("message 1 held-back")

		c.peer.useKey(2)
		c.peer.say(1, "forged")
		eventually(t, "the message is refused", func() bool { return c.ours.Stats().Drops.Unauthenticated > 0 })
		require.Empty(t, c.ours.take("message", 1))
	})
}

func (c *scene) requireSigned(t *testing.T, kind byte, directions ...sctp.Direction) {
	t.Helper()
	for _, direction := range directions {
		signed := 0
		for _, kinds := range c.seen(direction) {
			if at := bytes.IndexByte(kinds, kind); at >= 0 {
				require.Contains(t, kinds[:at], byte(wire.ChunkAuth), "%v", direction)
				signed++
			}
		}
		require.NotZero(t, signed)
	}
}

// move takes an end from its first address to its second.
func (c *scene) move(mover, other end) {
	old, fresh := c.address(mover, 0, 0), c.address(mover, 0, 1)
	if mover == end(c.peer) {
		// Each ASCONF that usrsctp repeats on the same path frees that path once, until it crashes.
		c.peer.do("rto %d", patience.Milliseconds()/2)
	}
	mover.addAddress(fresh)
	other.expect(fmt.Sprint("address added ", fresh))
	other.await(fmt.Sprint("path active ", fresh))
	mover.setPeerPrimary(fresh)
	other.expect(fmt.Sprint("address made primary ", fresh))
	if mover == end(c.peer) {
		// usrsctp answers a packet for a removed address with an ABORT, which the kernel would send from
		// the new one. So nothing may be on its way to the old.
		c.peer.ip(c.sourceRoute(1))
		c.exchange("moved", 9)
	}
	mover.removeAddress(old)
	other.expect(fmt.Sprint("address removed ", old))
	c.requireSigned(c.t, wire.ChunkAsconf, c.directionFrom(mover))
	c.requireSigned(c.t, wire.ChunkAsconfAck, c.directionFrom(other))
}

func testAsconf(t *testing.T) {
	for name, s := range map[string]setup{"IPv4": {}, "IPv6": {ipv6: true}, "shared key": withKeys()} {
		bothWays(t, name, s, func(t *testing.T, c *scene, mover, other end) {
			c.duringFlows(func() { c.move(mover, other) })
			paths, err := c.ours.Paths()
			require.NoError(t, err)
			require.Len(t, paths, 1)
		})
	}
	inBothRoles(t, "our requests and their answers lost", setup{lose: firstCopiesOfAsconf()}, func(_ *testing.T, c *scene) {
		c.duringFlows(func() { c.move(c.ours, c.peer) })
	})
	inBothRoles(t, "swap the only address", setup{}, func(t *testing.T, c *scene) {
		old, fresh := c.address(c.ours, 0, 0), c.address(c.ours, 0, 1)
		c.duringFlows(func() {
			require.NoError(t, c.ours.ReplaceLocalAddr(c.ours.ctx, old, fresh))
			c.peer.expect(fmt.Sprint("address added ", fresh))
			c.peer.expect(fmt.Sprint("address removed ", old))
		})
	})
}

// firstCopiesOfAsconf loses the first copy of each ASCONF and of each answer.
func firstCopiesOfAsconf() func([]byte) bool {
	var seen sync.Map
	return func(packet []byte) bool {
		for _, chunk := range chunks(packet) {
			if chunk[0] == wire.ChunkAsconf || chunk[0] == wire.ChunkAsconfAck {
				_, again := seen.LoadOrStore(string(chunk), true)
				return !again
			}
		}
		return false
	}
}

func testFailover(t *testing.T) {
	inBothRoles(t, "", setup{multiHomed: true, options: []sctp.AssociationOption{sctp.WithMaxPathRetransmits(2)}}, func(t *testing.T, c *scene) {
		for _, pair := range [][2]end{{c.ours, c.peer}, {c.peer, c.ours}} {
			pair[0].await(fmt.Sprint("path active ", c.address(pair[1], 1, 0)))
		}
		bothReport := func(state string) {
			c.ours.await(fmt.Sprint("path ", state, " ", c.address(c.peer, 0, 0)))
			c.peer.await(fmt.Sprint("path ", state, " ", c.address(c.ours, 0, 0)))
		}
		c.duringFlows(func() {
			ip(t, "link set "+c.linkName(0)+" down\n")
			c.requireFlowing()
			bothReport("inactive")
			c.ours.take("path", 100)
			c.peer.take("path", 100)
			ip(t, "link set "+c.linkName(0)+" up\n")
			bothReport("active")
		})
	})
}
