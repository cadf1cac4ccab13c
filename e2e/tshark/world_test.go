package tshark

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/internal/testhook"
	"github.com/sctp/sctp/internal/wire"
	"github.com/sctp/sctp/trace"
)

const (
	seed = 1

	client, server = 0, 1
)

var (
	big   = binary.BigEndian
	clean = netsim.Profile{Rate: 20 * netsim.Mbps, Delay: 10 * time.Millisecond}
)

type options = []sctp.AssociationOption

// world is two ends on a simulated network, and a trace of all that either sends.
type world struct {
	t     *testing.T
	ctx   context.Context // ends a call that would wait for ever
	conns [2]*netsim.Conn
	ends  [2]*sctp.Association

	mu       sync.Mutex
	file     bytes.Buffer
	recorder *trace.Writer
	sent     [][]byte
	senders  []int
}

func newWorld(t *testing.T) *world {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)
	w := &world{t: t, ctx: ctx}
	w.recorder = trace.NewWriter(&w.file)
	w.conns[client], w.conns[server] = netsim.NewPair(seed, clean)
	return w
}

// with puts an end's tap and seed before its other options.
func with[Option any](w *world, end int, more options) []Option {
	tap := func(d sctp.Direction, packet []byte) {
		if d == sctp.Outgoing {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.recorder.Tap([]sctp.Direction{client: sctp.Outgoing, server: sctp.Incoming}[end], packet)
			w.sent, w.senders = append(w.sent, bytes.Clone(packet)), append(w.senders, end)
		}
	}
	var all []Option
	for _, option := range append(options{sctp.WithPacketTap(tap), sctp.WithLoggerFactory(&testhook.Hooks{Seed: uint64(seed + end)})}, more...) {
		all = append(all, option.(Option))
	}
	return all
}

// connect joins the ends over the pair of conns.
func (w *world) connect(clientOptions, serverOptions options) {
	w.start(func() (*sctp.Association, error) {
		return sctp.ClientWithOptions(with[sctp.ClientOption](w, client, append(clientOptions, sctp.WithNetConn(w.conns[client])))...)
	}, func() (*sctp.Association, error) {
		return sctp.ServerWithOptions(with[sctp.ServerOption](w, server, append(serverOptions, sctp.WithNetConn(w.conns[server])))...)
	})
}

func (w *world) connectBoth(both ...sctp.AssociationOption) {
	w.connect(slices.Clone(both), slices.Clone(both))
}

// dial joins the ends over simulated UDP. Each has an IPv4 and an IPv6 address.
func (w *world) dial(both ...sctp.AssociationOption) {
	network := netsim.NewNetwork(seed, clean)
	both = append(both, sctp.WithListenPacket(func(local netip.AddrPort) (net.PacketConn, error) { return network.Listen(local) }))
	local := []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:9899"), netip.MustParseAddrPort("[2001:db8::1]:9899")}
	remote := []netip.AddrPort{netip.MustParseAddrPort("192.0.2.2:9899"), netip.MustParseAddrPort("[2001:db8::2]:9899")}

	listener, err := sctp.Listen(remote, with[sctp.ServerOption](w, server, both)...)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { _ = listener.Close() })
	w.start(func() (*sctp.Association, error) {
		return sctp.Dial(w.ctx, local, remote[:1], with[sctp.ClientOption](w, client, both)...)
	}, func() (*sctp.Association, error) { return listener.Accept(w.ctx) })
}

func (w *world) start(starts ...func() (*sctp.Association, error)) {
	var started sync.WaitGroup
	for end, start := range starts {
		started.Go(func() {
			var err error
			if w.ends[end], err = start(); assert.NoError(w.t, err) {
				w.t.Cleanup(func() { _ = w.ends[end].Close() })
			}
		})
	}
	started.Wait()
	if w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *world) open(end int, id uint16) *sctp.Stream {
	stream, err := w.ends[end].OpenStream(id, sctp.PayloadTypeWebRTCBinary)
	require.NoError(w.t, err)
	return stream
}

// transfer sends messages of many sizes from the client, and closes the stream both ways.
func (w *world) transfer(id uint16, unordered bool, reliability byte) {
	from, to := w.open(client, id), w.open(server, id)
	deadline, _ := w.ctx.Deadline()
	require.NoError(w.t, to.SetReadDeadline(deadline))
	from.SetReliabilityParams(unordered, reliability, 0)
	for size := 1; size < 5000; size += 1 + size/8 {
		_, err := from.Write(bytes.Repeat([]byte{'x'}, size))
		require.NoError(w.t, err)
	}
	require.NoError(w.t, from.Close())
	for buffer := make([]byte, 5000); ; {
		if _, err := to.Read(buffer); err != nil {
			require.ErrorIs(w.t, err, io.EOF)
			break
		}
	}
	require.NoError(w.t, to.CloseContext(w.ctx))
}

func (w *world) impair() {
	for _, conn := range w.conns {
		conn.Out().Update(func(p *netsim.Profile) {
			p.Loss, p.Duplicate, p.Reorder, p.ReorderDelay = 0.15, 0.1, 0.1, 20*time.Millisecond
		})
	}
}

// first returns the first packet from an end that starts with a chunk of the type.
func (w *world) first(end int, chunkType byte) []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, packet := range w.sent {
		if w.senders[i] == end && packet[12] == chunkType {
			return packet
		}
	}
	require.FailNow(w.t, "no such packet", "chunk type %d", chunkType)
	return nil
}

// forge hands the server a packet that the client would never send, and waits for its answer.
func (w *world) forge(packet []byte) {
	w.conns[server].Inject(packet, 0)
	time.Sleep(time.Second)
}

func (w *world) serverTag() uint32 { return big.Uint32(w.first(server, wire.ChunkInitAck)[16:]) }

// clientTSN is the client's first TSN, and so the number of its first request.
func (w *world) clientTSN() uint32 { return big.Uint32(w.first(client, wire.ChunkInit)[28:]) }

func seal(tag uint32, chunks ...[]byte) []byte {
	packet := slices.Concat(u32(5000<<16|5000, tag, 0), slices.Concat(chunks...))
	binary.LittleEndian.PutUint32(packet[8:], crc32.Checksum(packet, crc32.MakeTable(crc32.Castagnoli)))
	return packet
}

// item is a chunk, whose type is the high byte of kind, or a parameter.
func item(kind uint16, fields ...[]byte) []byte {
	value := slices.Concat(fields...)
	return slices.Concat(u32(uint32(kind)<<16|uint32(4+len(value))), value, make([]byte, -len(value)&3))
}

func u32(values ...uint32) (out []byte) {
	for _, v := range values {
		out = big.AppendUint32(out, v)
	}
	return out
}

func chunkTypes(packet []byte) (types []uint64) {
	for at := 12; at < len(packet); at += (int(big.Uint16(packet[at+2:])) + 3) &^ 3 {
		types = append(types, uint64(packet[at]))
	}
	return types
}
