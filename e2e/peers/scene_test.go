package peers

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
)

var (
	ordered   = protocol.Options{Ordered: true}
	unordered = protocol.Options{}
)

// scene is one run of a scenario. It stands in for testing.T, because the control is allowed to fail.
type scene struct {
	*rig.Connection
	peer     *stack
	offering wire.Side
	// avoidable is a fault of the peer that the local end can avoid here, and so excuses nothing.
	avoidable fault

	failure  string
	conceded fault
}

// perform plays the scenario, in a goroutine that a failure may end, and closes the connection.
func (s *scene) perform(play func(*scene)) {
	var playing sync.WaitGroup
	playing.Go(func() { play(s) })
	playing.Wait()
	if err := s.Close(); err != nil {
		s.Errorf("the link: %v", err)
	}
}

// spared chooses the packets that random loss leaves alone, because the peer could not recover.
func (s *scene) spared(p wire.Packet) bool {
	peersReset := p.From == wire.Remote && len(p.Resets()) > 0 || answering(s.Local)(p)
	return peersReset && s.suffers(s.Remote, neverRepeatsReset)
}

func (s *scene) Errorf(format string, arguments ...any) {
	s.failure += fmt.Sprintf(format, arguments...)
}

func (s *scene) FailNow() { runtime.Goexit() }

func (s *scene) fail(format string, arguments ...any) {
	s.Errorf(format, arguments...)
	s.FailNow()
}

// suffers reports whether the end is a peer with that fault.
func (s *scene) suffers(end *rig.End, f fault) bool {
	return end == s.Remote && f != s.avoidable && slices.Contains(s.peer.faults, f)
}

// concede records that the run fell short in the way that the fault explains. It fails the run if
// the end is not known to have that fault.
func (s *scene) concede(end *rig.End, f fault) {
	if !s.suffers(end, f) {
		s.fail("%s acts as if %s", end, f)
	}
	s.conceded = f
}

// starve ends a run that has waited in vain for something from the sender. That is a failure, unless
// the packets show that the sender is a peer that has stopped by its own fault.
func (s *scene) starve(sender *rig.End, format string, arguments ...any) {
	if s.suffers(sender, stallsAfterTimeout) && wire.StalledAfterTimeout(s.Link.Packets(), sender.Side) {
		s.concede(sender, stallsAfterTimeout)
		runtime.Goexit()
	}
	s.fail(format, arguments...)
}

func (s *scene) connect() {
	if err := s.Connect(s.offering); err != nil {
		s.fail("connecting: %v", err)
	}
}

func (s *scene) await(what string, condition func() bool) {
	if err := s.Await(rig.Patience, condition); err != nil {
		s.fail("waiting for %s: %v", what, err)
	}
}

// happens reports whether the condition comes to hold in time.
func (s *scene) happens(limit time.Duration, condition func() bool) bool {
	err := s.Await(limit, condition)
	if err != nil && !errors.Is(err, rig.ErrTimeout) {
		s.fail("%v", err)
	}
	return err == nil
}

// awaitEach waits until each of the channels is in some state at both ends.
func (s *scene) awaitEach(state string, labels []string, reached func(rig.Channel) bool) {
	for _, end := range []*rig.End{s.Local, s.Remote} {
		left := slices.Clone(labels)
		if !s.happens(rig.Patience, func() bool {
			left = slices.DeleteFunc(left, func(label string) bool { return reached(end.Channel(label)) })
			return len(left) == 0
		}) {
			s.starve(s.other(end), "%d of %d channels are not %s at %s, the first being %.40q", len(left), len(labels), state, end, left[0])
		}
	}
}

// open opens the channels from one end, or from both if they are pre-negotiated.
func (s *scene) open(opener *rig.End, options protocol.Options, labels ...string) {
	opener.Open(options, labels...)
	if options.Negotiated {
		s.other(opener).Open(options, labels...)
	}
	s.awaitOpen(labels...)
}

func (s *scene) awaitOpen(labels ...string) {
	s.awaitEach("open", labels, func(c rig.Channel) bool { return c.Opened })
}

func (s *scene) awaitClosed(labels ...string) {
	s.awaitEach("closed", labels, func(c rig.Channel) bool { return c.Closed })
}

func (s *scene) other(end *rig.End) *rig.End { return s.End(end.Side.Other()) }

// receive waits until the channel has delivered that many messages in all, and names them.
func (s *scene) receive(end *rig.End, label string, count int) []string {
	s.happens(rig.Patience, func() bool { return len(end.Channel(label).Received) >= count })
	received := end.Channel(label).Received
	if len(received) < count {
		s.starve(s.other(end), "%s received %d of %d messages on %.40q", end, len(received), count, label)
	}
	return names(received)
}

// expect requires that the channel delivers just these messages, in order.
func (s *scene) expect(end *rig.End, label string, messages []protocol.Message) {
	require.Equal(s, names(messages), s.receive(end, label, len(messages)), "on %q at %s", label, end)
}

// exchange requires that a channel that is so far unused works in both directions.
func (s *scene) exchange(label string) {
	messages := sized(label, 20, 1500)
	s.Local.Send(messages, label)
	s.Remote.Send(messages, label)
	s.expect(s.Local, label, messages)
	s.expect(s.Remote, label, messages)
}

func (s *scene) droppedAny() bool {
	return slices.ContainsFunc(s.Link.Packets(), func(p wire.Packet) bool { return p.Dropped })
}

// requireDropped makes sure that a scenario met the loss that it is about.
func (s *scene) requireDropped() {
	if !s.droppedAny() {
		s.fail("the chosen packet never came")
	}
}

// trace shows the last packets on the link.
func (s *scene) trace(count int) string {
	var text strings.Builder
	packets := s.Link.Packets()
	for _, p := range packets[max(0, len(packets)-count):] {
		fmt.Fprintf(&text, "%.300s\n", p)
	}
	return text.String()
}

// sized returns a message of each size, binary and text by turns. The topic decides their contents.
func sized(topic string, sizes ...int) []protocol.Message {
	random := rand.New(rand.NewPCG(uint64(crc32.ChecksumIEEE([]byte(topic))), 0))
	messages := make([]protocol.Message, len(sizes))
	for i, size := range sizes {
		data := make([]byte, size)
		for j := range data {
			data[j] = 'a' + byte(random.IntN(26))
		}
		messages[i] = protocol.Message{Text: i%2 == 1, Data: data}
	}
	return messages
}

func batch(topic string, count, size int) []protocol.Message {
	return sized(topic, slices.Repeat([]int{size}, count)...)
}

// names stands in for the messages in comparisons, so that a failure is short enough to read.
func names(messages []protocol.Message) []string {
	list := make([]string, len(messages))
	for i, m := range messages {
		list[i] = fmt.Sprintf("%d B, text %t, CRC %08x", len(m.Data), m.Text, crc32.ChecksumIEEE(m.Data))
	}
	return list
}

func delivered(end *rig.End, label string, message protocol.Message) bool {
	return slices.ContainsFunc(end.Channel(label).Received, func(m protocol.Message) bool { return bytes.Equal(m.Data, message.Data) })
}

func numbered(prefix string, count int) []string {
	labels := make([]string, count)
	for i := range labels {
		labels[i] = fmt.Sprint(prefix, " ", i)
	}
	return labels
}

func carrying(sender *rig.End, message protocol.Message) wire.Filter {
	return func(p wire.Packet) bool { return p.From == sender.Side && p.Carries(message.Data) }
}

func answering(end *rig.End) wire.Filter {
	return func(p wire.Packet) bool { return p.From == end.Side && len(p.Answers()) > 0 }
}
