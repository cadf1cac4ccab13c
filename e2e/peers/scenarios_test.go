package peers

import (
	"slices"

	"github.com/sctp/sctp/e2e/peers/internal/rig"
	"github.com/sctp/sctp/e2e/peers/internal/wire"
)

// scenario is something that a program does on a new connection.
type scenario struct {
	name string
	play func(s *scene)
	// exact is set if the scenario decides for itself which packets are lost. It then runs only on
	// the clean link.
	exact bool
}

// Runs start in this order. The control hangs in some of the first ones, and that wait then overlaps the rest.
var scenarios = slices.Concat(
	fromEitherEnd("close/after-send", sendThenClose),
	exact(fromEitherEnd("close/last-data-lost", sendThenCloseWithLastLost)),
	fromLocalEnd("close/right-after-open", closeRightAfterOpen),
	fromEitherEnd("close/many", closeMany),
	exact(fromLocalEnd("close/between-messages", closeBetweenMessages)),
	exact([]scenario{{name: "close/init-ack-lost", play: closeAfterLostInitAck}}),

	fromEitherEnd("open/200-channels", openMany),
	fromLocalEnd("open/all-then-greet", openAllThenGreet),
	exact(fromLocalEnd("open/greeting-behind-a-lost-open", greetBehindALostOpen)),
	exact(fromLocalEnd("open/behind-a-lost-open", openBehindALostOpen)),

	fromEitherEnd("lifetime/ordered", partlyReliable(timed(ordered), 1000)),
	fromEitherEnd("lifetime/unordered-fragmented", partlyReliable(timed(unordered), 3000)),
	exact(fromEitherEnd("lifetime/blocked-message", blockedMessage(timed(ordered)))),
	exact(fromLocalEnd("lifetime/fragment-lost-twice", fragmentLostTwice(timed(ordered)))),
	fromLocalEnd("lifetime/backlog", lifetimeUnderBacklog),

	fromEitherEnd("limit/ordered", partlyReliable(limited(ordered), 1000)),
	fromEitherEnd("limit/unordered-fragmented", partlyReliable(limited(unordered), 3000)),
	exact(fromEitherEnd("limit/blocked-message", blockedMessage(limited(ordered)))),
	exact(fromLocalEnd("limit/fragment-lost-twice", fragmentLostTwice(limited(ordered)))),

	fromEitherEnd("messages/ordered", orderedMessages),
	fromEitherEnd("messages/unordered", unorderedMessages),
	exact(fromLocalEnd("messages/channels-behind-a-loss", channelsBehindALoss)),
	exact(fromEitherEnd("messages/burst-behind-a-loss", burstBehindALoss)),

	fromEitherEnd("reuse/in-band", reuseInBand),
	fromEitherEnd("reuse/negotiated", reuseNegotiated),
	exact(fromLocalEnd("reuse/answer-lost", reuseBehindLostAnswer)),
)

// script is a scenario in which one end, the actor, takes the lead.
type script func(s *scene, actor, other *rig.End)

func from(side wire.Side, name string, play script) scenario {
	return scenario{name: name + "/by-" + side.String(), play: func(s *scene) {
		s.connect()
		play(s, s.End(side), s.End(side.Other()))
	}}
}

func fromLocalEnd(name string, play script) []scenario {
	return []scenario{from(wire.Local, name, play)}
}

func fromEitherEnd(name string, play script) []scenario {
	return []scenario{from(wire.Local, name, play), from(wire.Remote, name, play)}
}

func exact(list []scenario) []scenario {
	for i := range list {
		list[i].exact = true
	}
	return list
}
