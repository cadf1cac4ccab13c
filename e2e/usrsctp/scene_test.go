//go:build linux

package usrsctp

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

const (
	udpPort = 9899
	links   = 2
)

// end is what either stack can be asked to do.
type end interface {
	await(prefix string) string
	expect(line string)

	say(stream uint16, text string)
	sayOnce(stream uint16, text string)
	startFlow(stream uint16)
	stopFlows()
	reset(direction sctp.Direction, streams ...uint16)
	resetAssociation()
	addStreams(outgoing, incoming uint16)
	deny()
	useKey(id uint16)
	addAddress(addr netip.Addr)
	removeAddress(addr netip.Addr)
	setPeerPrimary(addr netip.Addr)
	shutdown()
	abort(reason string)
}

// setup is how a scene differs from the plainest.
type setup struct {
	multiHomed, ipv6, interleaved bool
	options                       []sctp.AssociationOption
	commands                      []string // for usrsctp, before the handshake
	// refusesAuth says that the test expects chunks to fail authentication.
	refusesAuth bool
	// lose, if set, drops the packets in either direction for which it is true.
	lose func(packet []byte) bool
}

// scene is one association between the two stacks.
type scene struct {
	setup
	t      *testing.T
	number int
	ours   *ours
	peer   *peer

	mu      sync.Mutex
	packets []tapped
}

type tapped struct {
	direction sctp.Direction
	bytes     []byte
	at        time.Time
}

var scenes atomic.Int32

// inBothRoles runs a test with this library as the client, and as the server.
func inBothRoles(t *testing.T, name string, s setup, test func(*testing.T, *scene)) {
	t.Helper()
	for role, connect := range map[string]func(*scene){"client": (*scene).dial, "server": (*scene).listen} {
		t.Run(strings.TrimSpace(name+" as "+role), func(t *testing.T) {
			t.Parallel()
			c := newScene(t, s)
			connect(c)
			go c.ours.serve()
			c.peer.expect("up 10 10")
			test(t, c)
		})
	}
}

// bothWays runs a test in both roles, and with each stack as the one that acts.
func bothWays(t *testing.T, name string, s setup, test func(t *testing.T, c *scene, actor, other end)) {
	t.Helper()
	inBothRoles(t, name+" by us", s, func(t *testing.T, c *scene) { test(t, c, c.ours, c.peer) })
	inBothRoles(t, name+" by usrsctp", s, func(t *testing.T, c *scene) { test(t, c, c.peer, c.ours) })
}

func newScene(t *testing.T, s setup) *scene {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	c := &scene{setup: s, t: t, number: int(scenes.Add(1)), peer: startPeer(t)}
	c.ours = &ours{reports: &reports{t: t, name: "this library"}, ctx: ctx, reading: map[*sctp.Stream]bool{}}
	t.Cleanup(func() {
		cancel()
		c.ours.check()
		if c.peer.check(); t.Failed() {
			c.logLastPackets()
		}
		if c.ours.Association != nil {
			drops := c.ours.Stats().Drops
			_ = c.ours.Close()
			require.Zero(t, drops.Checksum+drops.Malformed, "%+v", drops)
			require.Equal(t, s.refusesAuth, drops.Unauthenticated > 0, "%+v", drops)
		}
	})
	c.wire()
	c.peer.do("open %v", c.address(c.peer, 0, 0))
	if s.multiHomed {
		c.peer.addAddress(c.address(c.peer, 1, 0))
	}
	if s.interleaved {
		c.peer.do("interleave")
	}
	for _, command := range s.commands {
		c.peer.do("%s", command)
	}
	return c
}

// address returns an end's first or second address on a link.
func (c *scene) address(of end, link, nth int) netip.Addr {
	host := byte(1 + 2*nth)
	if of == end(c.peer) {
		host++
	}
	network := c.number*links + link
	if c.ipv6 {
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(network >> 8), byte(network), 15: host})
	}
	return netip.AddrFrom4([4]byte{10, byte(network >> 8), byte(network), host})
}

func (c *scene) linkName(link int) string { return fmt.Sprintf("s%dl%d", c.number, link) }

// wire joins the two namespaces.
func (c *scene) wire() {
	var here, there strings.Builder
	mask := "/24"
	if c.ipv6 {
		mask = "/64 nodad"
	}
	for link := range links {
		name := c.linkName(link)
		fmt.Fprintf(&here, "link add %s type veth peer name %[1]s netns %d\n", name, c.peer.pid)
		for side, script := range map[end]*strings.Builder{c.ours: &here, c.peer: &there} {
			fmt.Fprintf(script, "address add %v%s dev %s\n", c.address(side, link, 0), mask, name)
			fmt.Fprintf(script, "address add %v%s dev %s\n", c.address(side, link, 1), mask, name)
			fmt.Fprintf(script, "link set %s up\n", name)
		}
	}
	ip(c.t, here.String())
	c.peer.ip(there.String() + c.sourceRoute(0))
}

// sourceRoute makes the kernel send usrsctp's packets on the first link from one of its addresses.
func (c *scene) sourceRoute(nth int) (commands string) {
	for ours := range 2 {
		commands += fmt.Sprintf("route replace %v dev %s src %v\n", c.address(c.ours, 0, ours), c.linkName(0), c.address(c.peer, 0, nth))
	}
	return commands
}

func (c *scene) locals() []netip.AddrPort {
	locals := []netip.AddrPort{netip.AddrPortFrom(c.address(c.ours, 0, 0), udpPort)}
	if c.multiHomed {
		locals = append(locals, netip.AddrPortFrom(c.address(c.ours, 1, 0), udpPort))
	}
	return locals
}

func (c *scene) allOptions() []sctp.AssociationOption {
	options := []sctp.AssociationOption{
		sctp.WithEventHandler(c.ours.onEvent), sctp.WithPacketTap(c.tap), sctp.WithStreamCounts(10, 10),
		sctp.WithResetMode(sctp.ResetModeRenumber), sctp.WithSendBufferSize(1 << 20),
		sctp.WithReconfigPolicy(sctp.ReconfigPolicy{StreamReset: true, AddStreams: true, AssociationReset: true}),
	}
	if c.lose != nil {
		options = append(options, sctp.WithListenPacket(func(local netip.AddrPort) (net.PacketConn, error) {
			conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
			return lossyConn{conn, c.lose}, err
		}))
	}
	return append(options, c.options...)
}

func (c *scene) dial() {
	c.peer.do("listen")
	var options []sctp.ClientOption
	for _, o := range c.allOptions() {
		options = append(options, o)
	}
	var err error
	remote := netip.AddrPortFrom(c.address(c.peer, 0, 0), udpPort)
	c.ours.Association, err = sctp.Dial(c.ours.ctx, c.locals(), []netip.AddrPort{remote}, options...)
	require.NoError(c.t, err)
}

func (c *scene) listen() {
	var options []sctp.ServerOption
	for _, o := range c.allOptions() {
		options = append(options, o)
	}
	listener, err := sctp.Listen(c.locals(), options...)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = listener.Close() })
	c.peer.do("connect %v", c.address(c.ours, 0, 0))
	c.ours.Association, err = listener.Accept(c.ours.ctx)
	require.NoError(c.t, err)
}

// tap keeps the first packets whole, and the beginning of the rest.
func (c *scene) tap(direction sctp.Direction, packet []byte) {
	const enough = 2000
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.packets) > enough {
		packet = packet[:min(len(packet), 200)]
	}
	c.packets = append(c.packets, tapped{direction, bytes.Clone(packet), time.Now()})
}

func (c *scene) directionFrom(sender end) sctp.Direction {
	if sender == end(c.ours) {
		return sctp.Outgoing
	}
	return sctp.Incoming
}

// seen returns the chunk types of each packet that went one way.
func (c *scene) seen(direction sctp.Direction) (packets [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.packets {
		if p.direction == direction {
			packets = append(packets, chunkTypes(p.bytes))
		}
	}
	return packets
}

func chunks(packet []byte) (list [][]byte) {
	for rest := packet[min(12, len(packet)):]; len(rest) >= 4; {
		size := min(max((int(binary.BigEndian.Uint16(rest[2:]))+3)&^3, 4), len(rest))
		list, rest = append(list, rest[:size]), rest[size:]
	}
	return list
}

func chunkTypes(packet []byte) (kinds []byte) {
	for _, chunk := range chunks(packet) {
		kinds = append(kinds, chunk[0])
	}
	return kinds
}

func (c *scene) logLastPackets() {
	c.mu.Lock()
	defer c.mu.Unlock()
	var text strings.Builder
	for _, p := range c.packets[max(len(c.packets)-40, 0):] {
		fmt.Fprintf(&text, "%s %v %v %.40x\n", p.at.Format("05.000"), p.direction, chunkTypes(p.bytes), p.bytes[12:])
	}
	c.t.Logf("the last packets:\n%s", text.String())
}

// exchange passes a message each way on each stream.
func (c *scene) exchange(text string, streams ...uint16) {
	c.t.Helper()
	for _, id := range streams {
		c.ours.say(id, text)
		c.peer.expect(fmt.Sprintf("message %d %s", id, text))
		c.peer.say(id, text)
		c.ours.expect(fmt.Sprintf("message %d %s", id, text))
	}
}

const flowStream = 7

// duringFlows runs a test while data goes both ways, and then compares the hashes.
func (c *scene) duringFlows(test func()) {
	c.t.Helper()
	c.ours.startFlow(flowStream)
	c.peer.startFlow(flowStream)
	c.requireFlowing()
	test()
	c.requireFlowing()
	c.ours.stopFlows()
	c.peer.stopFlows()
	c.requireSameDigests(flowStream)
}

func (c *scene) requireSameDigests(stream uint16) {
	c.t.Helper()
	sent, received := fmt.Sprint("sent ", stream), fmt.Sprint("received ", stream)
	require.Equal(c.t, c.ours.await(sent), c.peer.await(received))
	require.Equal(c.t, c.peer.await(sent), c.ours.await(received))
}

// requireFlowing waits until more has arrived, each way, than can have been on its way already.
func (c *scene) requireFlowing() {
	c.t.Helper()
	const messages = 60
	in := c.ours.flowedIn.Load()
	eventually(c.t, "usrsctp's data flows", func() bool { return c.ours.flowedIn.Load() > in+messages })
	c.ours.say(flowStream, "behind-the-flow")
	c.peer.expect(fmt.Sprint("message ", flowStream, " behind-the-flow"))
}

type lossyConn struct {
	net.PacketConn
	lose func(packet []byte) bool
}

func (c lossyConn) WriteTo(packet []byte, to net.Addr) (int, error) {
	if c.lose(packet) {
		return len(packet), nil
	}
	return c.PacketConn.WriteTo(packet, to)
}

func (c lossyConn) ReadFrom(buffer []byte) (int, net.Addr, error) {
	for {
		if n, from, err := c.PacketConn.ReadFrom(buffer); err != nil || !c.lose(buffer[:n]) {
			return n, from, err
		}
	}
}
