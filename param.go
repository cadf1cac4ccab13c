package sctp

import "net/netip"

type paramType uint16

const (
	paramHeartbeatInfo       paramType = 1
	paramIPv4                paramType = 5
	paramIPv6                paramType = 6
	paramStateCookie         paramType = 7
	paramUnrecognized        paramType = 8
	paramCookiePreservative  paramType = 9
	paramHostName            paramType = 11
	paramAddressTypes        paramType = 12
	paramECN                 paramType = 0x8000
	paramZeroChecksum        paramType = 0x8001 // RFC 9653
	paramRandom              paramType = 0x8002 // RFC 4895
	paramAuthChunks          paramType = 0x8003
	paramHMACs               paramType = 0x8004
	paramSupportedExtensions paramType = 0x8008 // RFC 5061
	paramForwardTSN          paramType = 0xc000 // RFC 3758
	paramAdaptation          paramType = 0xc006 // RFC 5061
)

// param is one parameter of a received chunk, header included.
type param []byte

func (p param) kind() paramType { return paramType(be.Uint16(p)) }
func (p param) value() []byte   { return p[tlvHeaderSize:] }

func cutParam(b []byte) (param, []byte) { return cutTLV(b) }

func appendParam(b []byte, kind paramType, value []byte) []byte {
	return appendTLV(b, uint16(kind), value)
}

func appendUint32Param(b []byte, kind paramType, value uint32) []byte {
	b, start := beginTLV(b, uint16(kind))
	return endTLV(be.AppendUint32(b, value), start)
}

func addressType(addr netip.Addr) paramType {
	if addr.Is4() {
		return paramIPv4
	}
	return paramIPv6
}

func appendAddressParam(b []byte, addr netip.Addr) []byte {
	return appendParam(b, addressType(addr), addr.AsSlice())
}

// address decodes an IPv4 or IPv6 Address parameter (RFC 9260 §3.3.2.1).
func (p param) address() (netip.Addr, bool) {
	addr, ok := netip.AddrFromSlice(p.value())
	return addr, ok && addressType(addr) == p.kind()
}
