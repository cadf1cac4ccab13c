package peers

import (
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/e2e/peers/internal/protocol"
	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
	sctpwire "github.com/sctp/sctp/internal/wire"
)

// requireAllBeforeClose waits for the close, and requires that the messages came ahead of it.
func requireAllBeforeClose(s *scene, sender *rig.End, label string, messages []protocol.Message) {
	s.awaitClosed(label)
	sent, arrived := names(messages), names(s.other(sender).Channel(label).Received)
	if len(arrived) < len(sent) {
		if !s.suffers(sender, closeOvertakesMessages) {
			s.fail("%d of %d messages came before the close of %q", len(arrived), len(sent), label)
		}
		s.concede(sender, closeOvertakesMessages)
		sent = sent[:len(arrived)]
	}
	require.Equal(s, sent, arrived)
}

func sendThenClose(s *scene, sender, _ *rig.End) {
	s.open(sender, ordered, "farewell")
	messages := batch("farewell", 50, 1000)
	sender.SendAndClose(messages, "farewell")
	requireAllBeforeClose(s, sender, "farewell", messages)
	s.exchange(rig.Standing)
}

// The messages fit every stack's first window, so that nothing but the loss delays the last one.
func sendThenCloseWithLastLost(s *scene, sender, _ *rig.End) {
	s.open(sender, ordered, "farewell")
	messages := batch("farewell", 3, 1000)
	s.Link.Drop(wire.Once(carrying(sender, messages[len(messages)-1])))
	sender.SendAndClose(messages, "farewell")
	requireAllBeforeClose(s, sender, "farewell", messages)
	s.exchange(rig.Standing)
	s.requireDropped()
}

// pion lets a program send and close before the peer has acknowledged the channel.
func closeRightAfterOpen(s *scene, sender, receiver *rig.End) {
	messages := batch("brief", 3, 1000)
	for _, label := range numbered("brief", 5) {
		sender.Open(ordered, label)
		sender.Send(messages, label)
		if s.suffers(receiver, missesEarlyClose) {
			s.awaitOpen(label)
		}
		sender.Close(label)
		requireAllBeforeClose(s, sender, label, messages)
	}
}

// There are more channels than any of the peers lists in one request.
func closeMany(s *scene, closer, _ *rig.End) {
	labels := numbered("channel", 300)
	s.open(closer, ordered, labels...)
	closer.Close(labels...)
	s.awaitClosed(labels...)
	s.exchange(rig.Standing)
}

// A close must not disturb another channel, whose messages wait behind a loss meanwhile.
func closeBetweenMessages(s *scene, sender, receiver *rig.End) {
	const outage = 200 * time.Millisecond
	s.open(sender, ordered, "closing")
	s.exchange("closing")
	// A stack may hold a reset until the channel's data is acknowledged.
	time.Sleep(outage)

	messages := sized("between", 20, 1500)
	s.Link.Drop(carrying(sender, messages[0]))
	sender.Send(messages[:1], rig.Standing)
	time.Sleep(wire.Delay)
	sender.Close("closing")
	time.Sleep(wire.Delay)
	sender.Send(messages[1:], rig.Standing)
	time.Sleep(outage)
	s.await("the first message to be lost", s.droppedAny)
	s.Link.Drop(nil)

	s.expect(receiver, rig.Standing, messages)
	s.awaitClosed("closing")
}

// When both ends send INIT, the handshake completes without the peer's INIT ACK, and so without the
// cookie that would tell which stack it is. usrsctp can then leave a reset "In progress" for ever, if
// it came ahead of a fragment that had to be sent again.
func closeAfterLostInitAck(s *scene) {
	s.Link.Drop(wire.Once(func(p wire.Packet) bool { return p.From == wire.Remote && p.Has(sctpwire.ChunkInitAck) }))
	s.connect()
	for _, label := range numbered("channel", 3) {
		s.open(s.Local, ordered, label)
		messages := batch(label, 2, 1500)
		s.Link.Drop(wire.Once(carrying(s.Local, messages[len(messages)-1])))
		s.Local.SendAndClose(messages, label)
		requireAllBeforeClose(s, s.Local, label, messages)
	}
}
