package sctp

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

func udpOption(name string, valid bool, problem string, set func(*udpSettings)) option {
	return checkedOption(name, valid, problem, func(s *settings) {
		u := s.overUDP()
		u.firstOption = cmp.Or(u.firstOption, name)
		set(u)
	})
}

// WithAddressPolicy sets which changes of address the peer may make. The default allows all. It is
// only for [Dial] and [Listen].
func WithAddressPolicy(policy AddressPolicy) AssociationOption {
	return udpOption("WithAddressPolicy", policy.MaxAddresses >= 0 && policy.MaxAddresses <= maxAddresses,
		fmt.Sprintf("of MaxAddresses is not from 0 to %d", maxAddresses), func(u *udpSettings) { u.policy = policy })
}

// WithAuthKey adds a shared key for authenticated chunks (RFC 4895). Any key that has been added is
// accepted, and the last one signs. Without a key, only someone who saw the handshake can forge
// such chunks. It is only for [Dial] and [Listen].
func WithAuthKey(id uint16, key []byte) AssociationOption {
	key = bytes.Clone(key)
	return udpOption("WithAuthKey", true, "", func(u *udpSettings) { u.authKeys, u.sendKey = added(u.authKeys, id, key), id })
}

// WithAuthenticatedChunks names chunk types that the peer must authenticate, besides ASCONF and
// ASCONF-ACK: for example 0 and 64 for data, and 10 (COOKIE ECHO) to admit only peers that have a
// shared key. A peer that lacks AUTH is then refused. It is only for [Dial] and [Listen].
func WithAuthenticatedChunks(chunkTypes ...uint8) AssociationOption {
	list := slices.Compact(slices.Sorted(slices.Values(chunkTypes)))
	valid := !slices.ContainsFunc(list, func(kind uint8) bool { return !canAuthenticate(chunkType(kind)) })
	list = slices.DeleteFunc(list, func(kind uint8) bool { return chunkType(kind) == chunkAsconf || chunkType(kind) == chunkAsconfAck })
	return udpOption("WithAuthenticatedChunks", valid, "has INIT, INIT ACK, SHUTDOWN COMPLETE or AUTH",
		func(u *udpSettings) { u.authChunks = list })
}

// WithListenPacket sets how sockets are opened, in place of net.ListenUDP: to set socket options,
// or to run on a simulated network. It is only for [Dial] and [Listen].
func WithListenPacket(listen func(local netip.AddrPort) (net.PacketConn, error)) AssociationOption {
	return udpOption("WithListenPacket", listen != nil, "is nil", func(u *udpSettings) { u.listen = listen })
}
