package sctp

import "github.com/sctp/sctp/queue"

const (
	sackHeaderSize = 16
	sackEntrySize  = 4
)

// sackChunk is a received SACK (RFC 9260 §3.3.4). Its lists stay in the packet.
type sackChunk struct {
	cumulative       tsn
	window           uint32
	gaps, duplicates []byte
}

func (s *sackChunk) parse(c chunk) bool {
	if len(c) < sackHeaderSize {
		return false
	}
	gapsEnd := sackHeaderSize + sackEntrySize*int(be.Uint16(c[12:]))
	end := gapsEnd + sackEntrySize*int(be.Uint16(c[14:]))
	if len(c) < end {
		return false
	}
	*s = sackChunk{tsn(be.Uint32(c[4:])), be.Uint32(c[8:]), c[sackHeaderSize:gapsEnd], c[gapsEnd:end]}
	return true
}

func (s *sackChunk) gapCount() int       { return len(s.gaps) / sackEntrySize }
func (s *sackChunk) duplicateCount() int { return len(s.duplicates) / sackEntrySize }
func (s *sackChunk) duplicate(i int) tsn { return tsn(be.Uint32(s.duplicates[sackEntrySize*i:])) }

// gap returns a block of received TSNs as offsets from the cumulative TSN.
func (s *sackChunk) gap(i int) (first, last int) {
	block := be.Uint32(s.gaps[sackEntrySize*i:])
	return int(block >> 16), int(block & 0xffff)
}

// appendSack writes a SACK of at most room bytes. The lowest gaps come first if not all fit.
func appendSack(b []byte, room int, received *queue.Received, window uint32, duplicates []tsn) []byte {
	b, start := beginChunk(b, chunkSack, 0)
	cumulative := received.Cumulative()
	b = be.AppendUint32(be.AppendUint32(be.AppendUint32(b, uint32(cumulative)), window), 0)

	entries := (room - sackHeaderSize) / sackEntrySize
	duplicates = duplicates[:min(len(duplicates), entries/2)]
	gaps := 0
	for at := cumulative; gaps < entries-len(duplicates); gaps++ {
		first, last, ok := received.RunAfter(at)
		if !ok {
			break
		}
		b, at = be.AppendUint32(b, uint32(first-cumulative)<<16|uint32(last-cumulative)), last
	}
	for _, t := range duplicates {
		b = be.AppendUint32(b, uint32(t))
	}
	be.PutUint32(b[start+12:], uint32(gaps)<<16|uint32(len(duplicates)))
	return endChunk(b, start)
}
