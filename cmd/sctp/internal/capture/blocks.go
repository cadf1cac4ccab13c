package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Block types of pcapng.
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6

	blockOverhead = 12 // the type, and the length at both ends
	// maxInterfaceBytes bounds the interface blocks of a section, which the library keeps.
	maxInterfaceBytes = 2 << 20
)

// blockFilter stands before the pcapng library, which allocates whatever a length
// field asks for and keeps every name record. It lets through only the blocks
// that matter here, one to a Read, whole, and with lengths that are true.
type blockFilter struct {
	input          *bufio.Reader
	bigEndian      bool
	interfaceBytes int
	block, unread  []byte
	err            error // kept, as the library takes a cut before a block for the end of the file
}

func (b *blockFilter) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		if b.err = b.nextBlock(); b.err != nil {
			return 0, b.err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

func (b *blockFilter) order() binary.ByteOrder {
	if b.bigEndian {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

func (b *blockFilter) nextBlock() error {
	head, err := b.input.Peek(blockOverhead)
	if err != nil {
		if len(head) > 0 {
			return unexpected(err)
		}
		return err
	}
	kind := b.order().Uint32(head)
	if kind == blockSection {
		b.bigEndian, b.interfaceBytes = head[8] == 0x1a, 0
	}
	size := b.order().Uint32(head[4:])
	if size < blockOverhead || size%4 != 0 {
		return damageError{fmt.Sprintf("a block claims a length of %d", size)}
	}

	switch kind {
	case blockSection, blockInterface, blockObsoletePacket, blockSimplePacket, blockEnhancedPacket:
	default:
		_, err := io.CopyN(io.Discard, b.input, int64(size))
		return unexpected(err)
	}
	if size > maxRecord {
		return damageError{fmt.Sprintf("a block claims a length of %d", size)}
	}
	b.block = slices.Grow(b.block[:0], int(size))[:size]
	if _, err := io.ReadFull(b.input, b.block); err != nil {
		return unexpected(err)
	}
	if err := b.check(kind); err != nil {
		return err
	}
	b.unread = b.block
	return nil
}

// check makes sure that the library, reading the block, ends exactly at its end.
func (b *blockFilter) check(kind uint32) error {
	order, body := b.order(), b.block[8:len(b.block)-4]
	if order.Uint32(b.block[len(b.block)-4:]) != order.Uint32(b.block[4:]) {
		return damageError{"a block's two lengths differ"}
	}

	fixed := uint64(16) // what comes before the options
	switch {
	case kind == blockInterface && len(body) >= 8:
		if b.interfaceBytes += len(b.block); b.interfaceBytes > maxInterfaceBytes {
			return damageError{"it describes too many interfaces"}
		}
		// The library sizes its buffer by the snap length.
		order.PutUint32(body[4:], min(order.Uint32(body[4:]), maxRecord))
		fixed = 8
	case kind == blockSimplePacket && len(body) >= 4:
		order.PutUint32(body, min(order.Uint32(body), uint32(len(body)-4)))
		return nil
	case kind == blockEnhancedPacket || kind == blockObsoletePacket:
		if fixed = 20; len(body) >= 20 {
			fixed += (uint64(order.Uint32(body[12:])) + 3) &^ 3
		}
	}
	for fixed+4 <= uint64(len(body)) && order.Uint16(body[fixed:]) != 0 {
		fixed += 4 + (uint64(order.Uint16(body[fixed+2:]))+3)&^3
	}
	if fixed > uint64(len(body)) {
		return damageError{"a block is shorter than its contents"}
	}
	return nil
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
