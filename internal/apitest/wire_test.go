package apitest

import (
	"bytes"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// What the calls of the API put on the wire.

func TestAnEmptyWriteSendsNothing(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format)
		s := openStream(t, p.a, 1)
		n, err := s.Write(nil)
		require.NoError(t, err)
		require.Zero(t, n)
		_, err = s.Write([]byte("later"))
		require.NoError(t, err)
		require.NoError(t, s.Close())
		got, err := readToEOF(openStream(t, p.b, 1))
		require.NoError(t, err)
		require.Equal(t, [][]byte{[]byte("later")}, got)
		require.EqualValues(t, 1, p.a.Stats().ChunksSent)
	})
}

func TestALostChannelOpenIsDeliveredInOrderOnAnUnreliableStream(t *testing.T) { // RFC 8832 §6
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format)
		var tries atomic.Int32
		p.connA.Out().SetFilter(func(packet []byte) bool { return !bytes.Contains(packet, []byte("OPEN")) || tries.Add(1) > 3 })
		s, want := openStream(t, p.a, 1), [][]byte{[]byte("OPEN"), []byte("ACK")}
		s.SetReliabilityParams(true, sctp.ReliabilityTypeRexmit, 0)
		for _, message := range want {
			_, err := s.WriteSCTP(message, sctp.PayloadTypeWebRTCDCEP)
			require.NoError(t, err)
			time.Sleep(time.Millisecond)
		}
		require.NoError(t, s.Close())
		got, err := readToEOF(openStream(t, p.b, 1))
		require.NoError(t, err)
		require.Equal(t, want, got)
	})
}

func TestAnAbortIsOnTheWireBeforeACloseThatFollowsIt(t *testing.T) {
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, cleanLink, format)
		s := openStream(t, p.b, 1)
		p.a.Abort("enough")
		require.NoError(t, p.a.Close())
		_, readErr := s.Read(nil)
		_, writeErr := s.Write([]byte("late"))
		for _, err := range []error{readErr, writeErr, p.b.Shutdown(t.Context())} {
			var abort *sctp.AbortError
			require.ErrorAs(t, err, &abort)
			require.Equal(t, sctp.AbortError{Remote: true, Code: 12, Reason: "enough"}, *abort)
		}
	})
}

func TestTheDefaultPacketsFitIPv6UnderDTLSAndARelay(t *testing.T) { // RFC 8831 §5
	const ipv6, udp, turnChannel, dtlsGCM = 40, 8, 4, 13 + 8 + 16
	link := cleanLink
	link.MTU, link.Overhead, link.Loss = 1280, ipv6+udp+turnChannel+dtlsGCM, 0.02
	inBothFormats(t, 1, func(t *testing.T, seed uint64, format sctp.ClientOption) {
		p := newPair(t, seed, link, format)
		s, message := openStream(t, p.a, 1), bytes.Repeat([]byte("large"), 13001)
		for range 3 {
			_, err := s.Write(message)
			require.NoError(t, err)
		}
		require.NoError(t, s.CloseContext(t.Context()))
		got, err := readToEOF(openStream(t, p.b, 1))
		require.NoError(t, err)
		require.Equal(t, [][]byte{message, message, message}, got)
		require.Zero(t, p.connA.Out().Stats().TooBig+p.connB.Out().Stats().TooBig)
	})
}
