package peers

import (
	"slices"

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

// aiortc and werift repair a loss at once only after three SACKs that each report something new.
// Otherwise they wait for a timeout, and can stall after it.
func burstBehindALoss(s *scene, sender, receiver *rig.End) {
	if s.suffers(sender, reusesRecordNumber) {
		// Let that second loss fall on a SACK, and not on the repair.
		spur := batch("spur", 12, 1000)
		receiver.Send(spur, rig.Standing)
		s.expect(sender, rig.Standing, spur)
	}
	s.avoidable = stallsAfterTimeout
	burst, later := sized("burst", 20, 1000, 1000, 1000), batch("later", 4, 1000)
	s.Link.Drop(wire.Once(carrying(sender, burst[0])))
	sender.Send(burst, rig.Standing)
	s.expect(receiver, rig.Standing, burst)
	sender.Send(later, rig.Standing)
	s.expect(receiver, rig.Standing, slices.Concat(burst, later))
	s.requireDropped()
}
