package sctp

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// GenerateOutOfBandToken returns the token that the peer needs for [WithSNAP]: an INIT chunk, made
// from these options. It travels in the SDP attribute a=sctp-init.
func GenerateOutOfBandToken(opts ...ClientOption) ([]byte, error) {
	s, err := newSettings(opts, ClientOption.applyClient)
	if err != nil {
		return nil, err
	}
	init := s.offer(s.entropy())
	return init.append(nil, chunkInit), nil
}

// WithSNAP starts the association at once, with no handshake, from our own token and the peer's.
// What our token offers takes the place of the options that would have gone into an INIT. If
// either token is empty, an end lacks SNAP, and the handshake runs as usual.
func WithSNAP(localSctpInit []byte, remoteSctpInit []byte) AssociationOption {
	local, remote := bytes.Clone(localSctpInit), bytes.Clone(remoteSctpInit)
	return option(func(s *settings) error {
		if s.snap = nil; len(local) == 0 || len(remote) == 0 {
			return nil
		}
		s.snap = new(snapTokens)
		if !parseToken(&s.snap.local, local) {
			return fmt.Errorf("sctp: WithSNAP: the local token of %d bytes is not a valid INIT chunk", len(local))
		}
		if !parseToken(&s.snap.remote, remote) {
			return fmt.Errorf("sctp: WithSNAP: the remote token of %d bytes is not a valid INIT chunk", len(remote))
		}
		return nil
	})
}

func parseToken(into *initChunk, token []byte) bool {
	if len(token) == 0 || !validTLVs(token) {
		return false
	}
	c, rest := cutChunk(token)
	if len(rest) > 0 || c.kind() != chunkInit || !into.parse(c) {
		return false
	}
	_, faulty := into.fault()
	return !faulty
}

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
