package sctp

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/queue"
)

// unhex ignores spaces, so that a chunk can be written field by field.
func unhex(tb testing.TB, text string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	require.NoError(tb, err)
	return b
}

type recordedPacket struct {
	raw      []byte
	fromPeer bool
}

// recordings returns the packets in testdata/peers, by the name of their file.
func recordings(tb testing.TB) map[string][]recordedPacket {
	tb.Helper()
	files, err := filepath.Glob("testdata/peers/*.txt")
	require.NoError(tb, err)
	require.NotEmpty(tb, files)
	all := map[string][]recordedPacket{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(tb, err)
		name := strings.TrimSuffix(filepath.Base(file), ".txt")
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) == 2 && !strings.HasPrefix(line, "#") {
				all[name] = append(all[name], recordedPacket{unhex(tb, fields[1]), fields[0] == "in"})
			}
		}
	}
	return all
}

// recode decodes a chunk and encodes it again. It returns nil if the chunk does not parse.
func recode(c chunk) []byte {
	switch c.kind() {
	case chunkData, chunkIData:
		if data := new(dataChunk); data.parse(c) {
			return data.append(nil)
		}
	case chunkInit, chunkInitAck:
		if init := new(initChunk); init.parse(c) {
			return init.append(nil, c.kind())
		}
	case chunkSack:
		if sack := new(sackChunk); sack.parse(c) {
			return reportOf(*sack).chunk()
		}
	case chunkForwardTSN, chunkIForwardTSN:
		if forward := new(forwardChunk); forward.parse(c) {
			return forward.append(nil)
		}
	case chunkReconfig:
		if reconfig := new(reconfigChunk); reconfig.parse(c) {
			return appendReconfig(nil, reconfig.params...)
		}
	case chunkAsconf, chunkAsconfAck:
		if asconf := new(asconfChunk); asconf.parse(c) {
			return asconf.append(nil, c.kind())
		}
	case chunkAbort, chunkError:
		var causes []byte
		for _, why := range parseCauses(c.value()) {
			causes = why.append(causes)
		}
		return newChunk(c.kind(), c.flags(), causes)
	default:
		return newChunk(c.kind(), c.flags(), c.value())
	}
	return nil
}

// requireSameInit compares what two INIT chunks mean. The order of parameters means nothing, and
// those that we do not know are not written again.
func requireSameInit(tb testing.TB, want, got chunk) {
	tb.Helper()
	var a, b initChunk
	require.True(tb, a.parse(want) && b.parse(got))
	a.unknown, a.hostName = nil, nil
	if !a.primary.IsValid() || !b.primary.IsValid() {
		a.primary, b.primary = netip.Addr{}, netip.Addr{}
	}
	require.Equal(tb, a, b)
}

// encodeSack writes a SACK as the receiver would, from a set of TSNs.
func encodeSack(report sackReport) []byte {
	var received queue.Received
	received.Reset(report.cumulative)
	for _, gap := range report.gaps {
		for offset := gap[0]; offset <= gap[1]; offset++ {
			received.Add(report.cumulative + tsn(offset))
		}
	}
	return appendSack(nil, maxPacketSize, &received, report.window, report.duplicates)
}

func TestRecordedPacketsDecodeAndEncodeBack(t *testing.T) {
	seen := map[chunkType]bool{}
	for name, packets := range recordings(t) {
		for i, p := range packets {
			require.True(t, wellFormed(p.raw), "%s, packet %d", name, i)
			require.True(t, checksumCRC32c.verify(p.raw) || be.Uint32(p.raw[checksumOffset:]) == 0, "%s, packet %d", name, i)
			require.Equal(t, p.raw[:checksumOffset], parsePacketHeader(p.raw).append(nil)[:checksumOffset])
			for _, c := range splitChunks(p.raw) {
				seen[c.kind()] = true
				again := recode(c)
				require.NotNil(t, again, "%s, packet %d", name, i)
				switch c.kind() {
				case chunkInit, chunkInitAck:
					encoded, _ := cutChunk(again)
					requireSameInit(t, c, encoded)
					continue
				case chunkSack:
					var sack sackChunk
					require.True(t, sack.parse(c))
					again = encodeSack(reportOf(sack))
				default:
				}
				// Stacks differ on whether a chunk's length counts its last parameter's padding.
				want := pad(bytes.Clone(c))
				require.Equal(t, want[:2], again[:2], "%s, packet %d", name, i)
				require.Equal(t, want[4:], again[4:], "%s, packet %d", name, i)
			}
		}
	}
	for _, kind := range []chunkType{
		chunkData, chunkIData, chunkInit, chunkInitAck, chunkSack, chunkCookieEcho, chunkCookieAck,
		chunkReconfig, chunkForwardTSN, chunkIForwardTSN, chunkShutdown, chunkShutdownAck, chunkShutdownComplete,
	} {
		require.True(t, seen[kind], "no recording has a chunk of type %d", kind)
	}
}

func TestRecordedPeersAreRecognisedByTheirHandshake(t *testing.T) {
	all := recordings(t)
	for name, want := range map[string]quirks{
		"pion": pion, "pion-idata": pion, "chromium": dcSCTP, "firefox": dcSCTP, "firefox-usrsctp": usrsctp,
	} {
		s := newScript(t)
		for _, p := range all[name] {
			if c := findChunk(p.raw[packetHeaderSize:], chunkInitAck); c != nil && p.fromPeer {
				require.True(t, s.peer.parse(c))
			}
		}
		require.Equal(t, want, s.connect().quirks, name)
	}
}

// The expected bytes are worked out from the diagrams in the RFCs.
func TestChunksAreLaidOutAsTheRFCsDrawThem(t *testing.T) {
	data := dataChunk{payload: []byte("hi!"), tsn: 1, stream: 2, mid: 3, fsn: 4, ppi: 51, flags: flagBegins | flagUnordered}
	first, later := data, data
	first.interleaved = true
	later.interleaved, later.flags = true, flagEnds|flagAckNow
	skipped := []skippedMessage{{mid: 7, stream: 2}, {mid: 8, stream: 3, unordered: true}}
	reconfig := func(p reconfigParam) []byte { return appendReconfig(nil, p) }

	for want, got := range map[string][]byte{
		"00060013 00000001 0002 0003 00000033 68692100":          data.append(nil),
		"40060017 00000001 0002 0000 00000003 00000033 68692100": first.append(nil),
		"40090017 00000001 0002 0000 00000003 00000004 68692100": later.append(nil),
		"03000018 0000000c 00001234 0002 0000 0002 0003 0005 0005": encodeSack(sackReport{ // RFC 9260 §3.3.4
			cumulative: 12, window: 4660, gaps: []gapBlock{{2, 3}, {5, 5}},
		}),
		"c000000c 00000009 0002 0007":                                     (&forwardChunk{9, skipped[:1], false}).append(nil),
		"c2000018 00000009 0002 0000 00000007 0003 0001 00000008":         (&forwardChunk{9, skipped, true}).append(nil),
		"0600000b 000c0007 62796500":                                      cause{causeUserAbort, []byte("bye")}.chunk(chunkAbort, 100),
		"82000016 000d0012 00000001 00000002 00000003 0004 0000":          reconfig(reconfigParam{kind: paramOutgoingReset, seq: 1, answers: 2, lastTSN: 3, streams: []streamID{4}}),
		"82000010 000e000c 00000001 0004 0005":                            reconfig(reconfigParam{kind: paramIncomingReset, seq: 1, streams: []streamID{4, 5}}),
		"8200000c 000f0008 00000001":                                      reconfig(reconfigParam{kind: paramTSNReset, seq: 1}),
		"82000010 0010000c 00000001 00000006":                             reconfig(response(1, resultInProgress)),
		"82000018 00100014 00000001 00000001 00000002 00000003":           reconfig(reconfigParam{kind: paramResponse, seq: 1, result: resultPerformed, hasTSNs: true, senderNext: 2, receiverNext: 3}),
		"82000010 0011000c 00000001 0003 0000":                            reconfig(reconfigParam{kind: paramAddOutgoing, seq: 1, count: 3}),
		"82000010 0012000c 00000001 0003 0000":                            reconfig(reconfigParam{kind: paramAddIncoming, seq: 1, count: 3}),
		"01000019 00000001 000005dc 0002 0003 00000004 80080005 82000000": (&initChunk{tag: 1, window: 1500, outStreams: 2, inStreams: 3, tsn: 4, extensions: []byte{130}}).append(nil, chunkInit),
	} {
		require.Equal(t, unhex(t, want), got)
		c, _ := cutChunk(got)
		require.Equal(t, got, recode(c))
	}
}

func TestChecksumsMatchKnownValues(t *testing.T) {
	for kind, want := range map[checksum]string{
		checksumCRC32c:  "aa36918a", // 0x8a9136aa, least significant byte first
		checksumAdler32: "00200001",
	} {
		packet := make([]byte, 32)
		kind.seal(packet)
		require.Equal(t, unhex(t, want), packet[checksumOffset:packetHeaderSize])
		require.True(t, kind.verify(packet))
		packet[20] ^= 1
		require.False(t, kind.verify(packet))
	}
}

func TestTheDataPathsCodecDoesNotAllocate(t *testing.T) {
	var received queue.Received
	received.Reset(10)
	received.Add(13)
	buffer, duplicates := make([]byte, 0, defaultMTU), []tsn{9}
	for _, interleaved := range []bool{false, true} {
		out := dataChunk{payload: make([]byte, 999), flags: flagBegins | flagEnds, interleaved: interleaved}
		decoded := true
		require.Zero(t, testing.AllocsPerRun(100, func() {
			packet := out.append(appendSack(packetHeader{1, 2, 3}.append(buffer), 100, &received, 5000, duplicates))
			checksumCRC32c.seal(packet)

			var (
				sack sackChunk
				data dataChunk
			)
			first, rest := cutChunk(packet[packetHeaderSize:])
			second, _ := cutChunk(rest)
			decoded = decoded && checksumCRC32c.verify(packet) && wellFormed(packet) && sack.parse(first) && data.parse(second)
		}))
		require.True(t, decoded)
	}
}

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
