package apitest

import (
	"encoding/base64"
	"encoding/binary"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
)

// snapPair starts an association with SNAP. The second end is given the token, if there is one.
func snapPair(t *testing.T, token []byte, options ...sctp.ClientOption) (near, far *sctp.Association) {
	t.Helper()
	ours, err := sctp.GenerateOutOfBandToken()
	require.NoError(t, err)
	if token == nil {
		token, err = sctp.GenerateOutOfBandToken(options...)
		require.NoError(t, err)
	}
	start := func(conn *netsim.Conn, local, remote []byte) *sctp.Association {
		a, err := sctp.ClientWithOptions(sctp.WithNetConn(conn), sctp.WithSNAP(local, remote))
		require.NoError(t, err)
		t.Cleanup(func() { _ = a.Close() })
		return a
	}
	nearConn, farConn := netsim.NewPair(1, netsim.Profile{Delay: 5 * time.Millisecond})
	return start(nearConn, ours, token), start(farConn, token, ours)
}

func TestCloseWaitsForABrowserToOpenTheChannel(t *testing.T) {
	chromium, err := base64.StdEncoding.DecodeString("AQAAIHN7SQMAUAAA/////8qUCG/AAAAEgAgACILAQMI=")
	require.NoError(t, err)
	firefox := append([]byte{}, chromium...)
	binary.BigEndian.PutUint32(firefox[8:], 16<<20)

	const ms, roundTrip, think = time.Millisecond, 10 * time.Millisecond, 300 * time.Millisecond
	open := []byte{3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
	ack := func(s *sctp.Stream) { _, _ = s.WriteSCTP([]byte{2}, sctp.PayloadTypeWebRTCDCEP) }
	say := func(s *sctp.Stream) { _, _ = s.WriteSCTP([]byte("hi"), sctp.PayloadTypeWebRTCString) }
	closeIt := func(s *sctp.Stream) { _ = s.Close() }
	type steps = []func(*sctp.Stream)

	for name, test := range map[string]struct {
		token []byte
		first []byte
		peer  steps // what the peer does once it has thought about the first message
		want  time.Duration
	}{
		"after the ACK the page gets time":    {chromium, open, steps{ack}, think + 2*roundTrip + 50*ms},
		"Firefox is known too":                {firefox, open, steps{ack}, think + 2*roundTrip + 50*ms},
		"a message from the page ends it":     {chromium, open, steps{ack, say}, think + 2*roundTrip},
		"a message before the ACK does not":   {chromium, open, steps{say}, 10*time.Second + roundTrip},
		"the peer's close ends it":            {chromium, open, steps{closeIt}, think + 2*roundTrip},
		"silence ends it in time":             {chromium, open, nil, 10*time.Second + roundTrip},
		"a channel that we did not open":      {chromium, []byte{2}, nil, roundTrip},
		"our own kind, with Firefox's window": {nil, open, nil, roundTrip},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := snapPair(t, test.token, sctp.WithMaxReceiveBufferSize(16<<20))
				start, s, theirs := time.Now(), openStream(t, near, 1), openStream(t, far, 1)
				_, err := s.WriteSCTP(test.first, sctp.PayloadTypeWebRTCDCEP)
				require.NoError(t, err)
				defer time.AfterFunc(roundTrip/2+think, func() {
					for _, step := range test.peer {
						step(theirs)
					}
				}).Stop()

				require.NoError(t, s.CloseContext(t.Context()))
				require.InDelta(t, test.want, time.Since(start), float64(2*ms))
				messages, err := readToEOF(theirs)
				require.NoError(t, err)
				require.Equal(t, [][]byte{test.first}, messages)
			})
		})
	}
}

// pion/datachannel's tests take the first packet after a channel's ACK to be its first message.
func TestSackOfTheFirstChannelAckTravelsWithTheFirstMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 1, cleanLink)
		opener, acceptor := openStream(t, p.a, 1), openStream(t, p.b, 1)
		time.Sleep(time.Second)
		_, err := acceptor.WriteSCTP([]byte{2}, sctp.PayloadTypeWebRTCDCEP)
		require.NoError(t, err)
		before := p.a.Stats().PacketsSent
		_, err = opener.Read(make([]byte, 1))
		require.NoError(t, err)

		time.Sleep(5 * time.Millisecond)
		_, err = opener.Write([]byte("first"))
		require.NoError(t, err)
		time.Sleep(20 * time.Millisecond)
		require.EqualValues(t, 1, p.a.Stats().PacketsSent-before)
		require.Zero(t, acceptor.BufferedAmount())
	})
}
