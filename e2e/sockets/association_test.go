package sockets

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

func associate(tb testing.TB, conns pair[net.Conn]) pair[*sctp.Association] {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	client := func(conn net.Conn) func() (*sctp.Association, error) {
		return func() (*sctp.Association, error) {
			return sctp.ClientContext(ctx, sctp.WithNetConn(conn))
		}
	}
	ends := both(tb, client(conns[0]), client(conns[1]))
	tb.Cleanup(func() {
		_ = ends[0].Close()
		_ = ends[1].Close()
	})
	return ends
}

func openStreams(tb testing.TB, ends pair[*sctp.Association]) (streams pair[*sctp.Stream]) {
	tb.Helper()
	for i, end := range ends {
		var err error
		streams[i], err = end.OpenStream(1, sctp.PayloadTypeWebRTCBinary)
		require.NoError(tb, err)
		require.NoError(tb, streams[i].SetDeadline(time.Now().Add(patience)))
	}
	return streams
}

// transferAndClose sends data both ways on a stream, and closes it at both ends.
func transferAndClose(t *testing.T, ends pair[*sctp.Association], size int) {
	t.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	streams := openStreams(t, ends)
	for _, stream := range streams {
		for message := range slices.Chunk(data, messageSize) {
			_, err := stream.Write(message)
			require.NoError(t, err)
		}
		require.NoError(t, stream.Close())
	}
	for _, stream := range streams {
		var got bytes.Buffer
		_, err := io.Copy(struct{ io.Writer }{&got}, stream) // hides ReadFrom, whose buffer is too small for a message
		require.NoError(t, err)
		require.True(t, bytes.Equal(data, got.Bytes()))
	}
}

func TestTransferCloseReuseAndShutdown(t *testing.T) {
	for _, layer := range layers {
		for _, kind := range socketKinds {
			t.Run("dtls="+layer.name+"/socket="+kind.name, func(t *testing.T) {
				ends := associate(t, layer.wrap(t, kind.open(t)))
				transferAndClose(t, ends, 4<<20)
				for range 10 {
					transferAndClose(t, ends, 100)
				}
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				require.NoError(t, ends[0].Shutdown(ctx))
				require.NoError(t, ends[1].Shutdown(ctx))
			})
		}
	}
}

func TestPeerWithLargerPackets(t *testing.T) {
	for _, layer := range layers {
		for _, kind := range socketKinds {
			t.Run("dtls="+layer.name+"/socket="+kind.name, func(t *testing.T) {
				conns := layer.wrap(t, kind.open(t))
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				defer cancel()
				ends := both(t,
					func() (*sctp.Association, error) {
						return sctp.ClientContext(ctx, sctp.WithNetConn(conns[0]), sctp.WithMTU(8000))
					},
					func() (*sctp.Association, error) { return sctp.ClientContext(ctx, sctp.WithNetConn(conns[1])) })
				defer ends[0].Close()
				defer ends[1].Close()
				transferAndClose(t, ends, 256<<10)
			})
		}
	}
}

func TestAssociationOutlivesICMPErrors(t *testing.T) {
	for _, layer := range layers {
		t.Run(layer.name, func(t *testing.T) {
			socket, sockets := refusingSockets(t)
			ends := associate(t, layer.wrap(t, sockets))
			socket.reads.Store(true)
			socket.writes.Store(true)
			transferAndClose(t, ends, 256<<10)
			assert.False(t, socket.reads.Load() || socket.writes.Load(), "both errors were seen")
		})
	}
}

func TestAssociationOutlivesFullReceiveBuffers(t *testing.T) {
	sockets := connectedSockets(t)
	for _, socket := range sockets {
		require.NoError(t, socket.SetReadBuffer(16<<10))
	}
	transferAndClose(t, associate(t, closeAtEnd(t, pair[net.Conn]{sockets[0], sockets[1]})), 1<<20)
}

func TestPeersDTLSCloseEndsTheAssociation(t *testing.T) {
	eachDTLS(t, func(t *testing.T, version layer) {
		ends := associate(t, version.wrap(t, batchingSockets(t)))
		streams := openStreams(t, ends)
		require.NoError(t, ends[0].Close())
		_, err := streams[1].Read(make([]byte, 10))
		require.ErrorIs(t, err, sctp.ErrAssociationClosed)
		require.NotErrorIs(t, err, io.EOF, "the stream was not closed, so its data may be cut short")
		<-ends[1].Done()
	})
}
