// Package wire is the link between two WebRTC stacks: a UDP relay that delays datagrams, and reads
// the SCTP packets inside DTLS so that it can record them and drop chosen ones. It needs nothing of
// either SCTP stack, so it treats them all alike.
package wire

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// Delay is how long a datagram takes, each way.
	Delay = 10 * time.Millisecond

	socketBuffer = 4 << 20
	queueLength  = 4096
)

// Host is where the link and both ends are: a veth address in the namespace that e2e/run makes.
// Some stacks gather no candidate on loopback.
var Host = netip.MustParseAddr("192.0.2.1")

// Filter chooses packets. A link makes one call at a time.
type Filter func(Packet) bool

// Link relays datagrams between two ends. It drops only SCTP packets, so that ICE and DTLS, which
// are not under test, never fail.
type Link struct {
	socket  *net.UDPConn
	started time.Time
	keyLog  chan string
	closed  chan struct{}
	running sync.WaitGroup
	dtls    decrypter

	mu      sync.Mutex
	ends    [2]netip.AddrPort
	loss    Filter
	chosen  Filter
	packets []Packet
	err     error
}

type delayed struct {
	datagram []byte
	to       netip.AddrPort
	due      time.Time
}

// NewLink returns a link that relays nothing until [Link.Join].
func NewLink() (*Link, error) {
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(Host, 0)))
	if err != nil {
		return nil, err
	}
	if err := socket.SetReadBuffer(socketBuffer); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return &Link{socket: socket, started: time.Now(), keyLog: make(chan string, 1), closed: make(chan struct{})}, nil
}

// Port is where both ends must send.
func (l *Link) Port() uint16 { return l.socket.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// Join starts to relay between the ports of the two ends.
func (l *Link) Join(ports [2]uint16) {
	for side, port := range ports {
		l.ends[side] = netip.AddrPortFrom(Host, port)
	}
	queue := make(chan delayed, queueLength)
	l.running.Go(func() { l.receive(queue) })
	l.running.Go(func() { l.deliver(queue) })
}

// SetKeyLog gives the link the line of the key log that it needs to pass any SCTP packet.
func (l *Link) SetKeyLog(line string) {
	select {
	case l.keyLog <- line:
	default: // A repeated flight logs the same key again.
	}
}

// Close stops the link, and reports any record that it could not read.
func (l *Link) Close() error {
	close(l.closed)
	err := l.socket.Close()
	l.running.Wait()
	return errors.Join(err, l.err)
}

// Lose drops each packet that is not spared with the given probability.
func (l *Link) Lose(rate float64, seed uint64, spared Filter) {
	// One source for each direction, so that their timing does not change which packets are lost.
	random := [2]*rand.Rand{rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, 1))}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loss = func(p Packet) bool { return random[p.From].Float64() < rate && !spared(p) }
}

// Drop drops the packets that the filter chooses, in place of any earlier choice.
func (l *Link) Drop(chosen Filter) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.chosen = chosen
}

// Once narrows a filter to the first packet that it chooses.
func Once(chosen Filter) Filter {
	done := false
	return func(p Packet) bool {
		if done {
			return false
		}
		done = chosen(p)
		return done
	}
}

// Packets returns every SCTP packet so far.
func (l *Link) Packets() []Packet {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clip(l.packets)
}

func (l *Link) receive(queue chan<- delayed) {
	defer close(queue)
	for buffer := make([]byte, 1<<16); ; {
		n, source, err := l.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		// An end also tries its other addresses, which the link ignores.
		if from := Side(slices.Index(l.ends[:], source)); from >= 0 {
			if datagram := l.filter(from, buffer[:n]); len(datagram) > 0 {
				queue <- delayed{datagram, l.ends[from.Other()], time.Now().Add(Delay)}
			}
		}
	}
}

func (l *Link) deliver(queue <-chan delayed) {
	for next := range queue {
		time.Sleep(time.Until(next.due))
		// A write fails only once the link is closed.
		_, _ = l.socket.WriteToUDPAddrPort(next.datagram, next.to)
	}
}

// filter returns a copy of the datagram without the records that are dropped.
func (l *Link) filter(from Side, datagram []byte) (kept []byte) {
	if !isDTLS(datagram) {
		return slices.Clone(datagram)
	}
	for _, record := range records(datagram) {
		l.dtls.watchHandshake(from, record)
		if record[0] != contentApplicationData || l.passes(from, record) {
			kept = append(kept, record...)
		}
	}
	return kept
}

func (l *Link) passes(from Side, record []byte) bool {
	plain, err := l.decrypt(from, record)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		if !errors.Is(err, net.ErrClosed) {
			l.err = err
		}
		return false
	}
	p := Packet{From: from, Bytes: plain, At: time.Since(l.started)}
	p.Dropped = l.chosen != nil && l.chosen(p) || l.loss != nil && l.loss(p)
	l.packets = append(l.packets, p)
	return !p.Dropped
}

func (l *Link) decrypt(from Side, record []byte) ([]byte, error) {
	if !l.dtls.hasKeys() {
		// The key comes through a pipe, which the first packet may overtake.
		select {
		case line := <-l.keyLog:
			if err := l.dtls.deriveKeys(line); err != nil {
				return nil, err
			}
		case <-l.closed:
			return nil, net.ErrClosed
		}
	}
	return l.dtls.open(from, record)
}
