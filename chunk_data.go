package sctp

import (
	"fmt"
)

const (
	dataHeaderSize  = 16 // RFC 9260 §3.3.1
	iDataHeaderSize = 20 // RFC 8260 §2.1

	flagEnds      = 1
	flagBegins    = 2
	flagUnordered = 4
	flagAckNow    = 8
)

// dataChunk is a DATA or I-DATA chunk.
type dataChunk struct {
	payload     []byte
	tsn         tsn
	mid         mid
	fsn         fsn
	ppi         PayloadProtocolIdentifier
	stream      streamID
	flags       uint8
	interleaved bool
}

func (d *dataChunk) has(flag uint8) bool { return d.flags&flag != 0 }

func (d *dataChunk) parse(c chunk) bool {
	if len(c) < dataHeaderSize {
		return false
	}
	*d = dataChunk{tsn: tsn(be.Uint32(c[4:])), stream: streamID(be.Uint16(c[8:])), flags: c.flags()}
	if c.kind() == chunkData {
		d.mid, d.ppi = mid(be.Uint16(c[10:])), PayloadProtocolIdentifier(be.Uint32(c[12:]))
		d.payload = c[dataHeaderSize:]
		return true
	}
	if len(c) < iDataHeaderSize {
		return false
	}
	d.interleaved, d.mid, d.payload = true, mid(be.Uint32(c[12:])), c[iDataHeaderSize:]
	if d.has(flagBegins) {
		d.ppi = PayloadProtocolIdentifier(be.Uint32(c[16:]))
	} else {
		d.fsn = fsn(be.Uint32(c[16:]))
	}
	return true
}

func (d *dataChunk) append(b []byte) []byte {
	kind, size, last := chunkData, dataHeaderSize, uint32(d.ppi)
	if d.interleaved {
		kind, size = chunkIData, iDataHeaderSize
	}
	b = be.AppendUint64(b, uint64(kind)<<56|uint64(d.flags)<<48|uint64(size+len(d.payload))<<32|uint64(d.tsn))
	if d.interleaved {
		b = be.AppendUint64(b, uint64(d.stream)<<48|uint64(d.mid))
		if !d.has(flagBegins) {
			last = uint32(d.fsn)
		}
	} else {
		b = be.AppendUint32(b, uint32(d.stream)<<16|uint32(uint16(d.mid)))
	}
	return pad(append(be.AppendUint32(b, last), d.payload...))
}

// PayloadProtocolIdentifier is a number that travels with each message, for the application's use.
type PayloadProtocolIdentifier uint32

// The identifiers of WebRTC (RFC 8831 §8). A message with PayloadTypeWebRTCDCEP is always sent
// ordered and reliably (RFC 8832 §6).
const (
	PayloadTypeUnknown           PayloadProtocolIdentifier = 0
	PayloadTypeWebRTCDCEP        PayloadProtocolIdentifier = 50
	PayloadTypeWebRTCString      PayloadProtocolIdentifier = 51
	PayloadTypeWebRTCBinary      PayloadProtocolIdentifier = 53
	PayloadTypeWebRTCStringEmpty PayloadProtocolIdentifier = 56
	PayloadTypeWebRTCBinaryEmpty PayloadProtocolIdentifier = 57
)

// String returns the identifier's name.
func (p PayloadProtocolIdentifier) String() string {
	switch p {
	case PayloadTypeWebRTCDCEP:
		return "WebRTC DCEP"
	case PayloadTypeWebRTCString:
		return "WebRTC String"
	case PayloadTypeWebRTCBinary:
		return "WebRTC Binary"
	case PayloadTypeWebRTCStringEmpty:
		return "WebRTC String (Empty)"
	case PayloadTypeWebRTCBinaryEmpty:
		return "WebRTC Binary (Empty)"
	default:
		return fmt.Sprintf("Unknown Payload Protocol Identifier: %d", uint32(p))
	}
}

const forwardHeaderSize = 8

// skippedMessage names the last message of a stream that its sender gave up on.
type skippedMessage struct {
	mid       mid
	stream    streamID
	unordered bool
}

// forwardChunk is a FORWARD-TSN (RFC 3758 §3.2) or I-FORWARD-TSN (RFC 8260 §2.3.1) chunk.
type forwardChunk struct {
	cumulative  tsn
	skipped     []skippedMessage
	interleaved bool
}

func (f *forwardChunk) entrySize() int {
	if f.interleaved {
		return 8
	}
	return 4
}

// parse reuses the memory of f.skipped.
func (f *forwardChunk) parse(c chunk) bool {
	f.interleaved, f.skipped = c.kind() == chunkIForwardTSN, f.skipped[:0]
	if len(c) < forwardHeaderSize || (len(c)-forwardHeaderSize)%f.entrySize() != 0 {
		return false
	}
	f.cumulative = tsn(be.Uint32(c[4:]))
	for b := c[forwardHeaderSize:]; len(b) > 0; b = b[f.entrySize():] {
		entry := skippedMessage{stream: streamID(be.Uint16(b)), mid: mid(be.Uint16(b[2:]))}
		if f.interleaved {
			entry.unordered, entry.mid = b[3]&1 != 0, mid(be.Uint32(b[4:]))
		}
		f.skipped = append(f.skipped, entry)
	}
	return true
}

func (f *forwardChunk) append(b []byte) []byte {
	kind := chunkForwardTSN
	if f.interleaved {
		kind = chunkIForwardTSN
	}
	b, start := beginChunk(b, kind, 0)
	b = be.AppendUint32(b, uint32(f.cumulative))
	for _, entry := range f.skipped {
		b = be.AppendUint16(b, uint16(entry.stream))
		switch {
		case !f.interleaved:
			b = be.AppendUint16(b, uint16(entry.mid))
		case entry.unordered:
			b = be.AppendUint32(append(b, 0, 1), uint32(entry.mid))
		default:
			b = be.AppendUint32(append(b, 0, 0), uint32(entry.mid))
		}
	}
	return endChunk(b, start)
}
