package apitest

import (
	"encoding/binary"
	"hash/crc32"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/wire"
)

func TestTheLowCallbackFiresOnceForEachFall(t *testing.T) {
	for _, threshold := range []uint64{0, 5000} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 1, cleanLink)
			s := openStream(t, p.a, 1)
			var falls atomic.Int32
			s.SetBufferedAmountLowThreshold(threshold)
			require.Equal(t, threshold, s.BufferedAmountLowThreshold())
			s.OnBufferedAmountLow(func() {
				falls.Add(1)
				assert.LessOrEqual(t, s.BufferedAmount(), threshold)
			})
			for round := range int32(3) {
				writeMany(t, s, 1, int(threshold)) // never above it
				time.Sleep(time.Second)
				require.Equal(t, round, falls.Load())
				writeMany(t, s, 40, 1000)
				time.Sleep(time.Second)
				require.Equal(t, round+1, falls.Load())
			}
		})
	}
}

func TestCallbacksMayCallBackIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		s := openStream(t, p.a, 1)
		rounds := 0
		s.OnBufferedAmountLow(func() {
			s.SetBufferedAmountLowThreshold(s.BufferedAmount())
			if rounds++; rounds < 5 {
				_, _ = s.Write([]byte{1})
			} else {
				assert.NoError(t, s.CloseContext(t.Context()))
			}
		})
		p.a.SetEventHandler(func(event sctp.Event) {
			assert.Equal(t, sctp.StreamResetEvent{Direction: sctp.Outgoing, Streams: []uint16{1}}, event)
			assert.NoError(t, p.a.Close())
		})
		writeMany(t, s, 1, 1)
		messages, err := readToEOF(openStream(t, p.b, 1))
		require.NoError(t, err)
		require.Len(t, messages, 5)
		<-p.a.Done()
	})
}

func TestABlockedCallbackHoldsUpNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		s, other := openStream(t, p.a, 1), openStream(t, p.a, 2)
		var calls atomic.Int32
		release := make(chan struct{})
		s.OnBufferedAmountLow(func() {
			calls.Add(1)
			<-release
		})
		for range 3 {
			writeMany(t, s, 10, 1000)
			writeMany(t, openStream(t, p.b, 2), 10, 1000)
			readMany(t, other, 10, 1000)
			time.Sleep(time.Second)
			require.Zero(t, s.BufferedAmount())
		}
		require.NoError(t, p.a.Close())
		close(release)
		synctest.Wait()
		require.Equal(t, int32(1), calls.Load(), "none runs after Close")
	})
}

func TestBufferedAmountStaysWithItsGeneration(t *testing.T) {
	inBothFormats(t, 3, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, nastyLink, format)
		go echoStreams(p.b)
		for range 5 {
			s := openStream(t, p.a, 1)
			require.Zero(t, s.BufferedAmount())
			writeMany(t, s, 1, 10)
			s.SetReliabilityParams(false, sctp.ReliabilityTypeRexmit, 0)
			writeMany(t, s, 5, 3000)
			s.SetReliabilityParams(true, sctp.ReliabilityTypeTimed, 20)
			writeMany(t, s, 20, 3000)
			require.NoError(t, s.Close())
			_, err := s.Write([]byte{1})
			require.ErrorIs(t, err, sctp.ErrStreamClosed)
			require.LessOrEqual(t, s.BufferedAmount(), uint64(75_010))
			_, err = readToEOF(s)
			require.NoError(t, err)
			defer func() { require.Zero(t, s.BufferedAmount()) }()
		}
		time.Sleep(30 * time.Second)
		require.Zero(t, p.a.BufferedAmount())
		require.NotZero(t, p.a.Stats().MessagesAbandoned)
	})
}

func TestEventsThatWaitForTheHandlerHoldFewStreamIDs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := netsim.NewPair(1, netsim.Profile{})
		defer far.Close()
		token, err := sctp.GenerateOutOfBandToken()
		require.NoError(t, err)
		release := make(chan struct{})
		defer close(release)
		a, err := sctp.ClientWithOptions(sctp.WithNetConn(near), sctp.WithSNAP(token, token),
			sctp.WithResetMode(sctp.ResetModeRenumber), sctp.WithEventHandler(func(sctp.Event) { <-release }))
		require.NoError(t, err)
		defer a.Close()

		// A peer with our own token, and so our tag and first TSN, resets a thousand ids at a time.
		const requests, ids = 1000, 1000
		be := binary.BigEndian
		for i := range uint32(requests) {
			packet := append(be.AppendUint32(nil, 5000<<16|5000), token[4:8]...)
			packet = be.AppendUint64(be.AppendUint32(packet, 0), wire.ChunkReconfig<<56|(20+2*ids)<<32|wire.ParamOutgoingReset<<16|(16+2*ids))
			first := be.Uint32(token[16:])
			packet = be.AppendUint32(be.AppendUint32(be.AppendUint32(packet, first+i), 0), first-1)
			for id := range uint16(ids) {
				packet = be.AppendUint16(packet, id)
			}
			binary.LittleEndian.PutUint32(packet[8:], crc32.Checksum(packet, crc32.MakeTable(crc32.Castagnoli)))
			near.Inject(packet, 0)
			synctest.Wait()
		}
		require.InDelta(t, requests-(1<<19)/ids, a.Stats().Drops.Events, 1, "a mebibyte of ids may wait")
	})
}
