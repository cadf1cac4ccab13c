package tshark

import (
	"net/netip"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
	"github.com/sctp/sctp/internal/wire"
)

type fieldValues map[string][]uint64

// A scenario provokes some packets. What it shows proves that it did.
type scenario struct {
	play                func(*world)
	shows               fieldValues
	zeroChecksum, adler bool
}

var scenarios = map[string]scenario{
	"data, heartbeat and shutdown": {
		play: func(w *world) {
			w.connectBoth(sctp.WithEnableInterleaving(false))
			w.transfer(1, false, sctp.ReliabilityTypeReliable)
			w.ends[client].ActiveHeartbeat()
			time.Sleep(time.Second)
			require.NoError(w.t, w.ends[client].Shutdown(w.ctx))
		},
		shows: fieldValues{chunk: {
			wire.ChunkInit, wire.ChunkInitAck, wire.ChunkCookieEcho, wire.ChunkCookieAck, wire.ChunkData, wire.ChunkSack, wire.ChunkHeartbeat, wire.ChunkHeartbeatAck,
			wire.ChunkReconfig, wire.ChunkShutdown, wire.ChunkShutdownAck, wire.ChunkShutdownComplete,
		}},
	},
	"loss with DATA": {
		play:  func(w *world) { playLoss(w, false) },
		shows: fieldValues{chunk: {wire.ChunkData, wire.ChunkForwardTSN}, gaps: {1, 2}, repeats: {1}},
	},
	"loss with I-DATA": {
		play:  func(w *world) { playLoss(w, true) },
		shows: fieldValues{chunk: {wire.ChunkIData, wire.ChunkIForwardTSN}, gaps: {1, 2}, repeats: {1}},
	},
	"every reconfiguration": {
		play: playReconfiguration,
		// RFC 6525 §4: five requests and the response; performed and denied.
		shows: fieldValues{parameter: {13, 14, 15, 16, 17, 18}, result: {1, 2}},
	},
	"answers to wrong requests": {
		play: func(w *world) {
			w.connectBoth()
			tag, first := w.serverTag(), w.clientTSN()
			w.forge(seal(tag, item(wire.ChunkReconfig<<8, item(13, u32(first+9, 0, first-1, 1<<16|2)))))
			w.forge(seal(tag, item(wire.ChunkReconfig<<8, item(13, u32(first, 0, first+5, 1<<16|2)))))
			w.forge(seal(tag, item(wire.ChunkReconfig<<8, item(15, u32(first+1)), item(15, u32(first+2)))))
		},
		shows: fieldValues{result: {5, 6}, cause: {13}}, // bad sequence number, in progress; protocol violation
	},
	"data channels": {
		play:  playChannels,
		shows: fieldValues{dcep: {2, 3}},
	},
	"abort": {
		play: func(w *world) {
			w.connectBoth()
			w.ends[client].Abort("a reason of odd length!")
		},
		shows: fieldValues{chunk: {wire.ChunkAbort}, cause: {12}},
	},
	"errors": {
		play: func(w *world) {
			w.connectBoth(sctp.WithEnableInterleaving(false), sctp.WithStreamCounts(4, 4))
			tag, first := w.serverTag(), w.clientTSN()
			w.forge(seal(tag, item(0xf0<<8, []byte("unknown"))))
			w.forge(seal(tag, item(wire.ChunkData<<8|3, u32(first, 9<<16, 53), []byte("no such stream"))))
			w.forge(seal(tag, item(wire.ChunkData<<8|3, u32(first+1, 0, 53))))
		},
		shows: fieldValues{chunk: {wire.ChunkError, wire.ChunkAbort}, cause: {6, 1, 9}}, // unknown chunk, invalid stream, no user data
	},
	"answers to odd INITs": {
		play: func(w *world) {
			w.connectBoth()
			fields := u32(7, 1<<16, 1<<16|1, 1)
			w.forge(seal(0, item(wire.ChunkInit<<8, fields, item(0xcfff, []byte("unknown")))))
			w.forge(seal(0, item(wire.ChunkInit<<8, fields, item(11, []byte("host.example\x00")))))
			w.forge(seal(0, item(wire.ChunkInit<<8, u32(7, 1<<16, 0, 1))))
		},
		shows: fieldValues{parameter: {8}, cause: {5, 7}}, // unrecognized; unresolvable address, invalid parameter
	},
	"answer to an odd INIT ACK": {
		play: func(w *world) {
			w.conns[server].Out().SetFilter(func(packet []byte) bool {
				if packet[12] != wire.ChunkInitAck {
					return true
				}
				w.conns[client].Inject(seal(big.Uint32(packet[4:]), item(wire.ChunkInitAck<<8, packet[16:], item(0xcfff, []byte("unknown")))), 0)
				return false
			})
			w.connectBoth()
		},
		shows: fieldValues{cause: {8}}, // unrecognized parameters
	},
	"stale cookie": {
		play: func(w *world) {
			echoes := 0
			w.conns[client].Out().SetFilter(func(packet []byte) bool {
				if packet[12] == wire.ChunkCookieEcho {
					echoes++
					return echoes > 2
				}
				return true
			})
			w.connectBoth(sctp.WithCookieLifetime(500 * time.Millisecond))
		},
		shows: fieldValues{cause: {3}, parameter: {9}}, // and the Cookie Preservative
	},
	"zero checksum": {
		play: func(w *world) {
			w.connectBoth(sctp.WithEnableZeroChecksum(true))
			w.transfer(1, false, sctp.ReliabilityTypeReliable)
		},
		shows:        fieldValues{parameter: {0x8001}, checksum: {0}},
		zeroChecksum: true,
	},
	"Adler-32": {
		play: func(w *world) {
			w.dial(sctp.WithAdler32Checksum(true))
			w.transfer(1, false, sctp.ReliabilityTypeReliable)
		},
		shows: fieldValues{chunk: {wire.ChunkSack}},
		adler: true,
	},
	"AUTH and ASCONF": {
		play: playAddresses,
		shows: fieldValues{
			chunk: {wire.ChunkAuth, wire.ChunkAsconf, wire.ChunkAsconfAck},
			// Addresses; RFC 4895 §3; add, delete, set primary and adaptation (RFC 5061 §4.2).
			parameter: {5, 6, 0x8002, 0x8003, 0x8004, 0xc001, 0xc002, 0xc004, 0xc006},
		},
	},
	"ASCONF refused": {
		play: func(w *world) {
			w.dial(sctp.WithAddressPolicy(sctp.AddressPolicy{}))
			require.Error(w.t, w.ends[client].AddLocalAddr(w.ctx, netip.MustParseAddr("192.0.2.3")))
		},
		shows: fieldValues{parameter: {0xc003}, cause: {0xa4}},
	},
}

func playLoss(w *world, interleaving bool) {
	w.connectBoth(sctp.WithEnableInterleaving(interleaving))
	w.impair()
	w.transfer(1, false, sctp.ReliabilityTypeReliable)
	w.transfer(1, false, sctp.ReliabilityTypeRexmit)
	w.transfer(2, true, sctp.ReliabilityTypeRexmit)
}

func playReconfiguration(w *world) {
	w.connectBoth(sctp.WithStreamCounts(8, 8), sctp.WithResetMode(sctp.ResetModeRenumber))
	t, ctx, a := w.t, w.ctx, w.ends[client]
	for id := range uint16(4) {
		w.open(client, id)
		w.open(server, id)
	}
	require.NoError(t, a.ResetStreams(ctx, sctp.Outgoing, 1))
	require.NoError(t, a.ResetStreams(ctx, sctp.Incoming, 1, 2))
	require.NoError(t, a.ResetStreams(ctx, sctp.Both, 1, 2, 3))
	require.NoError(t, a.ResetStreams(ctx, sctp.Both))
	require.NoError(t, a.AddStreams(ctx, 2, 0))
	require.NoError(t, a.AddStreams(ctx, 3, 4))
	require.ErrorIs(t, a.ResetAssociation(ctx), sctp.ErrRequestDenied)
	w.ends[server].SetReconfigPolicy(sctp.ReconfigPolicy{AssociationReset: true})
	time.Sleep(time.Minute) // RFC 6525 §5.1.4
	require.NoError(t, a.ResetAssociation(ctx))
}

func playChannels(w *world) {
	w.connectBoth(sctp.WithEnableInterleaving(false))
	t, ctx := w.t, w.ctx
	opener, err := datachannel.New(w.ends[client], datachannel.Client)
	require.NoError(t, err)
	_, err = datachannel.New(w.ends[server], datachannel.Server)
	require.NoError(t, err)
	for _, config := range []datachannel.Config{
		{},
		{Label: "chat", Protocol: "text", Unordered: true, Reliability: datachannel.MaxRetransmits(2)},
		{Label: strings.Repeat("x", 301), Reliability: datachannel.MaxLifetime(time.Second)},
	} {
		channel, err := opener.Open(ctx, config)
		require.NoError(t, err)
		require.NoError(t, channel.WaitOpen(ctx))
		require.NoError(t, channel.WriteMessage([]byte("hello"), datachannel.Text))
		require.NoError(t, channel.WriteMessage(nil, datachannel.Binary))
		require.NoError(t, channel.CloseContext(ctx))
	}
}

func playAddresses(w *world) {
	w.dial(sctp.WithAuthKey(1, []byte("key")), sctp.WithAuthenticatedChunks(wire.ChunkIData, wire.ChunkCookieEcho), sctp.WithAdaptationIndication(7))
	w.transfer(1, false, sctp.ReliabilityTypeReliable)
	t, ctx, a := w.t, w.ctx, w.ends[client]
	for _, text := range []string{"192.0.2.3", "2001:db8::3"} {
		added := netip.MustParseAddr(text)
		require.NoError(t, a.AddLocalAddr(ctx, added))
		require.NoError(t, a.SetPeerPrimary(ctx, added))
		require.NoError(t, a.RemoveLocalAddr(ctx, added))
	}
	require.NoError(t, a.ReplaceLocalAddr(ctx, netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.4")))
}
