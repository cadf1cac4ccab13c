package sctp

import "fmt"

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
