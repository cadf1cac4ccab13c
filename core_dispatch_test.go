package sctp

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func heartbeatChunk(info string) []byte {
	return newChunk(chunkHeartbeat, 0, appendParam(nil, paramHeartbeatInfo, []byte(info)))
}

func TestAPacketWithAWrongTagPortOrChecksumIsSilentlyDiscarded(t *testing.T) { // RFC 9260 §8.5, §6.8
	s := established(t)
	chunks := slices.Concat(heartbeatChunk("ping"), s.data(peerTSN, 1, 0, "no"))
	for _, wrong := range []tag{0, s.header.tag + 1, peerTag} {
		s.sendTagged(wrong, chunks)
	}
	right := s.header
	for _, s.header = range []packetHeader{{1, defaultPort, right.tag}, {defaultPort, 1, right.tag}} {
		s.send(chunks)
	}
	s.header = right
	packet := s.packet(right.tag, chunks)
	for bit := range 8 * len(packet) {
		damaged := bytes.Clone(packet)
		damaged[bit/8] ^= 1 << (bit % 8)
		s.inject(damaged, route{})
	}
	s.expectNothing()
	require.Equal(t, DropStats{Foreign: 4, Malformed: 1, Checksum: uint64(8 * len(packet))}, s.stats.Drops)
	s.requireWorking()
}

func TestAnAbortNeedsOurTagOrThePeersWithTheTBit(t *testing.T) { // §8.5.1 B
	for _, reflected := range []bool{false, true} {
		s := established(t)
		abort, right, wrong := newChunk(chunkAbort, 0, nil), s.header.tag, peerTag
		if reflected {
			abort, right, wrong = newChunk(chunkAbort, flagReflected, nil), wrong, right
		}
		s.sendTagged(wrong, abort)
		s.sendTagged(0, abort)
		s.sendTagged(wrong, sackOf(ourTSN-1), abort)
		require.NoError(t, s.err)
		s.sendTagged(right, abort)
		require.Equal(t, &AbortError{Remote: true}, s.err)
		s.expectNothing()
	}
}

func TestPacketsOutOfTheBlue(t *testing.T) { // §8.4
	stale := cause{causeStaleCookie, make([]byte, 4)}.chunk(chunkError, defaultMTU)
	abort, complete := newChunk(chunkAbort, flagReflected, nil), newChunk(chunkShutdownComplete, flagReflected, nil)
	for name, c := range map[string]struct{ packet, want []byte }{
		"ABORT":             {newChunk(chunkAbort, 0, nil), nil},
		"bundled ABORT":     {slices.Concat(newChunk(chunkShutdownAck, 0, nil), abort), nil},
		"SHUTDOWN ACK":      {newChunk(chunkShutdownAck, 0, nil), complete},
		"SHUTDOWN COMPLETE": {newChunk(chunkShutdownComplete, 0, nil), nil},
		"COOKIE ACK":        {cookieAck, nil},
		"stale cookie":      {stale, nil},
		"another ERROR":     {violation("why").chunk(chunkError, defaultMTU), abort},
		"SACK":              {sackOf(1), abort},
		"HEARTBEAT":         {heartbeatChunk("ping"), abort},
		"SHUTDOWN":          {shutdownChunk(1), abort},
	} {
		s := newScript(t)
		s.sendTagged(42, c.packet)
		require.Equal(t, c.want, []byte(s.next()), name)
		require.True(t, c.want == nil || s.last.tag == 42, name)
		s.expectNothing()
		require.Equal(t, stateListening, s.state)
	}
}

func TestAShutdownAckDuringTheHandshakeIsOutOfTheBlue(t *testing.T) { // §8.5.1 E
	s := cookieEchoed(t)
	s.sendTagged(42, newChunk(chunkShutdownAck, 0, nil))
	require.True(t, reflectsTag(s.expect(chunkShutdownComplete)))
	require.EqualValues(t, 42, s.last.tag)
	s.send(cookieAck)
	s.requireWorking()
}

func TestUnknownChunksFollowTheirTopBits(t *testing.T) { // §3.2
	for _, kind := range []chunkType{0x3f, 0x7f, 0xbf, 0xff} {
		for _, s := range []*script{established(t), cookieEchoed(t)} {
			s.send(newChunk(kind, 0x55, []byte("odd")), heartbeatChunk("ping"))
			if kind&0x40 != 0 {
				require.Equal(t, []byte{byte(kind), 0x55, 0, 7, 'o', 'd', 'd'}, s.expectCause(chunkError, causeUnrecognizedChunk))
			}
			if kind&0x80 != 0 {
				s.expect(chunkHeartbeatAck)
			}
			s.expectNothing()
		}
	}
}

func TestDataBeforeAChunkThatStopsThePacketIsStillAcknowledged(t *testing.T) {
	s := established(t)
	s.send(s.data(peerTSN, 1, 0, "before"), newChunk(0x3f, 0, nil), s.data(peerTSN+1, 1, 1, "after"))
	require.EqualValues(t, peerTSN, s.expectSack().cumulative)
}

func TestDataAfterAControlChunkIsHandled(t *testing.T) { // §6.10
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		s := established(t, format)
		s.send(s.forward(peerTSN, skippedMessage{stream: 1}), s.data(peerTSN+1, 1, 1, "after a skip"))
		s.send(violation("odd").chunk(chunkError, defaultMTU), s.data(peerTSN+2, 1, 2, "after an error"))
		s.send(cookieAck, sackOf(ourTSN-1), s.data(peerTSN+3, 1, 3, "after both"))
		require.Equal(t, []string{"after a skip", "after an error", "after both"}, s.read(s.accepted()))
	})
}

func TestThePaddingOfAChunkIsIgnoredAndTheLastMayLackIt(t *testing.T) {
	s := established(t)
	first, last := s.data(peerTSN, 1, 0, "a"), s.data(peerTSN+1, 1, 1, "b")
	first[len(first)-1] = 0xff
	s.send(first, last[:len(last)-3])
	require.Equal(t, []string{"a", "b"}, s.read(s.accepted()))
}

func TestAllAnswersToOnePacketShareOne(t *testing.T) { // §12.4
	s := established(t)
	var chunks [][]byte
	for i := range tsn(200) {
		chunks = append(chunks, heartbeatChunk("ping"), newChunk(0xff, 0, nil), s.data(peerTSN+i, 500, 0, "on no stream"))
	}
	s.send(chunks...)
	sent := s.take()
	require.Len(t, sent, 2)
	require.Equal(t, []chunkType{chunkSack}, sent[1].kinds())
}

func TestAPacketWithAnAbortDrawsNoAnswer(t *testing.T) { // §9.1
	s := established(t)
	s.send(heartbeatChunk("ping"), shutdownChunk(ourTSN-1), newChunk(0xff, 0, nil), newChunk(chunkAbort, 0, nil))
	s.expectNothing()
	require.Error(t, s.err)
}

func TestEveryWrongLengthIsDroppedOrAnswered(t *testing.T) {
	withEachFormat(t, func(t *testing.T, format ClientOption) {
		model := established(t, format)
		for _, valid := range [][]byte{
			model.data(peerTSN, 1, 0, "text"), sackOf(ourTSN-1, gapBlock{2, 2}), heartbeatChunk("ping"), shutdownChunk(ourTSN),
			model.forward(peerTSN, skippedMessage{}), violation("text").chunk(chunkError, defaultMTU), model.initChunk(),
			appendReconfig(nil, performed(ourTSN), outgoingReset(peerTSN, peerTSN-1, 1)), model.peer.append(nil, chunkInitAck),
		} {
			// Any aligned field may be a length: the chunk's, a parameter's, a cause's or a count.
			for at := 2; at < len(valid); at += 4 {
				for _, length := range []int{0, 1, 3, 4, 5, 7, 8, 15, 16, 19, len(valid) - 1, len(valid) + 1, 0xffff} {
					s, damaged := established(t, format), bytes.Clone(valid)
					be.PutUint16(damaged[at:], uint16(length))
					if at == 2 && length >= tlvHeaderSize && length < len(valid) {
						damaged = damaged[:length]
					}
					if s.send(damaged); at == 2 && (length < tlvHeaderSize || length > len(valid)) {
						require.EqualValues(t, 1, s.stats.Drops.Malformed, "%x", damaged)
						s.expectNothing()
					}
					s.sendTagged(0, damaged)
					if s.take(); s.err != nil { // the one length that must abort: a data chunk without data
						require.Equal(t, s.agreed.dataHeaderSize(), length, "%x", damaged)
					}
				}
			}
		}
	})
}

func TestAPacketWithAPartialChunkChangesNothing(t *testing.T) {
	s := established(t)
	whole := s.packet(s.header.tag, s.data(peerTSN, 1, 0, "text"), heartbeatChunk("ping"))
	for size := range whole {
		cut := bytes.Clone(whole[:size])
		if size == len(whole)-len(heartbeatChunk("ping")) {
			continue // a whole packet of the first chunk
		}
		if size >= packetHeaderSize {
			be.PutUint32(cut[checksumOffset:], 0)
			checksumCRC32c.seal(cut)
		}
		s.inject(cut, route{})
	}
	s.expectNothing()
	require.EqualValues(t, len(whole)-1, s.stats.Drops.Malformed)
}

func TestAZeroChecksumGoesOnlyToAnEndThatOfferedToTakeIt(t *testing.T) { // RFC 9653 §5.2
	for bits := range 4 {
		offers := [2]bool{bits&1 != 0, bits&2 != 0}
		t.Run(fmt.Sprint(offers), func(t *testing.T) {
			d := &duo{a: newNode(t, 1, WithEnableZeroChecksum(offers[0])), b: newNode(t, 2, WithEnableZeroChecksum(offers[1])), now: startOfTime}
			d.fate = lossy(uint64(bits), 0.15)
			fromA, fromB := d.record()
			st, texts := d.connect().a.open(1), numbered(20)
			d.a.write(st, texts...)
			d.a.close(st)
			require.Equal(t, texts, d.readUntilEOF(d.b, d.b.open(1)))

			for sender, packets := range [][]sentPacket{*fromA, *fromB} {
				zeros := 0
				for _, p := range packets {
					if be.Uint32(p.raw[checksumOffset:]) == 0 {
						zeros++
						require.Empty(t, chunksOf([]sentPacket{p}, chunkInit, chunkCookieEcho))
					}
				}
				require.Equal(t, offers[1-sender], zeros > 0)
			}
			require.Zero(t, d.a.stats.Drops.Checksum+d.b.stats.Drops.Checksum)
		})
	}
}

func TestAZeroChecksumIsTakenOnlyIfOfferedAndAWrongOneNever(t *testing.T) { // RFC 9653 §5.3
	for _, offered := range []bool{false, true} {
		s := newScript(t, WithEnableZeroChecksum(offered))
		s.peer.zeroChecksum = 2 // a method that we do not know
		packet := s.connect().packet(s.header.tag, heartbeatChunk("ping"))
		be.PutUint32(packet[checksumOffset:], 1)
		s.inject(packet, route{})
		s.expectNothing()
		be.PutUint32(packet[checksumOffset:], 0)
		s.inject(packet, route{})
		require.Equal(t, offered, s.next() != nil)
		require.False(t, s.metadata().ZeroChecksumSendingEnabled)
		s.requireWorking()
	}
}

func TestAdler32WorksOnlyBetweenEndsThatBothUseIt(t *testing.T) { // RFC 2960 §6.8
	s := established(t, WithAdler32Checksum(true))
	s.requireWorking()
	require.True(t, checksumAdler32.verify(s.last.raw))

	d := &duo{a: newNode(t, 1, WithAdler32Checksum(true)), b: newNode(t, 2), now: startOfTime}
	d.a.connect()
	d.run(3 * time.Minute)
	require.ErrorIs(t, d.a.err, ErrPeerUnreachable)
	require.Equal(t, d.a.stats.PacketsSent, d.b.stats.Drops.Checksum)
}
