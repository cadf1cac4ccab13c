package sctp

import (
	"bytes"
	"cmp"
)

// agreement is what the handshake settled.
type agreement struct {
	header    packetHeader // of the packets that we send
	localTag  tag
	maxPacket int
	peer      peerStack

	established                                                 bool
	reconfig, partialReliability, interleaved, sendZeroChecksum bool
}

func (a *agreement) chunkRoom() int { return a.maxPacket - packetHeaderSize }

func (a *agreement) dataHeaderSize() int {
	if a.interleaved {
		return iDataHeaderSize
	}
	return dataHeaderSize
}

// peerStack is a guess at the peer's implementation, for those that depart from RFC 6525 in ways
// that would break a close. docs/interop.md lists the departures.
type peerStack uint8

const (
	peerUnknown peerStack = iota
	peerSelf
	peerPion
	peerDcSCTP
	peerUsrsctp
)

const pionCookieSize = 32

func (c *core) identifyPeer(init *initChunk) peerStack {
	// pion's INIT offers all the streams there are, and its INIT ACK as many as we did.
	counts, ours := [2]uint16{init.outStreams, init.inStreams}, c.settings
	pionCounts := counts == [2]uint16{maxStreams, maxStreams} || (init.cookie != nil &&
		(counts == [2]uint16{ours.outStreams, ours.inStreams} || counts == [2]uint16{ours.inStreams, ours.outStreams}))
	switch {
	case bytes.HasPrefix(init.cookie, []byte(cookieMagic)), init.cookie == nil && isOwnOverUDP(init):
		return peerSelf
	case bytes.HasPrefix(init.cookie, []byte("dcSCTP")):
		return peerDcSCTP
	case bytes.HasPrefix(init.cookie, []byte("KAME-BSD")):
		return peerUsrsctp
	// Only pion lists FORWARD-TSN without the parameter that RFC 3758 §3.3.1 requires.
	case !init.forwardTSN && pionCounts &&
		bytes.HasPrefix(init.extensions, []byte{byte(chunkReconfig), byte(chunkForwardTSN)}) &&
		(init.cookie == nil || len(init.cookie) == pionCookieSize):
		return peerPion
	case init.cookie == nil:
		return identifyBrowser(init)
	}
	return peerUnknown
}

// isOwnOverUDP knows this library's INIT by the order of its lists.
func isOwnOverUDP(init *initChunk) bool {
	return bytes.HasSuffix(init.extensions, []byte{byte(chunkAuth), byte(chunkAsconf), byte(chunkAsconfAck)}) &&
		bytes.Equal(init.hmacs, offeredHMACs)
}

// identifyBrowser knows browsers by their INIT, for SNAP and for a collision in which their cookie
// never arrives.
func identifyBrowser(init *initChunk) peerStack {
	const chromiumWindow, firefoxWindow, firefoxStreams = 5 << 20, 16 << 20, 2048
	lists := func(kinds ...byte) bool { return init.forwardTSN && bytes.HasPrefix(init.extensions, kinds) }
	switch {
	case lists(byte(chunkReconfig), byte(chunkForwardTSN)) && init.inStreams == maxStreams &&
		(init.window == chromiumWindow || init.window == firefoxWindow):
		return peerDcSCTP
	case lists(byte(chunkForwardTSN), byte(chunkIForwardTSN), byte(chunkReconfig)) && init.inStreams == firefoxStreams:
		return peerUsrsctp
	}
	return peerUnknown
}

// offer returns the INIT that these settings make.
func (s *settings) offer(random entropy) initChunk {
	init := initChunk{
		tag: random.tag(), tsn: tsn(cmp.Or(s.hooks.InitialTSN, uint32(random.uint64()))),
		window: uint32(s.initialWindow()), outStreams: s.outStreams, inStreams: s.inStreams,
		forwardTSN: !s.hooks.NoPartialReliability, adaptation: s.adaptation,
	}
	list := func(offered bool, kind chunkType) {
		if offered {
			init.extensions = append(init.extensions, byte(kind))
		}
	}
	list(init.forwardTSN, chunkForwardTSN) // first, so that no window makes us look like dcSCTP
	list(!s.hooks.NoReconfig, chunkReconfig)
	list(s.interleaving, chunkIData)
	list(s.interleaving && init.forwardTSN, chunkIForwardTSN)
	if s.acceptZeroChecksum {
		init.zeroChecksum = zeroChecksumDTLS
	}
	return init
}

// establish starts the association from the two ends' INIT or INIT ACK chunks.
func (c *core) establish(local, peer *initChunk) {
	both := func(kind chunkType) bool { return local.supports(kind) && peer.supports(kind) }
	a := &c.agreed
	a.header.tag, a.localTag = peer.tag, local.tag
	a.peer = cmp.Or(a.peer, c.identifyPeer(peer))
	a.reconfig, a.interleaved = both(chunkReconfig), both(chunkIData)
	if a.interleaved { // RFC 8260 §2.3.1
		a.partialReliability = both(chunkIForwardTSN)
	} else {
		a.partialReliability = local.forwardTSN && (peer.forwardTSN || peer.supports(chunkForwardTSN))
	}
	a.sendZeroChecksum = peer.zeroChecksum == zeroChecksumDTLS && c.addresses == nil

	c.state, a.established = stateEstablished, true
	c.handshake.finish()
	c.streams.outCount = int(min(local.outStreams, peer.inStreams))
	c.streams.inCount = int(min(local.inStreams, peer.outStreams))
	c.sender.start(c, local.tsn, peer.window)
	c.sender.chooseOrder()
	c.receiver.start(c, peer.tsn)
	c.asker = asker{core: c, next: requestSeq(local.tsn)}
	c.answerer = answerer{core: c, expected: requestSeq(peer.tsn)}
	if c.addresses != nil {
		c.addresses.establish(local, peer)
	}
	c.paths.establish()
	if peer.adaptation != nil {
		c.emit(AdaptationEvent{*peer.adaptation})
	}
	c.log.Debugf("[%s] established: %+v", c.logName(), c.metadata())
}

// PartialReliabilityMode says which chunk skips abandoned messages.
type PartialReliabilityMode int

// The modes. With PartialReliabilityModeNone every message is sent reliably, unless it expires first.
const (
	PartialReliabilityModeNone PartialReliabilityMode = iota
	PartialReliabilityModeForwardTSN
	PartialReliabilityModeIForwardTSN
)

// AssociationMetadata describes what the two ends agreed.
type AssociationMetadata struct {
	// MessageInterleavingEnabled is true if I-DATA is in use (RFC 8260).
	MessageInterleavingEnabled bool `json:"messageInterleavingEnabled"`
	// PartialReliabilityMode says how abandoned messages are skipped (RFC 3758).
	PartialReliabilityMode PartialReliabilityMode `json:"partialReliabilityMode"`
	// ZeroChecksumSendingEnabled is true if we leave out checksums (RFC 9653).
	ZeroChecksumSendingEnabled bool `json:"zeroChecksumSendingEnabled"`
	// ZeroChecksumReceivingEnabled is true if the peer may leave them out.
	ZeroChecksumReceivingEnabled bool `json:"zeroChecksumReceivingEnabled"`
}

func (c *core) metadata() AssociationMetadata {
	m := AssociationMetadata{
		MessageInterleavingEnabled:   c.agreed.interleaved,
		ZeroChecksumSendingEnabled:   c.agreed.sendZeroChecksum,
		ZeroChecksumReceivingEnabled: c.settings.acceptZeroChecksum,
	}
	if c.agreed.partialReliability {
		if m.PartialReliabilityMode = PartialReliabilityModeForwardTSN; c.agreed.interleaved {
			m.PartialReliabilityMode = PartialReliabilityModeIForwardTSN
		}
	}
	return m
}
