package sctp

// Chunks, parameters and error causes share a layout: two bytes of type, a length that counts the
// header but not the padding, a value, and padding to four bytes (RFC 9260 §3.2).
const tlvHeaderSize = 4

func padded(size int) int { return (size + 3) &^ 3 }

// validTLVs reports whether b divides into whole items. The last may lack its padding.
func validTLVs(b []byte) bool {
	for len(b) >= tlvHeaderSize {
		length := int(be.Uint16(b[2:]))
		if length < tlvHeaderSize || length > len(b) {
			return false
		}
		b = b[min(padded(length), len(b)):]
	}
	return len(b) == 0
}

// cutTLV splits the first item from bytes that validTLVs accepted.
func cutTLV(b []byte) (item, rest []byte) {
	length := int(be.Uint16(b[2:]))
	return b[:length:length], b[min(padded(length), len(b)):]
}

func pad(b []byte) []byte {
	for len(b)%4 != 0 {
		b = append(b, 0)
	}
	return b
}

// beginTLV pads what came before, and starts an item whose length endTLV fills in. An item's own
// padding comes with the next item, since a chunk's length leaves out its last parameter's.
func beginTLV(b []byte, kind uint16) (_ []byte, start int) {
	b = pad(b)
	return be.AppendUint32(b, uint32(kind)<<16), len(b)
}

func endTLV(b []byte, start int) []byte {
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

func appendTLV(b []byte, kind uint16, value []byte) []byte {
	b, start := beginTLV(b, kind)
	return endTLV(append(b, value...), start)
}

// unknownAction reads the top two bits of an unknown chunk or parameter type, given its first
// byte (RFC 9260 §3.2, §3.2.1).
func unknownAction(first byte) (goOn, report bool) { return first&0x80 != 0, first&0x40 != 0 }
