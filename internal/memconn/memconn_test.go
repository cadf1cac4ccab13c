package memconn

import (
	"bytes"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEveryPacketArrivesThroughASmallBuffer(t *testing.T) {
	a, b := PipeSize(101)
	packet := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i%60) }
	go func() {
		for i := range 1000 {
			_, err := a.Write(packet(i))
			assert.NoError(t, err)
		}
		assert.NoError(t, a.Close())
	}()
	buf := make([]byte, 100)
	for i := range 1000 {
		n, err := b.Read(buf)
		require.NoError(t, err)
		require.Equal(t, packet(i), buf[:n])
	}
	_, err := b.Read(buf)
	require.ErrorIs(t, err, io.EOF)
	_, err = b.Write(buf[:1])
	require.ErrorIs(t, err, io.ErrClosedPipe)
}

func TestSizesThatDoNotFit(t *testing.T) {
	a, b := PipeSize(16)
	_, err := a.Write(make([]byte, 13))
	require.ErrorIs(t, err, errTooLarge)
	_, err = a.Write([]byte("abcdef"))
	require.NoError(t, err)
	n, err := b.Read(make([]byte, 2))
	require.ErrorIs(t, err, io.ErrShortBuffer)
	assert.Equal(t, 2, n)
}

func TestDeadlinesAndCloseEndAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := PipeSize(8)
		buf := make([]byte, 4)
		require.NoError(t, a.SetDeadline(time.Now().Add(time.Second)))
		_, err := a.Write(buf)
		require.NoError(t, err)
		_, err = a.Write(buf)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		_, err = a.Read(buf)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)

		require.NoError(t, a.SetDeadline(time.Time{}))
		time.AfterFunc(time.Second, func() { _ = a.Close() })
		_, err = a.Read(buf)
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestNoAllocation(t *testing.T) {
	a, b := Pipe()
	buf := make([]byte, 1200)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		_, _ = a.Write(buf)
		_, _ = b.Read(buf)
	}))
}
