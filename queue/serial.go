package queue

// TSN numbers the chunks of one direction. It wraps: compare with Before, never with <.
type TSN uint32

// Before reports whether t precedes u in serial number arithmetic (RFC 1982).
func (t TSN) Before(u TSN) bool { return int32(t-u) < 0 }

// MID numbers the messages of one stream. A 16-bit SSN is its low half. It wraps like a TSN.
type MID uint32

// Before reports whether m precedes n in serial number arithmetic (RFC 1982).
func (m MID) Before(n MID) bool { return int32(m-n) < 0 }
