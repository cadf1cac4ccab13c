package sockets

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	dtls2 "github.com/pion/dtls/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/datachannel"
	"github.com/sctp/sctp/udp"
)

var soakDuration = flag.Duration("soak", 5*time.Second, "how long TestSoak churns")

// TestSoak churns associations on two listeners, and channels on those associations and on two
// that last throughout. After each tenth of the time it comes to rest and takes stock.
func TestSoak(t *testing.T) {
	const (
		rounds    = 10
		heapSlack = 1 << 20 // tables that have grown to their peak, and the runtime's own
	)
	s := &soak{t: t}
	dialers := []dialer{s.serveDTLS(), s.servePlain()}
	var lasting []*datachannel.Endpoint
	for _, dial := range dialers {
		association, channels, err := s.connect(dial)
		require.NoError(t, err)
		defer association.Abort("the soak is over")
		require.NoError(t, s.echo(channels, 1))
		lasting = append(lasting, channels)
	}

	var firstHeap uint64
	var firstGoroutines int
	for round := range rounds {
		end := time.Now().Add(*soakDuration / rounds)
		var workers sync.WaitGroup
		repeat := func(work func() error) {
			workers.Go(func() {
				for time.Now().Before(end) && assert.NoError(t, work()) {
					runtime.Gosched()
				}
			})
		}
		for i, dial := range dialers {
			for range 2 {
				repeat(func() error { return s.visit(dial) })
				repeat(func() error { return s.echo(lasting[i], 1+rand.IntN(3000)) })
			}
		}
		workers.Wait()
		require.False(t, t.Failed())

		heap, goroutines := s.rest(len(lasting))
		t.Logf("%2d/%d: %d associations, %d channels; at rest %d kB of heap, %d goroutines",
			round+1, rounds, s.associations.Load(), s.channels.Load(), heap/1000, goroutines)
		if round == 0 {
			firstHeap, firstGoroutines = heap, goroutines
		}
		require.LessOrEqual(t, heap, firstHeap+heapSlack)
		require.LessOrEqual(t, goroutines, firstGoroutines)
	}
}

type soak struct {
	t                      *testing.T
	associations, channels atomic.Int64 // completed
	serving                atomic.Int64
}

type dialer func(context.Context) (*sctp.Association, error)

// rest waits until the servers have only the lasting associations left.
func (s *soak) rest(lasting int) (heap uint64, goroutines int) {
	require.Eventually(s.t, func() bool { return s.serving.Load() == int64(lasting) }, patience, 10*time.Millisecond)
	// A leak stays, while a goroutine on its way out does not: take the least of several looks.
	goroutines = runtime.NumGoroutine()
	for range 10 {
		time.Sleep(10 * time.Millisecond)
		runtime.GC() // which also empties the pools
		goroutines = min(goroutines, runtime.NumGoroutine())
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, goroutines
}

func (s *soak) serveDTLS() dialer {
	const handshakeRecord, clientHello, recordHeader = 22, 1, 13
	listener, err := udp.ListenConfig{AcceptFilter: func(packet []byte) bool {
		return len(packet) > recordHeader && packet[0] == handshakeRecord && packet[recordHeader] == clientHello
	}}.Listen("udp", "127.0.0.1:0")
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = listener.Close() })

	config := &dtls2.Config{Certificates: certificates(s.t), InsecureSkipVerify: true}
	start := func(ctx context.Context, conn net.Conn, handshake func(context.Context, net.Conn, *dtls2.Config) (*dtls2.Conn, error)) (*sctp.Association, error) {
		secure, err := handshake(ctx, conn, config)
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
		return sctp.ClientContext(ctx, sctp.WithNetConn(secure))
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.serving.Add(1)
			go func() {
				defer s.serving.Add(-1)
				if association, err := start(s.t.Context(), conn, dtls2.ServerWithContext); err == nil {
					serveEchoes(association)
				}
			}()
		}
	}()

	// The listener takes a port that comes back before it has seen the old conn's end for that
	// conn. DTLS repeats its hello after a second, which mends that.
	return func(ctx context.Context) (*sctp.Association, error) {
		conn, err := udp.Dial("udp", listener.Addr().String())
		if err != nil {
			return nil, err
		}
		return start(ctx, conn, dtls2.ClientWithContext)
	}
}

func (s *soak) servePlain() dialer {
	loopback := []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}
	listener, err := sctp.Listen(loopback)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			association, err := listener.Accept(s.t.Context())
			if err != nil {
				return
			}
			s.serving.Add(1)
			go func() {
				defer s.serving.Add(-1)
				serveEchoes(association)
			}()
		}
	}()
	return func(ctx context.Context) (*sctp.Association, error) {
		return sctp.Dial(ctx, loopback, listener.Addrs())
	}
}

// serveEchoes reports nothing: the client sees whatever goes wrong.
func serveEchoes(association *sctp.Association) {
	defer association.Close()
	channels, err := datachannel.New(association, datachannel.Server)
	for err == nil {
		var channel *datachannel.Channel
		if channel, err = channels.Accept(context.Background()); err == nil {
			go func() {
				defer channel.Close()
				_, _ = io.Copy(channel, channel)
			}()
		}
	}
}

func (s *soak) connect(dial dialer) (*sctp.Association, *datachannel.Endpoint, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	association, err := dial(ctx)
	if err != nil {
		return nil, nil, fmt.Errorf("dial: %w", err)
	}
	channels, err := datachannel.New(association, datachannel.Client)
	return association, channels, err
}

// visit is a short association: a few channels, and then a shutdown or an abort in mid-transfer.
func (s *soak) visit(dial dialer) error {
	association, channels, err := s.connect(dial)
	if err != nil {
		return err
	}
	defer association.Close()
	defer s.associations.Add(1)
	for range 1 + rand.IntN(8) {
		if err := s.echo(channels, 1+rand.IntN(messageSize)); err != nil {
			return err
		}
	}

	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	if rand.IntN(2) == 0 {
		return association.Shutdown(ctx)
	}
	abandoned, err := channels.Open(ctx, datachannel.Config{Label: "abandoned"})
	if err == nil {
		_, err = abandoned.Write(make([]byte, messageSize))
	}
	association.Abort("leaving")
	return err
}

// echo opens a channel, has a message sent back, and closes the channel.
func (s *soak) echo(channels *datachannel.Endpoint, size int) error {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	channel, err := channels.Open(ctx, datachannel.Config{Label: "echo"})
	if err != nil {
		return fmt.Errorf("open: %w", err)
	}
	if err := channel.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	message, answer := bytes.Repeat([]byte{byte(s.channels.Add(1))}, size), make([]byte, size)
	if _, err := channel.Write(message); err != nil {
		return fmt.Errorf("write: %w", err)
	}
	if n, err := channel.Read(answer); err != nil {
		return fmt.Errorf("read: %w", err)
	} else if !bytes.Equal(message, answer[:n]) {
		return fmt.Errorf("channel %d echoed another message", channel.ID())
	}
	return channel.CloseContext(ctx)
}
