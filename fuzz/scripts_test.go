package fuzz

import (
	"slices"

	"github.com/sctp/sctp/internal/wire"
)

type seedScript struct {
	variant variant
	bytes   []byte
}

// seedScripts are sound exchanges of every kind, from which the fuzzer starts.
func seedScripts() []seedScript {
	op := func(code, argument byte) []byte { return []byte{argument<<opBits | code} }
	bundled := func(blocks, kind, flags byte, value ...[]byte) []byte {
		joined := slices.Concat(value...)
		return slices.Concat(op(opChunk, blocks), []byte{kind, flags, byte(len(joined))}, joined)
	}
	send, second := op(opSend, 0), op(opSleep, 10)
	packet := func(kind, flags byte, value ...[]byte) []byte {
		return append(bundled(0, kind, flags, value...), send...)
	}
	act := func(what action, id byte) []byte { return append(op(opAct, byte(what)), id) }
	data := func(flags byte, tsn, stream, ssn uint32) []byte {
		return append(bundled(8, wire.ChunkData, flags, words(tsn, stream<<16|ssn, 50), []byte{2}), send...)
	}
	iData := func(flags byte, tsn, stream, mid, fsn uint32) []byte {
		return append(bundled(8, wire.ChunkIData, flags, words(tsn, stream<<16, mid, fsn)), send...)
	}
	sack := func(cumulative uint32, rest ...uint32) []byte {
		return packet(wire.ChunkSack, 0, words(cumulative), words(rest...))
	}
	// The parameters of RFC 6525 §4 and RFC 5061 §4.2.
	const resetOut, resetIn, resetTSN, answer, addOut, addIn = 13, 14, 15, 16, 17, 18
	const addAddress, deleteAddress, failure, setPrimary = 0xc001, 0xc002, 0xc003, 0xc004
	reconfig := func(kind uint16, values ...uint32) []byte {
		return packet(wire.ChunkReconfig, 0, tlv(kind, words(values...)))
	}
	address := func(i uint8) []byte { return tlv(paramIPv4, peerAddress(i).Addr().AsSlice()) }
	change := func(kind uint16, i uint8) []byte { return tlv(kind, append(words(uint32(kind)), address(i)...)) }
	offer := slices.Concat(words(peerTag, 1500, 0x0002_0002, firstTSN), tlv(wire.ParamExtensions, []byte{wire.ChunkReconfig}), tlv(0xc123, words(1)))
	script := func(v variant, steps ...[]byte) seedScript { return seedScript{v, slices.Concat(steps...)} }

	return []seedScript{
		script(0, op(opInit, 0), send, op(opCookie, 0), data(3, 1, 0, 0), op(opInit, 1), send, op(opCookie, 0), send, data(3, 1, 0, 0)),
		script(0, packet(wire.ChunkInit, 0, offer), packet(wire.ChunkInitAck, 0, offer, tlv(wire.ParamCookie, words(7))),
			packet(wire.ChunkError, 0, tlv(3, words(1000))), packet(wire.ChunkCookieAck, 0), op(opSleep, 16), op(opCookie, 0), send),
		script(0, data(2, 1, 0, 0), data(1, 3, 0, 0), data(7, 5, 1, 0), data(0, 2, 0, 0), data(3, 6, 0, 2),
			packet(wire.ChunkForwardTSN, 0, words(4, 1)), data(3, 6, 0, 2)),
		script(withInterleaving, iData(2, 1, 0, 0, 51), iData(6, 2, 1, 0, 51), iData(1, 4, 0, 0, 2), iData(0, 3, 0, 0, 1),
			iData(3, 7, 0, 2, 51), packet(wire.ChunkIForwardTSN, 0, words(6, 0, 1, 1<<16|1, 0))),
		script(withSmallWindow, data(3, 1, 1, 0), data(3, 2, 1, 1), data(3, 3, 1, 2), data(2, 5, 1, 4), act(actCloseRead, 1), data(3, 4, 1, 3)),
		script(0, act(actWrite, 0), act(actWriteUnreliably, 2), sack(1, 9000, 1<<16|1, 2<<16|3, 1), second, sack(4, 0, 0), second, sack(6, 9000, 0)),
		script(0, act(actOpenChannel, 0), act(actClose, 0), data(3, 1, 0, 0), sack(1, 9000, 0), second, reconfig(answer, 1, 6), reconfig(answer, 1, 1),
			reconfig(resetOut, 1, 1, 2, 1), data(3, 3, 0, 0), data(3, 2, 0, 1), act(actWrite, 0)),
		script(withRenumberMode, act(actWrite, 1), act(actResetIncoming, 1), reconfig(answer, 1, 1), reconfig(resetIn, 1, 1), act(actResetAll, 2),
			reconfig(resetOut, 2, 1, 0), reconfig(answer, 2, 2), op(opSleep, 14)),
		script(withFewStreams, act(actAddStreams, 3), reconfig(answer, 1, 1), reconfig(addOut, 1, 1<<16), reconfig(addIn, 2, 2<<16), reconfig(answer, 2, 1)),
		script(0, act(actResetAssociation, 0), reconfig(answer, 1, 1, 9, 9), data(3, 9, 0, 0), act(actWrite, 0), reconfig(resetTSN, 1), sack(12, 9000, 0)),
		script(0, packet(wire.ChunkHeartbeat, 0, tlv(1, words(1))), act(actHeartbeat, 0), op(opHeartbeat, 0), send, packet(0xff, 0, words(1)),
			packet(wire.ChunkError, 0, tlv(6, tlv(wire.ChunkReconfig<<8, nil))), packet(wire.ChunkAbort, 0, tlv(12, []byte("why")))),
		script(0, sack(4, 9000, 0), packet(wire.ChunkShutdown, 0, words(4)), data(3, 1, 0, 0), packet(wire.ChunkShutdownAck, 0), packet(wire.ChunkShutdownComplete, 1)),
		script(0, packet(wire.ChunkAsconf, 0, words(1), address(0), change(addAddress, 2), change(setPrimary, 2)), op(opHeartbeat, 0), send,
			act(actWrite, 0), bundled(0, wire.ChunkAsconf, 0, words(2), address(1), change(deleteAddress, 0)), op(opSend, 1), second),
		script(0, act(actReplaceAddress, 0), act(actAddAddress, 3), second, packet(wire.ChunkAsconfAck, 0, words(1)),
			packet(wire.ChunkAsconfAck, 0, words(2), tlv(failure, append(words(1), tlv(0xa1, nil)...))), act(actRemoveAddress, 1)),
	}
}
