package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	linkTypeSCTP layers.LinkType = 248

	udpPortSCTP = 9899 // RFC 6951 §7
	// maxUDPFlows bounds the memory of which UDP flows carry SCTP.
	maxUDPFlows = 1 << 16
)

// unwrapper finds SCTP inside frames: bare, over IP, or over UDP.
type unwrapper struct {
	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	cooked   layers.LinuxSLL
	cooked2  layers.LinuxSLL2
	loopback layers.Loopback
	ip4      layers.IPv4
	ip6      layers.IPv6
	option6  layers.IPv6ExtensionSkipper
	udp      layers.UDP

	parsers  map[gopacket.LayerType]*gopacket.DecodingLayerParser
	decoded  []gopacket.LayerType
	udpFlows map[[2]netip.AddrPort]bool

	frames, fragments, encrypted int
	unknownLink                  *layers.LinkType
}

func (u *unwrapper) unwrap(f frame, emit func(Packet)) {
	u.frames++
	p := Packet{Clipped: f.info.CaptureLength < f.info.Length}
	if f.link == linkTypeSCTP {
		p.Direction, p.Data = f.direction, f.data
		emit(p)
		return
	}

	first, known := firstLayer(f)
	if !known {
		link := f.link
		u.unknownLink = &link
		return
	}
	// An error only says that the layers end in one that is not ours.
	_ = u.parser(first).DecodeLayers(f.data, &u.decoded)

	var protocol layers.IPProtocol
	var from, to netip.Addr
	for _, layer := range u.decoded {
		switch layer {
		case layers.LayerTypeIPv4:
			protocol, p.Data = u.ip4.Protocol, u.ip4.Payload
			from, to = address(u.ip4.SrcIP), address(u.ip4.DstIP)
			if u.ip4.Flags&layers.IPv4MoreFragments != 0 || u.ip4.FragOffset != 0 {
				u.fragments++
				return
			}
		case layers.LayerTypeIPv6:
			protocol, p.Data = u.ip6.NextHeader, u.ip6.Payload
			from, to = address(u.ip6.SrcIP), address(u.ip6.DstIP)
			if u.ip6.HopByHop != nil {
				protocol = u.ip6.HopByHop.NextHeader
			}
		case layers.LayerTypeIPv6Routing, layers.LayerTypeIPv6Destination:
			protocol, p.Data = u.option6.NextHeader, u.option6.Payload
		case layers.LayerTypeIPv6Fragment:
			u.fragments++
			return
		case layers.LayerTypeUDP:
			p.From = netip.AddrPortFrom(from, uint16(u.udp.SrcPort))
			p.To = netip.AddrPortFrom(to, uint16(u.udp.DstPort))
			u.unwrapDatagram(p, u.udp.Payload, emit)
			return
		}
	}
	if protocol == layers.IPProtocolSCTP {
		p.From, p.To = netip.AddrPortFrom(from, 0), netip.AddrPortFrom(to, 0)
		emit(p)
	}
}

func address(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr
}

func firstLayer(f frame) (gopacket.LayerType, bool) {
	switch f.link {
	case layers.LinkTypeEthernet:
		return layers.LayerTypeEthernet, true
	case layers.LinkTypeLinuxSLL:
		return layers.LayerTypeLinuxSLL, true
	case layers.LinkTypeLinuxSLL2:
		return layers.LayerTypeLinuxSLL2, true
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return layers.LayerTypeLoopback, true
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		if len(f.data) > 0 && f.data[0]>>4 == 6 {
			return layers.LayerTypeIPv6, true
		}
		return layers.LayerTypeIPv4, true
	default:
		return 0, false
	}
}

func (u *unwrapper) parser(first gopacket.LayerType) *gopacket.DecodingLayerParser {
	if u.parsers == nil {
		u.parsers = map[gopacket.LayerType]*gopacket.DecodingLayerParser{}
		u.udpFlows = map[[2]netip.AddrPort]bool{}
	}
	if u.parsers[first] == nil {
		u.parsers[first] = gopacket.NewDecodingLayerParser(first,
			&u.ethernet, &u.vlan, &u.cooked, &u.cooked2, &u.loopback, &u.ip4, &u.ip6, &u.option6, &u.udp)
	}
	return u.parsers[first]
}

// unwrapDatagram takes a UDP payload for SCTP if it uses the registered port, or
// if its flow has shown a right checksum. A datagram captured above segmentation
// offload holds several packets.
func (u *unwrapper) unwrapDatagram(p Packet, payload []byte, emit func(Packet)) {
	flow := [2]netip.AddrPort{p.From, p.To}
	if p.From.Compare(p.To) > 0 {
		flow = [2]netip.AddrPort{p.To, p.From}
	}
	if p.From.Port() != udpPortSCTP && p.To.Port() != udpPortSCTP && !u.udpFlows[flow] {
		if !HasValidChecksum(payload[:firstPacketSize(payload)]) {
			if looksLikeDTLS(payload) {
				u.encrypted++
			}
			return
		}
		if len(u.udpFlows) < maxUDPFlows {
			u.udpFlows[flow] = true
		}
	}
	for clipped := p.Clipped; len(payload) > 0; {
		size := firstPacketSize(payload)
		p.Data, payload = payload[:size], payload[size:]
		p.Clipped = clipped && len(payload) == 0
		emit(p)
	}
}

// firstPacketSize looks for the ports and tag of a second packet where a chunk would start.
func firstPacketSize(payload []byte) int {
	const portsAndTag = 8
	for at := HeaderSize; at+HeaderSize <= len(payload); {
		if at > HeaderSize && bytes.Equal(payload[at:at+portsAndTag], payload[:portsAndTag]) {
			return at
		}
		length := int(binary.BigEndian.Uint16(payload[at+2:]))
		if length < 4 {
			break
		}
		at += (length + 3) &^ 3
	}
	return len(payload)
}

// looksLikeDTLS checks a record's content type and major version (RFC 6347 §4.1).
func looksLikeDTLS(payload []byte) bool {
	return len(payload) >= 13 && payload[0] >= 20 && payload[0] <= 25 && payload[1] == 0xfe
}

func (u *unwrapper) explainEmpty() error {
	switch {
	case u.frames == 0:
		return errors.New("the capture holds no packets")
	case u.encrypted > 0:
		return errors.New("the capture holds DTLS, and any SCTP inside it is encrypted: " +
			"record at one end, with --trace, a packet tap or the browser's log")
	case u.unknownLink != nil:
		return fmt.Errorf("the capture has link type %d, and only Ethernet, loopback, "+
			"Linux cooked, raw IP and raw SCTP can be read", uint16(*u.unknownLink))
	default:
		return fmt.Errorf("the capture holds no SCTP packets, bare, over IP or over UDP (frames read: %d)", u.frames)
	}
}
