//go:build linux

package usrsctp

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// What a message is, as in peer.c.
const (
	ppidText sctp.PayloadProtocolIdentifier = iota + 1
	ppidFlow
	ppidFlowEnd
)

const flowMessage = 5000

// ours is this library, as an end.
type ours struct {
	*reports
	*sctp.Association
	ctx       context.Context //nolint:containedctx // It is the test's.
	reading   map[*sctp.Stream]bool
	flowsStop atomic.Bool
	// flowedIn counts the messages of flows that have arrived.
	flowedIn atomic.Int64
}

func outcome(err error) string {
	switch {
	case errors.Is(err, sctp.ErrRequestDenied):
		return " denied"
	case err != nil:
		return " failed"
	}
	return ""
}

func (o *ours) onEvent(event sctp.Event) {
	switch e := event.(type) {
	case sctp.StreamResetEvent:
		o.add(fmt.Sprintf("reset %v %v%s", e.Direction, e.Streams, outcome(e.Err)))
	case sctp.AssociationResetEvent:
		o.add(fmt.Sprintf("association reset%s %d %d", outcome(e.Err), e.LocalTSN, e.RemoteTSN))
	case sctp.StreamChangeEvent:
		o.add(fmt.Sprintf("streams %d %d%s", e.Outgoing, e.Incoming, outcome(e.Err)))
	case sctp.PathEvent:
		o.add(fmt.Sprintf("path %v %v", e.State, e.Addr.Addr()))
	case sctp.AddressEvent:
		o.add(fmt.Sprintf("address %v %v", e.Change, e.Addr.Addr()))
	case sctp.AdaptationEvent:
		o.add(fmt.Sprintf("adaptation %d", e.Indication))
	default:
		o.add(fmt.Sprintf("%#v", e))
	}
}

// serve reports the messages of every stream that the peer opens, and then how the association ended.
func (o *ours) serve() {
	for s, err := o.AcceptStream(); err == nil; s, err = o.AcceptStream() {
		o.readOnce(s)
	}
	var abort *sctp.AbortError
	switch err := o.Err(); {
	case errors.As(err, &abort) && abort.Remote:
		o.add(fmt.Sprintf("aborted %d %s", abort.Code, abort.Reason))
	case abort != nil:
	case errors.Is(err, sctp.ErrAssociationClosed):
		o.add("shut down")
	default:
		o.add(fmt.Sprint("lost ", err))
	}
}

func (o *ours) read(s *sctp.Stream) {
	id, buffer, sum, total := s.StreamIdentifier(), make([]byte, flowMessage), fnv.New64a(), 0
	for {
		switch n, ppid, err := s.ReadSCTP(buffer); {
		case errors.Is(err, io.EOF) && o.Err() == nil:
			o.add(fmt.Sprint("end ", id))
			return
		case err != nil:
			return
		case ppid == ppidFlow:
			sum.Write(buffer[:n])
			total += n
			o.flowedIn.Add(1)
		case ppid == ppidFlowEnd:
			o.add(fmt.Sprintf("received %d %d %x", id, total, sum.Sum64()))
		default:
			o.add(fmt.Sprintf("message %d %s", id, buffer[:n]))
		}
	}
}

// stream opens a stream. One that serve has not accepted is read here.
func (o *ours) stream(id uint16) *sctp.Stream {
	o.t.Helper()
	s, err := o.OpenStream(id, ppidText)
	require.NoError(o.t, err)
	o.readOnce(s)
	return s
}

func (o *ours) readOnce(s *sctp.Stream) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.reading[s] {
		o.reading[s] = true
		go o.read(s)
	}
}

func (o *ours) say(stream uint16, text string) {
	o.t.Helper()
	_, err := o.stream(stream).Write([]byte(text))
	require.NoError(o.t, err)
}

func (o *ours) sayOnce(stream uint16, text string) {
	o.stream(stream).SetReliabilityParams(false, sctp.ReliabilityTypeRexmit, 0)
	o.say(stream, text)
	o.stream(stream).SetReliabilityParams(false, sctp.ReliabilityTypeReliable, 0)
}

// startFlow writes a message a millisecond until it is stopped.
func (o *ours) startFlow(stream uint16) {
	s := o.stream(stream)
	go func() {
		message, random, sum, total := make([]byte, flowMessage), rand.NewChaCha8([32]byte{byte(stream)}), fnv.New64a(), 0
		var err error
		for ; err == nil && (total == 0 || !o.flowsStop.Load()); time.Sleep(time.Millisecond) {
			_, _ = random.Read(message)
			sum.Write(message)
			total += len(message)
			_, err = s.WriteSCTP(message, ppidFlow)
		}
		if err == nil {
			_, err = s.WriteSCTP([]byte("."), ppidFlowEnd)
		}
		o.add(fmt.Sprintf("sent %d %d %x%s", stream, total, sum.Sum64(), outcome(err)))
	}()
}

// asked allows a denial, which the test sees as an event.
func (o *ours) asked(err error) {
	o.t.Helper()
	if !errors.Is(err, sctp.ErrRequestDenied) {
		require.NoError(o.t, err)
	}
}

func (o *ours) reset(direction sctp.Direction, streams ...uint16) {
	o.asked(o.ResetStreams(o.ctx, direction, streams...))
}

func (o *ours) addStreams(outgoing, incoming uint16) {
	o.asked(o.AddStreams(o.ctx, outgoing, incoming))
}

func (o *ours) resetAssociation()              { o.asked(o.ResetAssociation(o.ctx)) }
func (o *ours) stopFlows()                     { o.flowsStop.Store(true) }
func (o *ours) deny()                          { o.SetReconfigPolicy(sctp.ReconfigPolicy{}) }
func (o *ours) useKey(id uint16)               { require.NoError(o.t, o.SetAuthKey(id)) }
func (o *ours) addAddress(addr netip.Addr)     { require.NoError(o.t, o.AddLocalAddr(o.ctx, addr)) }
func (o *ours) removeAddress(addr netip.Addr)  { require.NoError(o.t, o.RemoveLocalAddr(o.ctx, addr)) }
func (o *ours) setPeerPrimary(addr netip.Addr) { require.NoError(o.t, o.SetPeerPrimary(o.ctx, addr)) }
func (o *ours) shutdown()                      { require.NoError(o.t, o.Shutdown(o.ctx)) }
func (o *ours) abort(reason string)            { o.Abort(reason) }
