package sctp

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
