package datachannel

import "errors"

// Match these with [errors.Is]. The association's own errors are passed on as they are.
var (
	// ErrClosed reports a write after either end began to close the channel, or a read after Close.
	ErrClosed = errors.New("datachannel: channel closed")

	// ErrRefused reports that the peer closed the channel without acknowledging it.
	ErrRefused = errors.New("datachannel: refused by the peer")

	// ErrIDInUse reports that an id belongs to another channel.
	ErrIDInUse = errors.New("datachannel: id in use")

	// ErrNoFreeID reports that every id of this end's role belongs to a channel.
	ErrNoFreeID = errors.New("datachannel: no free id")

	// ErrProtocol reports that the peer broke a rule of RFC 8831 or 8832 on one channel.
	ErrProtocol = errors.New("datachannel: protocol violation")
)
