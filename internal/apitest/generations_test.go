package apitest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/wire"
)

// Cases in which the two ends could disagree about which generation of an id is meant.

func hasRequest(kind uint16) func([]byte) bool {
	return func(packet []byte) bool { return wire.HasReconfigParam(packet, kind) }
}

// dropFirst loses the first so many matching packets that a conn writes, and requires one.
func dropFirst(t *testing.T, conn *netsim.Conn, count int32, match func([]byte) bool) {
	var matched atomic.Int32
	conn.Out().SetFilter(func(packet []byte) bool { return !match(packet) || matched.Add(1) > count })
	t.Cleanup(func() { require.NotZero(t, matched.Load(), "nothing was dropped") })
}

func writeText(t *testing.T, s *sctp.Stream, text string) {
	t.Helper()
	_, err := s.Write([]byte(text))
	require.NoError(t, err)
}

func readText(s *sctp.Stream) (string, error) {
	_ = s.SetReadDeadline(time.Now().Add(patience))
	buffer := make([]byte, 2000)
	n, err := s.Read(buffer)
	return string(buffer[:n]), err
}

func requireText(t *testing.T, s *sctp.Stream, want string) {
	t.Helper()
	got, err := readText(s)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func requireEOF(t *testing.T, s *sctp.Stream) {
	t.Helper()
	_, err := readText(s)
	require.Same(t, io.EOF, err)
}

func TestANegotiatedChannelGetsTheMessagesOfEachEarlyGeneration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, ctx := newPair(t, 1, cleanLink, sctp.WithResetMode(sctp.ResetModeDataChannel)), patientContext(t)
		early, err := datachannel.New(p.a, datachannel.Client)
		require.NoError(t, err)
		texts := []string{"first", "second", "third"}
		for _, text := range texts {
			c, err := early.OpenNegotiated(ctx, 0, datachannel.Config{})
			require.NoError(t, err)
			require.NoError(t, errors.Join(c.WriteMessage([]byte(text), datachannel.Text), c.CloseContext(ctx)))
		}

		late, err := datachannel.New(p.b, datachannel.Server)
		require.NoError(t, err)
		for _, text := range texts {
			c, err := late.OpenNegotiated(ctx, 0, datachannel.Config{})
			require.NoError(t, err)
			require.NoError(t, c.SetReadDeadline(time.Now().Add(patience)))
			buffer := make([]byte, 100)
			n, err := c.Read(buffer)
			require.NoError(t, err)
			require.Equal(t, text, string(buffer[:n]))
		}
	})
}

func TestOpenFindsNoFreeIDInAnEndedStreamBeyondTheCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := netsim.NewPair(1, cleanLink)
		started := make(chan *sctp.Association)
		go func() {
			a, _ := sctp.ClientWithOptions(sctp.WithNetConn(near), sctp.WithStreamCounts(4, 2))
			started <- a
		}()
		b, err := sctp.ServerWithOptions(sctp.WithNetConn(far))
		require.NoError(t, err)
		a, ctx := <-started, &countingContext{Context: t.Context()}
		defer a.Close()
		defer b.Close()
		e, err := datachannel.New(b, datachannel.Client)
		require.NoError(t, err)
		stray := openStream(t, a, 2)
		writeText(t, stray, "stray")
		time.Sleep(time.Second)
		require.NoError(t, stray.CloseContext(ctx))

		_, err = e.Open(ctx, datachannel.Config{})
		require.NoError(t, err)
		_, err = e.Open(ctx, datachannel.Config{})
		require.ErrorIs(t, err, datachannel.ErrNoFreeID)
	})
}

// countingContext ends once it has been asked very often, since a loop that spins lets no time pass.
type countingContext struct {
	context.Context
	asked int
}

func (c *countingContext) Err() error {
	if c.asked++; c.asked > 1000 {
		return context.Canceled
	}
	return c.Context.Err()
}

func TestTheFirstUseOfAnAddedStreamBringsTheAnswerThatAddedIt(t *testing.T) {
	for _, withData := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			p, ctx := newPair(t, 1, cleanLink, sctp.WithStreamCounts(1, 1)), patientContext(t)
			dropFirst(t, p.connA, 1, hasRequest(wire.ParamResponse))
			require.NoError(t, p.a.AddStreams(ctx, 1, 1))
			synctest.Wait()
			near := openStream(t, p.a, 1)
			if withData {
				writeText(t, near, "request")
				far := acceptStream(t, p.b)
				writeText(t, far, "reply")
				require.NoError(t, far.Close())
				requireText(t, near, "reply")
			}
			require.NoError(t, near.Close())
			requireEOF(t, near)
			require.NotSame(t, near, openStream(t, p.a, 1))
		})
	}
}

func TestAResetOfAllStreamsLeavesEachReplyWithItsRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, ctx := newPair(t, 1, cleanLink), patientContext(t)
		go echoStreams(p.a)
		for round := range 4 {
			s, request := openStream(t, p.b, 5), fmt.Sprint(round)
			if writeText(t, s, request); round == 0 { // which crosses the request
				require.NoError(t, p.a.ResetStreams(ctx, sctp.Outgoing))
			}
			require.NoError(t, s.CloseContext(ctx))
			requireText(t, s, request)
			requireEOF(t, s)
		}
	})
}

func TestACloseFinishesThoughThePeerNeverSawTheStream(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format)
		go echoStreams(p.b)
		dropFirst(t, p.connA, 1, wire.HasData)
		for _, abandoned := range []bool{true, false} {
			s := openStream(t, p.a, 1)
			if s.SetReliabilityParams(false, sctp.ReliabilityTypeRexmit, 0); abandoned {
				writeText(t, s, "position")
			}
			require.NoError(t, s.CloseContext(patientContext(t)))
			requireEOF(t, s)
		}
		s := openStream(t, p.a, 1)
		writeText(t, s, "again")
		require.NoError(t, s.Close())
		requireText(t, s, "again")
	})
}

func TestARepeatedIncomingResetSparesTheNextGeneration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, ctx := newPair(t, 1, cleanLink), patientContext(t)
		dropFirst(t, p.connA, 1, hasRequest(wire.ParamIncomingReset))
		near := openStream(t, p.a, 1)
		writeText(t, near, "first")
		far := acceptStream(t, p.b)
		result := make(chan error, 1)
		go func() { result <- p.a.ResetStreams(ctx, sctp.Both, 1) }()
		requireText(t, far, "first")
		requireEOF(t, far)
		time.Sleep(20 * time.Millisecond)
		require.NoError(t, far.CloseContext(ctx))

		next := openStream(t, p.b, 1)
		writeText(t, next, "second")
		require.NoError(t, <-result)
		time.Sleep(time.Minute)
		require.Equal(t, sctp.StreamStateOpen, next.State())
	})
}

func TestAClosedWindowHoldsUpOnlyTheCloseOfAStreamWithDataToSend(t *testing.T) {
	for _, closeBulk := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 1, cleanLink, sctp.WithMaxReceiveBufferSize(10_000))
			control, bulk := openStream(t, p.a, 1), openStream(t, p.a, 2)
			writeText(t, control, "hello")
			requireText(t, acceptStream(t, p.b), "hello")
			written := 0
			for ; bulk.BufferedAmount() == 0; written++ { // until the last message is a probe that the peer refuses
				writeMany(t, bulk, 1, 1000)
				time.Sleep(5 * time.Second)
			}
			if closeBulk {
				require.NoError(t, bulk.Close())
				time.Sleep(time.Second)
			}
			began := time.Now()
			require.NoError(t, control.CloseContext(patientContext(t)))
			require.Less(t, time.Since(began), 3*cleanLink.Delay)

			readMany(t, acceptStream(t, p.b), written, 1000)
			require.NoError(t, bulk.CloseContext(patientContext(t)))
		})
	}
}

func TestAnSSNTSNResetWhoseAnswersAreLostIsNotGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink, sctp.WithReconfigPolicy(sctp.ReconfigPolicy{AssociationReset: true}))
		dropFirst(t, p.connA, 20, hasRequest(wire.ParamResponse))
		require.NoError(t, p.b.ResetAssociation(patientContext(t)))
		requireMessagePasses(t, p.b, p.a, 1)
	})
}

func TestTwoAddressSwapsThatAreBothRefusedLeaveTheAssociationAsItWas(t *testing.T) {
	inUDPWorld(t, 1, udpLink, func(t *testing.T, w *udpWorld) {
		p, other := w.connect(oneClient, oneServer, sctp.WithAddressPolicy(sctp.AddressPolicy{})), make(chan error, 1)
		go func() { other <- p.server.ReplaceLocalAddr(t.Context(), server1, server2) }()
		require.ErrorIs(t, p.client.ReplaceLocalAddr(t.Context(), client1, client2), sctp.ErrRequestDenied)
		require.ErrorIs(t, <-other, sctp.ErrRequestDenied)
		requireMessagePasses(t, p.client, p.server, 1)
	})
}
