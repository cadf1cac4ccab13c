//go:build !linux

package udpsock

import (
	"errors"
	"net/netip"
)

// Only Linux has offload: both flags stay false here, and every packet takes a plain call.
func (*Socket) enableOffload() {}

func (*Socket) receiveSegments() (n, segmentSize int, from netip.AddrPort, err error) {
	return 0, 0, from, errors.ErrUnsupported
}

func (*Socket) sendSegments([][]byte, netip.AddrPort) bool { return false }
