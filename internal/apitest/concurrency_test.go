package apitest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

// callAnything calls one exported method at random. What it returns does not matter: the race
// detector and synctest's deadlock check are the judges.
func callAnything(a *sctp.Association, s *sctp.Stream, random *rand.Rand) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Millisecond)
	defer cancel()
	soon, buffer := time.Now().Add(5*time.Millisecond), make([]byte, random.IntN(3000))
	inCallback := func() { callAnything(a, s, rand.New(rand.NewPCG(rand.Uint64(), 0))) }
	calls := []func(){
		func() { _ = s.SetDeadline(soon); _, _ = s.Write(buffer) },
		func() { _ = s.SetWriteDeadline(soon); _, _ = s.WriteSCTP(buffer, 51) },
		func() { _ = s.SetReadDeadline(soon); _, _, _ = s.ReadSCTP(buffer) },
		func() { _ = s.Close() },
		func() { _ = s.CloseContext(ctx) },
		func() { _ = s.CloseRead() },
		func() { s.SetPriority(uint16(len(buffer))); s.SetDefaultPayloadType(53) },
		func() { s.SetReliabilityParams(len(buffer)%2 == 0, byte(len(buffer)%3), 2) },
		func() { s.SetBufferedAmountLowThreshold(s.BufferedAmount() + s.BufferedAmountLowThreshold()/2) },
		func() { s.OnBufferedAmountLow(inCallback) },
		func() { _ = fmt.Sprint(s.State(), s.StreamIdentifier(), s.Done(), a.Done(), a.Err()) },
		func() {
			_ = fmt.Sprint(a.Stats(), a.BufferedAmount(), a.SRTT(), a.CWND(), a.RWND(), a.MTU(), a.BytesSent())
		},
		func() { _, _ = a.Metadata(); a.SetMaxMessageSize(a.MaxMessageSize()); a.ActiveHeartbeat() },
		func() { _ = a.ResetStreams(ctx, sctp.Direction(1+len(buffer)%3), s.StreamIdentifier()) },
		func() { _ = a.ResetStreams(ctx, sctp.Direction(1+len(buffer)%3)) },
		func() { _ = a.ResetAssociation(ctx) },
		func() { _ = a.AddStreams(ctx, 1, 1) },
		func() {
			a.SetReconfigPolicy(sctp.ReconfigPolicy{StreamReset: true, AddStreams: true, AssociationReset: true})
		},
		func() { a.SetResetMode(sctp.ResetMode(len(buffer) % 3)) },
		func() { _, _ = a.Paths(); _, _ = a.LocalAddrs(); _ = a.AddLocalAddr(ctx, netip.IPv6Loopback()) },
		func() { a.SetEventHandler(func(sctp.Event) { inCallback() }) },
	}
	calls[random.IntN(len(calls))]()
}

func TestEveryMethodMayBeCalledFromAnyGoroutineAtAnyTime(t *testing.T) {
	link := netsim.Profile{Delay: time.Millisecond, Loss: 0.02}
	inBothFormats(t, 3, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, link, format, sctp.WithStreamCounts(8, 8), sctp.WithSendBufferSize(20_000))
		var callers sync.WaitGroup
		first := [2]*sctp.Stream{openStream(t, p.a, 0), openStream(t, p.b, 0)}
		for i := range uint64(16) {
			a, random := [2]*sctp.Association{p.a, p.b}[i%2], rand.New(rand.NewPCG(seed, i))
			s := first[i%2]
			callers.Go(func() {
				for range 200 {
					if fresh, err := a.OpenStream(uint16(random.IntN(4)), 53); err == nil {
						s = fresh
					}
					callAnything(a, s, random)
					time.Sleep(time.Duration(random.IntN(2)) * time.Millisecond)
				}
			})
			callers.Go(func() {
				for accepted, err := a.AcceptStream(); err == nil; accepted, err = a.AcceptStream() {
					_ = accepted.Close()
				}
			})
		}
		time.Sleep(150 * time.Millisecond)
		require.NoError(t, p.a.Err())
		require.NoError(t, p.b.Err())
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		callers.Go(func() { _ = p.b.Shutdown(ctx); p.b.Abort("") })
		callers.Go(func() { _ = p.a.Shutdown(ctx); _ = p.a.Close() })
		callers.Wait()
		time.Sleep(time.Minute) // for the callbacks that were queued
	})
}

func TestAStreamOpenedAsTheAssociationEndsNeverBlocks(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, seed, cleanLink)
			var racers sync.WaitGroup
			for id := range uint16(8) {
				racers.Go(func() {
					if s, err := p.a.OpenStream(id, 0); err == nil {
						_, err = s.Read(nil)
						assert.ErrorIs(t, err, sctp.ErrAssociationClosed)
					}
				})
				if uint64(id) == seed%8 {
					racers.Go(func() { _ = p.a.Close() })
				}
			}
			racers.Wait()
		})
	}
}
