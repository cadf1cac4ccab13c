package capture_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func FuzzCapture(f *testing.F) {
	overUDP := ip4(protocolUDP, udp(1, 2, slices.Concat(sctpPacket(1), sctpPacket(2))))
	f.Add(pcapng(little, linkSCTP, sctpPacket(1), sctpPacket(2)))
	f.Add(pcapng(big, linkEthernet, ethernet(0x0800, overUDP)))
	f.Add(append(pcapng(little, linkSCTP), block(little, 3, append(words(little, nil, 32), sctpPacket(1)...))...))
	f.Add(pcap(little, linkRawIP, overUDP, ip6(protocolSCTP, sctpPacket(1))))
	f.Add(pcap(big, linkCooked2, slices.Concat([]byte{8, 0}, make([]byte, 18), overUDP)))
	f.Add(zipped(pcap(little, linkSCTP, sctpPacket(1))))
	f.Fuzz(func(t *testing.T, file []byte) {
		packets, summary, err := tryRead(file)
		require.Equal(t, err != nil, len(packets) == 0, "a file yields packets or an error")
		require.Len(t, packets, summary.Packets)
	})
}

// FuzzLog checks that no text reads differently for being saved on Windows.
func FuzzLog(f *testing.F) {
	for _, text := range logVariants() {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _, _ = tryRead(text)

		text = append([]byte("start\n"), bytes.ToValidUTF8(bytes.ReplaceAll(text, []byte{0}, nil), nil)...)
		windows := encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), string(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))))
		want, wantSummary, _ := tryRead(text)
		got, gotSummary, _ := tryRead([]byte(windows))
		require.Equal(t, want, got)
		require.Equal(t, wantSummary, gotSummary)
	})
}
