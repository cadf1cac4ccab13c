package report

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	local, peer = 0, 1

	performed, denied, badSequence, inProgress = 1, 2, 5, 6

	ms = time.Millisecond
)

var big = binary.BigEndian

// script writes a conversation, as a log recorded at the local end. What the peer
// sends is logged 20 ms after the line before it.
type script struct {
	log      bytes.Buffer
	packets  []scriptedPacket
	now      time.Duration
	tags     [2]uint32
	nextTSN  [2]uint32
	sequence [2]uint32
}

type scriptedPacket struct {
	from int
	gap  time.Duration
	data []byte
}

// newScript starts just below the wrap of TSNs and request numbers.
func newScript() *script {
	return &script{tags: [2]uint32{0x1111, 0x2222}, nextTSN: [2]uint32{0xfffffffe, 500}, sequence: [2]uint32{0xfffffffe, 500}}
}

func established() *script {
	s := newScript()
	s.handshake()
	return s
}

func (s *script) handshake() {
	s.sendTagged(local, 0, s.offer(local, 1))
	s.send(peer, s.offer(peer, 2))
	s.send(local, item(10<<8, []byte("cookie")))
	s.send(peer, item(11<<8))
}

func (s *script) send(from int, chunks ...[]byte) { s.sendTagged(from, s.tags[1-from], chunks...) }

func (s *script) sendTagged(from int, tag uint32, chunks ...[]byte) {
	gap := time.Duration(from) * 20 * ms
	s.now += gap
	packet := slices.Concat(u16(5000, 5000), u32(tag, 0), slices.Concat(chunks...))
	s.packets = append(s.packets, scriptedPacket{from, gap, packet})
	fmt.Fprintf(&s.log, "%c %s 0000 % x # SCTP_PACKET\n", "OI"[from], time.Time{}.Add(s.now).Format("15:04:05.000000"), packet)
}

// idle lets time pass, and shows that by a heartbeat.
func (s *script) idle(d time.Duration) {
	s.now += d
	s.send(local, item(4<<8, item(1, u32(uint32(s.now/ms)))))
	s.send(peer, item(5<<8, item(1, u32(uint32(s.now/ms)))))
}

func (s *script) offer(from int, kind uint16) []byte {
	return item(kind<<8, u32(s.tags[from], 100_000), u16(16, 1024), u32(s.nextTSN[from]), item(0x8008, []byte{130, 192}))
}

func (s *script) data(from int, stream uint16, ppid uint32, payload []byte) []byte {
	s.nextTSN[from]++
	return item(3, u32(s.nextTSN[from]-1), u16(stream, 0), u32(ppid), payload)
}

func (s *script) message(from int, stream uint16, size int) []byte {
	return s.data(from, stream, 53, make([]byte, size))
}

func (s *script) openMessage(from int, stream uint16, label string) []byte {
	return s.data(from, stream, 50, slices.Concat([]byte{3, 0}, u16(0, 0, 0, uint16(len(label)), 0), []byte(label)))
}

// ackAll acknowledges everything that the other end has sent.
func (s *script) ackAll(from int, window uint32) []byte { return sack(s.nextTSN[1-from]-1, window) }

func (s *script) openChannel(stream uint16, label string) {
	s.send(local, s.openMessage(local, stream, label))
	s.send(peer, s.ackAll(peer, 100_000), s.data(peer, stream, 50, []byte{2}))
	s.send(local, s.ackAll(local, 100_000))
}

func (s *script) request(from int, kind uint16, fields ...[]byte) []byte {
	s.sequence[from]++
	return item(130<<8, item(kind, u32(s.sequence[from]-1), slices.Concat(fields...)))
}

// resetRequest acknowledges no request of the other end's.
func (s *script) resetRequest(from int, streams ...uint16) []byte {
	return s.request(from, 13, u32(0x7000_0000, s.nextTSN[from]-1), u16(streams...))
}

// answer is to the other end's latest request.
func (s *script) answer(from int, result uint32, tsns ...uint32) []byte {
	return item(130<<8, item(16, u32(s.sequence[1-from]-1, result), u32(tsns...)))
}

func (s *script) reset(from int, streams ...uint16) {
	s.send(from, s.resetRequest(from, streams...))
	s.send(1-from, s.answer(1-from, performed))
}

func sack(cumulative, window uint32, gaps ...uint16) []byte {
	return item(3<<8, u32(cumulative, window), u16(uint16(len(gaps)/2), 0), u16(gaps...))
}

func item(kind uint16, fields ...[]byte) []byte {
	value := slices.Concat(fields...)
	return slices.Concat(u16(kind, uint16(4+len(value))), value, make([]byte, -len(value)&3))
}

func u16(values ...uint16) (out []byte) {
	for _, v := range values {
		out = big.AppendUint16(out, v)
	}
	return out
}

func u32(values ...uint32) (out []byte) {
	for _, v := range values {
		out = big.AppendUint32(out, v)
	}
	return out
}

func (s *script) summary(t *testing.T) string {
	t.Helper()
	summary, _ := runOn(t, s.log.Bytes())
	return summary
}

// runOn returns the summary, with each run of blanks made one, and the page.
func runOn(t *testing.T, trace []byte) (summary, page string) {
	t.Helper()
	path, pagePath := filepath.Join(t.TempDir(), "trace"), filepath.Join(t.TempDir(), "page.html")
	require.NoError(t, os.WriteFile(path, trace, 0o600))
	var stdout, stderr bytes.Buffer
	require.NoError(t, Run(t.Context(), []string{path, "--html", pagePath}, &stdout, &stderr))
	require.Empty(t, stderr.String())
	html, err := os.ReadFile(pagePath)
	require.NoError(t, err)

	for line := range strings.Lines(stdout.String()) {
		summary += strings.Join(strings.Fields(line), " ") + "\n"
	}
	return summary, string(html)
}
