package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp/cmd/sctp/internal/capture"
)

const (
	linkNull, linkEthernet, linkRawIP, linkCooked, linkSCTP, linkCooked2 = 0, 1, 101, 113, 248, 276

	protocolUDP, protocolSCTP = 17, 132
)

var (
	big, little = binary.BigEndian, binary.LittleEndian

	epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
)

type byteOrder = binary.AppendByteOrder

// sctpPacket returns a packet with a right checksum, and one DATA chunk that holds n.
func sctpPacket(n byte) []byte {
	packet := []byte{
		0x13, 0x88, 0x13, 0x88, 0xab, 0xcd, 0xef, 1, 0, 0, 0, 0,
		0, 3, 0, 17, 0, 0, 0, n, 0, 1, 0, 0, 0, 0, 0, 53, n, 0, 0, 0,
	}
	little.PutUint32(packet[8:], crc32.Checksum(packet, crc32.MakeTable(crc32.Castagnoli)))
	return packet
}

func udp(from, to uint16, payload []byte) []byte {
	header := big.AppendUint16(big.AppendUint16(big.AppendUint16(nil, from), to), uint16(8+len(payload)))
	return slices.Concat(header, []byte{0, 0}, payload)
}

func ip4(protocol byte, payload []byte) []byte {
	return slices.Concat(big.AppendUint16([]byte{0x45, 0}, uint16(20+len(payload))),
		[]byte{0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}, payload)
}

func ip6(protocol byte, payload []byte) []byte {
	return slices.Concat(big.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(payload))), []byte{protocol, 64},
		netip.MustParseAddr("2001:db8::1").AsSlice(), netip.MustParseAddr("2001:db8::2").AsSlice(), payload)
}

func ethernet(etherType uint16, payload []byte) []byte {
	return append(big.AppendUint16(make([]byte, 12), etherType), payload...)
}

// pcap returns a file whose frames are a millisecond apart.
func pcap(order byteOrder, link uint32, frames ...[]byte) []byte {
	file := order.AppendUint16(order.AppendUint16(order.AppendUint32(nil, 0xa1b2c3d4), 2), 4)
	file = words(order, file, 0, 0, 0xffffffff, link)
	for i, frame := range frames {
		file = append(words(order, file, uint32(epoch.Unix()), uint32(1000*i), uint32(len(frame)), uint32(len(frame))), frame...)
	}
	return file
}

// pcapng is as pcap, with frames that go out and come in by turns.
func pcapng(order byteOrder, link uint16, frames ...[]byte) []byte {
	version := order.AppendUint16(order.AppendUint16(order.AppendUint32(nil, 0x1a2b3c4d), 1), 0)
	file := slices.Concat(
		block(order, 0x0a0d0d0a, words(order, version, 0xffffffff, 0xffffffff)),
		block(order, 1, words(order, order.AppendUint16(order.AppendUint16(nil, link), 0), 0xffffffff)))
	for i, frame := range frames {
		micros := uint64(epoch.UnixMicro()) + uint64(1000*i)
		body := append(words(order, nil, 0, uint32(micros>>32), uint32(micros), uint32(len(frame)), uint32(len(frame))), frame...)
		body = append(body, make([]byte, -len(body)&3)...)
		body = words(order, order.AppendUint16(order.AppendUint16(body, 2), 4), uint32(2-i%2), 0)
		file = append(file, block(order, 6, body)...)
	}
	return file
}

func block(order byteOrder, kind uint32, body []byte) []byte {
	size := uint32(len(body) + 12)
	return words(order, append(words(order, nil, kind, size), body...), size)
}

func words(order byteOrder, to []byte, values ...uint32) []byte {
	for _, v := range values {
		to = order.AppendUint32(to, v)
	}
	return to
}

func logLine(letter, stamp string, packet []byte) string {
	return fmt.Sprintf("%s %s 0000 % x # SCTP_PACKET Transport0\n", letter, stamp, packet)
}

func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

func tryRead(file []byte) ([]capture.Packet, capture.Summary, error) {
	var packets []capture.Packet
	summary, err := capture.Read(bytes.NewReader(file), func(p capture.Packet) {
		p.Data = bytes.Clone(p.Data)
		packets = append(packets, p)
	})
	return packets, summary, err
}

func read(t *testing.T, file []byte) ([]capture.Packet, capture.Summary) {
	t.Helper()
	packets, summary, err := tryRead(file)
	require.NoError(t, err)
	return packets, summary
}
