package peers

import (
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
)

const (
	lifetime      = 50 * time.Millisecond
	probeInterval = 200 * time.Millisecond
	// stuckAfter is how long a channel gets when a known fault may have stopped it.
	stuckAfter = 10 * time.Second
)

// limited allows one retransmission, as werift takes a limit of none for no limit.
func limited(options protocol.Options) protocol.Options {
	one := uint16(1)
	options.MaxRetransmits = &one
	return options
}

func timed(options protocol.Options) protocol.Options {
	milliseconds := uint16(lifetime.Milliseconds())
	options.MaxPacketLifeTime = &milliseconds
	return options
}

var probe = sized("probe", 10)[0]

// flows reports whether the channel still delivers. Any one message on it may rightly be given up,
// so it takes a steady trickle to find out.
func flows(s *scene, sender *rig.End, label string, limit time.Duration) bool {
	for range limit / probeInterval {
		sender.Send([]protocol.Message{probe}, label)
		if s.happens(probeInterval, func() bool { return delivered(s.other(sender), label, probe) }) {
			return true
		}
	}
	return false
}

func requireFlowing(s *scene, sender *rig.End, label string) {
	if !flows(s, sender, label, rig.Patience) {
		s.starve(sender, "the channel is stuck after %d messages", len(s.other(sender).Channel(label).Received))
	}
}

// openAcknowledged opens a channel and waits to hear from the other end. pion/datachannel keeps a
// channel reliable until then.
func openAcknowledged(s *scene, opener *rig.End, options protocol.Options, label string) {
	s.open(opener, options, label)
	requireFlowing(s, s.other(opener), label)
}

// requireSomeOf requires that what arrived was sent, arrived whole and only once, and is in order
// if the channel is.
func requireSomeOf(s *scene, sent []protocol.Message, channel rig.Channel, options protocol.Options) {
	all, probeName := names(sent), names([]protocol.Message{probe})[0]
	arrived := slices.DeleteFunc(names(channel.Received), func(name string) bool { return name == probeName })
	want := slices.DeleteFunc(all, func(name string) bool { return !slices.Contains(arrived, name) })
	if options.Ordered {
		require.Equal(s, want, arrived)
	} else {
		require.ElementsMatch(s, want, arrived)
	}
}

func partlyReliable(options protocol.Options, size int) script {
	return func(s *scene, sender, receiver *rig.End) {
		openAcknowledged(s, sender, options, "partly")
		messages := batch("partly", 60, size)
		for burst := range slices.Chunk(messages, 3) {
			sender.Send(burst, "partly")
			time.Sleep(2 * wire.Delay)
		}
		requireFlowing(s, sender, "partly")
		requireSomeOf(s, messages, receiver.Channel("partly"), options)
		s.exchange(rig.Standing)
	}
}

// One message never gets through, so the channel goes on only if the sender gives it up.
func blockedMessage(options protocol.Options) script {
	return func(s *scene, sender, receiver *rig.End) {
		openAcknowledged(s, sender, options, "partly")
		messages := batch("blocked", 3, 1000)
		s.Link.Drop(carrying(sender, messages[0]))
		sender.Send(messages, "partly")
		if options.MaxPacketLifeTime != nil && s.suffers(sender, ignoresLifetime) && !flows(s, sender, "partly", stuckAfter) {
			s.concede(sender, ignoresLifetime)
			s.Link.Drop(nil)
		}
		requireFlowing(s, sender, "partly")
		requireSomeOf(s, messages, receiver.Channel("partly"), options)
		s.requireDropped()
	}
}

// If a message is given up when part of it has arrived, aiortc and werift discard the messages behind
// it, and then wait for those for ever.
func fragmentLostTwice(options protocol.Options) script {
	return func(s *scene, sender, receiver *rig.End) {
		openAcknowledged(s, sender, options, "partly")
		messages := sized("fragment", 2000, 100, 100)
		first, second := wire.Once(carrying(sender, messages[0])), wire.Once(carrying(sender, messages[0]))
		s.Link.Drop(func(p wire.Packet) bool { return first(p) || second(p) })
		sender.Send(messages, "partly")
		requireFlowing(s, sender, "partly")
		requireSomeOf(s, messages, receiver.Channel("partly"), options)
		s.requireDropped()
	}
}

// The sender offers more than the link takes, so lifetimes run out while messages are being sent.
func lifetimeUnderBacklog(s *scene, sender, receiver *rig.End) {
	options := timed(ordered)
	openAcknowledged(s, sender, options, "backlog")
	messages := slices.Concat(batch("large", 2, 60_000), batch("backlog", 40, 3000))
	for burst := range slices.Chunk(messages, 2) {
		sender.Send(burst, "backlog")
		time.Sleep(lifetime / 5)
	}
	requireFlowing(s, sender, "backlog")
	requireSomeOf(s, messages, receiver.Channel("backlog"), options)
	s.exchange(rig.Standing)
}
