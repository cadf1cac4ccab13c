package capture

import (
	"encoding/binary"
	"hash/adler32"
	"hash/crc32"
)

// HeaderSize is the size of SCTP's common header (RFC 9260 §3.1).
const HeaderSize = 12

var (
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	zeroChecksum = make([]byte, 4)
)

// HasValidChecksum reports whether packet carries its CRC32c (RFC 9260 §6.8), or
// its Adler-32 (RFC 2960 §6.8).
func HasValidChecksum(packet []byte) bool {
	if len(packet) <= HeaderSize {
		return false
	}
	parts := [...][]byte{packet[:8], zeroChecksum, packet[HeaderSize:]}
	var crc uint32
	for _, part := range parts {
		crc = crc32.Update(crc, castagnoli, part)
	}
	if crc == binary.LittleEndian.Uint32(packet[8:]) {
		return true
	}
	adler := adler32.New()
	for _, part := range parts {
		_, _ = adler.Write(part) // a hash never fails
	}
	return adler.Sum32() == binary.BigEndian.Uint32(packet[8:])
}
