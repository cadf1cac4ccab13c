package sctp

import (
	"context"
	"slices"
)

// ResetStreams resets streams in one direction or both, and waits until that is done. No ids means
// all streams that are in use (RFC 6525 §6.3.2).
//
// Resetting an outgoing half is [Stream.Close], except in [ResetModeRenumber], where the stream
// carries on. Either way, what was written before is delivered first. Resetting an incoming half
// asks the peer to reset its outgoing one, which browsers and pion cannot do: the error then
// matches [errors.ErrUnsupported].
//
// If the context ends first, the request still goes ahead.
func (a *Association) ResetStreams(ctx context.Context, direction Direction, ids ...uint16) error {
	var list []streamID
	for _, id := range ids {
		list = append(list, streamID(id))
	}
	slices.Sort(list)
	list = slices.Compact(list)
	return a.request(ctx, func(c *core) ([]*outcome, error) { return c.resetStreams(direction, list) })
}

// ResetAssociation restarts the TSNs and every stream's sequence numbers, in both directions
// (RFC 6525 §6.3.3). Streams stay open, and our messages pause meanwhile. It may be called once in
// 30 s, and the peer must allow it: see [ReconfigPolicy].
func (a *Association) ResetAssociation(ctx context.Context) error {
	return a.request(ctx, (*core).resetAssociation)
}

// AddStreams adds so many streams in each direction, and waits until they can be used
// (RFC 6525 §6.3.4). There is room for more only if an end has used [WithStreamCounts].
func (a *Association) AddStreams(ctx context.Context, outgoing, incoming uint16) error {
	return a.request(ctx, func(c *core) ([]*outcome, error) { return c.addStreams(outgoing, incoming) })
}

// SetReconfigPolicy changes which requests the peer may make.
func (a *Association) SetReconfigPolicy(policy ReconfigPolicy) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.core.policy = policy
}

// SetResetMode changes what the peer's reset of a stream means. A change to [ResetModeDataChannel]
// also closes the streams that the peer has already reset.
func (a *Association) SetResetMode(mode ResetMode) {
	a.lock()
	defer a.unlock()
	a.core.setResetMode(mode)
}

// request starts something that needs the peer's answer, and waits for all its outcomes.
func (a *Association) request(ctx context.Context, start func(*core) ([]*outcome, error)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	a.lock()
	var outcomes []*outcome
	err := a.core.usable()
	if err == nil {
		outcomes, err = start(&a.core)
	}
	a.unlock()
	for i := 0; err == nil && i < len(outcomes); i++ {
		err = a.await(ctx, outcomes[i])
	}
	return err
}

func (a *Association) await(ctx context.Context, o *outcome) error {
	select {
	case <-o.done:
	case <-a.done:
	case <-ctx.Done():
	}
	if o.resolved() {
		return o.err
	}
	if err := a.Err(); err != nil {
		return err
	}
	return ctx.Err()
}
