package sctp

import "github.com/sctp/sctp/queue"

type (
	tsn      = queue.TSN
	mid      = queue.MID // a 16-bit SSN is its low half
	fsn      uint32
	streamID uint16
	tag      uint32 // a verification tag
	// requestSeq numbers RE-CONFIG and ASCONF requests. It wraps, so only differences are ordered.
	requestSeq uint32
)

const maxStreams = 1<<16 - 1
