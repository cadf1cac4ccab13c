// Package trace records an association's packets as pcapng, which Wireshark, tshark
// and "sctp report" open as SCTP, with each packet's direction and time.
//
// The packets are those inside DTLS, so a trace holds every message in the clear.
package trace

import (
	"bufio"
	"encoding/binary"
	"io"
	"sync"
	"time"

	"github.com/sctp/sctp"
)

const (
	bufferSize = 64 << 10
	// flushDelay lets a program that hangs, and is killed, leave its last packets behind.
	flushDelay = 100 * time.Millisecond
)

// Writer writes packets to an [io.Writer] as pcapng. Its methods may be called
// from any goroutine, and several associations may share one Writer.
type Writer struct {
	mu           sync.Mutex
	out          *bufio.Writer // keeps its first error, and drops all that follows
	block        []byte
	flushPending bool
}

// NewWriter returns a Writer that writes a pcapng file to w. It buffers: a packet
// reaches w within 100 ms, or at [Writer.Flush].
func NewWriter(w io.Writer) *Writer {
	out := bufio.NewWriterSize(w, bufferSize)
	_, _ = out.Write(appendFileHeader(nil))
	return &Writer{out: out}
}

// Tap records a packet at the present time. Pass it to [sctp.WithPacketTap]. It
// does not keep packet. It waits for the underlying writer when its buffer is full,
// so a slow one slows the association. After a failed write it records nothing
// more, and [Writer.Flush] returns the error.
func (w *Writer) Tap(direction sctp.Direction, packet []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.block = appendPacket(w.block[:0], time.Now(), direction, packet)
	if _, err := w.out.Write(w.block); err != nil || w.flushPending {
		return
	}
	w.flushPending = true
	time.AfterFunc(flushDelay, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.flushPending = false
		_ = w.out.Flush()
	})
}

// Flush writes out what is buffered, and returns the first error of any write so
// far. Call it once the associations have ended, before closing the file.
func (w *Writer) Flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.out.Flush()
}

// The format is that of draft-ietf-opsawg-pcapng.
const (
	blockSectionHeader  = 0x0a0d0d0a
	blockInterface      = 1
	blockEnhancedPacket = 6
	byteOrderMagic      = 0x1a2b3c4d
	linkTypeSCTP        = 248

	optionFlags          = 2
	optionTimeResolution = 9
	nanoseconds          = 9
	flagInbound          = 1
	flagOutbound         = 2
	endOfOptions         = 0

	// fourBytes and oneByte are an option's length, beside its code in one word.
	fourBytes = 4 << 16
	oneByte   = 1 << 16
)

func appendFileHeader(b []byte) []byte {
	const version, unknownLength, anyLength = 1, 0xffffffff, 0
	const sectionSize, interfaceSize = 28, 32
	b = appendWords(b, blockSectionHeader, sectionSize, byteOrderMagic, version, unknownLength, unknownLength, sectionSize)
	return appendWords(b, blockInterface, interfaceSize, linkTypeSCTP, anyLength,
		optionTimeResolution|oneByte, nanoseconds, endOfOptions, interfaceSize)
}

func appendPacket(b []byte, now time.Time, direction sctp.Direction, packet []byte) []byte {
	var flags uint32
	switch direction {
	case sctp.Incoming:
		flags = flagInbound
	case sctp.Outgoing:
		flags = flagOutbound
	default:
	}
	const overhead, firstInterface = 44, 0
	length, padding := uint32(len(packet)), -len(packet)&3
	size, at := overhead+length+uint32(padding), uint64(now.UnixNano())

	b = appendWords(b, blockEnhancedPacket, size, firstInterface, uint32(at>>32), uint32(at), length, length)
	b = append(append(b, packet...), make([]byte, padding)...)
	return appendWords(b, optionFlags|fourBytes, flags, endOfOptions, size)
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, word := range words {
		b = binary.LittleEndian.AppendUint32(b, word)
	}
	return b
}
