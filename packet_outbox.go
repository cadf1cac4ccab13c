package sctp

import (
	"net/netip"
	"sync"
)

// route is the pair of addresses that a packet travels between. It is zero over a net.Conn.
type route struct{ local, remote netip.AddrPort }

const (
	// A batch is long enough to share out the cost of a lock and a system call, and short enough
	// that an acknowledgment does not wait long behind it.
	batchBytes   = 60 << 10
	batchPackets = 64
)

// outbox is a batch of packets to send, laid end to end so that UDP segmentation needs no copy.
type outbox struct {
	bytes   []byte
	packets [][]byte
	routes  []route // one for each packet; none over a net.Conn
}

var outboxes = sync.Pool{New: func() any { return &outbox{bytes: make([]byte, 0, batchBytes+4<<10)} }}

func (o *outbox) reset()     { o.bytes, o.packets, o.routes = o.bytes[:0], o.packets[:0], o.routes[:0] }
func (o *outbox) full() bool { return len(o.bytes) >= batchBytes || len(o.packets) >= batchPackets }

// draft is the packet under construction at the end of an outbox.
type draft struct {
	*outbox
	start, limit int
}

func (o *outbox) begin(header packetHeader, size int) draft {
	d := draft{o, len(o.bytes), len(o.bytes) + size}
	o.bytes = header.append(o.bytes)
	return d
}

func (d draft) room() int   { return d.limit - len(d.bytes) }
func (d draft) empty() bool { return len(d.bytes) == d.start+packetHeaderSize }
func (d draft) clear()      { d.bytes = d.bytes[:d.start+packetHeaderSize] }
func (d draft) discard()    { d.bytes = d.bytes[:d.start] }
