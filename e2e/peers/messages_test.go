package peers

import (
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
)

// everySize has messages on both sides of each stack's fragment size, and the largest that all take.
func everySize(s *scene, sender *rig.End) []protocol.Message {
	sizes := []int{1, 2, 3, 4, 100, 1159, 1160, 1161, 1199, 1200, 1201, 2400, 16384, 65535, 5}
	if !s.suffers(sender, cannotSendEmpty) {
		sizes = append(sizes, 0, 0)
	}
	return sized("sizes", sizes...)
}

func orderedMessages(s *scene, sender, receiver *rig.End) {
	s.open(sender, ordered, "sizes")
	messages := everySize(s, sender)
	sender.Send(messages, "sizes")
	s.expect(receiver, "sizes", messages)
}

func unorderedMessages(s *scene, sender, receiver *rig.End) {
	s.open(sender, unordered, "sizes")
	messages := everySize(s, sender)
	sender.Send(messages, "sizes")
	require.ElementsMatch(s, names(messages), s.receive(receiver, "sizes", len(messages)))
}

// aiortc and werift deliver the messages that waited behind a loss only as far as their TSNs are
// consecutive. A sender that takes turns between channels leaves the rest waiting.
func channelsBehindALoss(s *scene, sender, receiver *rig.End) {
	labels := numbered("channel", 3)
	s.open(sender, ordered, labels...)
	messages := batch("turns", 12, 1000)
	s.Link.Drop(wire.Once(carrying(sender, messages[len(messages)-4])))
	sender.Send(messages, labels...)
	for _, label := range labels {
		s.expect(receiver, label, messages)
	}
	s.requireDropped()
}

// Old pion accepts one channel at a time, and discards data on new streams while it waits for an OPEN.
func openMany(s *scene, opener, other *rig.End) {
	labels := numbered("channel", 200)
	s.open(opener, ordered, labels...)
	greeting := sized("greeting", 100)
	opener.Send(greeting, labels...)
	for _, label := range labels {
		s.expect(other, label, greeting)
	}
}
