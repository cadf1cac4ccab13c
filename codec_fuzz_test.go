package sctp

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// addRecordedChunks seeds a target with each recording's first packet of each kind, less its header.
func addRecordedChunks(f *testing.F, add func(chunks []byte)) {
	f.Helper()
	for _, packets := range recordings(f) {
		seen := map[chunkType]bool{}
		for _, p := range packets {
			if chunks := p.raw[packetHeaderSize:]; !seen[chunk(chunks).kind()] {
				seen[chunk(chunks).kind()] = true
				add(chunks)
			}
		}
	}
}

// FuzzPacket checks that whatever decodes has an encoding, which decodes to the same again.
func FuzzPacket(f *testing.F) {
	addRecordedChunks(f, func(chunks []byte) { f.Add(chunks) })
	f.Fuzz(func(t *testing.T, chunks []byte) {
		packet := append(make([]byte, packetHeaderSize), chunks...)
		if len(packet) > maxPacketSize || !wellFormed(packet) {
			return
		}
		for _, c := range splitChunks(packet) {
			once := recode(c)
			if once == nil {
				continue
			}
			require.True(t, len(once)%4 == 0 && validTLVs(once), "%x", once)
			again, rest := cutChunk(once)
			require.Empty(t, rest)
			require.Equal(t, once, recode(again))
			if c.kind() == chunkInit || c.kind() == chunkInitAck {
				requireSameInit(t, c, again)
			}
		}
	})
}

// FuzzReceive feeds a packet with the right tag and checksum to a core in each state. The harness
// checks what comes out, and the core must give up in the end, since nothing more arrives.
func FuzzReceive(f *testing.F) {
	addRecordedChunks(f, func(chunks []byte) { f.Add(uint8(len(chunks)/4), chunks) })
	for _, s := range []*script{established(f), established(f, WithEnableInterleaving(false))} {
		situation := uint8(3)
		if s.agreed.interleaved {
			situation |= 0x80
		}
		f.Add(situation, slices.Concat(sackOf(ourTSN, gapBlock{2, 3}), s.data(peerTSN, 1, 0, "data")))
		f.Add(situation, s.forward(peerTSN+3, skippedMessage{mid: 1, stream: 1}))
		for kind := paramOutgoingReset; kind <= paramAddIncoming; kind++ {
			f.Add(situation, appendReconfig(nil, reconfigParam{kind: kind, seq: peerTSN, answers: ourTSN, lastTSN: peerTSN, count: 1}))
		}
		f.Add(situation, appendReconfig(nil, response(ourTSN, resultPerformed)))
	}
	f.Fuzz(func(t *testing.T, situation uint8, chunks []byte) {
		s := newScript(t, WithEnableInterleaving(situation&0x80 != 0), WithMaxRetransmits(2), WithMaxInitRetransmits(2),
			WithReconfigPolicy(ReconfigPolicy{StreamReset: true, AddStreams: true, AssociationReset: true}))
		switch situation % 8 {
		case 0:
		case 1:
			s.sendsInit()
		case 2:
			s.sendsInit()
			s.send(s.peer.append(nil, chunkInitAck))
		case 4:
			s.connect().beginShutdown()
		default:
			st := s.connect().open(1)
			s.write(st, "one", string(make([]byte, 3000)))
			s.close(st)
			s.send(s.data(peerTSN+1, 1, 1, "behind a gap"))
		}
		s.send(chunks)
		s.advance(time.Hour)
		require.Contains(t, []state{stateListening, stateEnded}, s.state)
	})
}

// FuzzCookie checks that only the very bytes that were sealed open, and that the parser stands up
// to any contents all the same.
func FuzzCookie(f *testing.F) {
	s := newScript(f)
	s.answersInit()
	secret, genuine := s.handshake.secret, s.offered.cookie
	f.Add(genuine)
	f.Add(genuine[:len(genuine)-cookieMACSize])
	f.Fuzz(func(t *testing.T, sealed []byte) {
		var c, again cookie
		require.Equal(t, bytes.Equal(sealed, genuine), secret.open(&c, sealed))
		if len(sealed) < maxPacketSize && c.parse(sealed) {
			resealed := secret.seal(&c)
			require.True(t, secret.open(&again, resealed))
			require.Equal(t, resealed, secret.seal(&again))
		}
	})
}

// FuzzSNAPToken checks that a token is either refused, or starts an association that can send.
func FuzzSNAPToken(f *testing.F) {
	local, err := GenerateOutOfBandToken()
	require.NoError(f, err)
	f.Add(local)
	addRecordedChunks(f, func(chunks []byte) {
		if chunk(chunks).kind() == chunkInit {
			f.Add(chunks)
		}
	})
	f.Fuzz(func(t *testing.T, remote []byte) {
		s, err := newSettings([]ClientOption{WithSNAP(local, remote)}, ClientOption.applyClient)
		if err != nil || s.snap == nil {
			require.Equal(t, len(remote) > 0, err != nil)
			return
		}
		n := newNode(t, 1)
		n.establish(&s.snap.local, &s.snap.remote)
		n.write(n.open(0), "first")
		sent := n.take()
		require.Len(t, chunksOf(sent, chunkData, chunkIData), 1)
		require.Equal(t, tag(be.Uint32(remote[4:])), sent[0].tag)
	})
}
