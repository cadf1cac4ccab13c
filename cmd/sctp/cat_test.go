package main

import (
	"bytes"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const anyPort = "127.0.0.1:0"

// eachTransport runs a test with the flags for plain UDP, and then with those for DTLS.
func eachTransport(t *testing.T, test func(t *testing.T, dtls string)) {
	t.Helper()
	t.Run("plain", func(t *testing.T) { test(t, "--dtls=false") })
	t.Run("dtls", func(t *testing.T) { test(t, "--dtls") })
}

// openInput is a standard input that never ends.
func openInput(t *testing.T, first string) io.Reader {
	t.Helper()
	reader, writer := io.Pipe()
	t.Cleanup(func() { _ = writer.Close() })
	return io.MultiReader(strings.NewReader(first), reader)
}

func TestCatCopiesBothWays(t *testing.T) {
	eachTransport(t, func(t *testing.T, dtls string) {
		for _, sizes := range [][2]int{{0, 0}, {500_000, 0}, {0, 500_001}, {300_002, 200_003}} {
			up, down := randomBytes(sizes[0]), randomBytes(sizes[1])
			server := start(t, bytes.NewReader(down), "cat", dtls, "--listen", anyPort)
			client := start(t, bytes.NewReader(up), "cat", dtls, server.addresses(t)[0])
			assert.True(t, client.exits(t, exitOK).stdout.String() == string(down), sizes)
			assert.True(t, server.exits(t, exitOK).stdout.String() == string(up), sizes)
		}
	})
}

func TestCatOverSeveralAddresses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cat.pcapng")
	server := start(t, nil, "cat", "--listen", anyPort+",127.0.0.2:0")
	require.Len(t, server.addresses(t), 2)
	args := slices.Concat([]string{"cat", "--trace", path, "--local", "127.0.0.3:0", "--local", "127.0.0.4:0"}, server.addresses(t))
	start(t, strings.NewReader("hello"), args...).exits(t, exitOK)
	assert.Equal(t, "hello", server.exits(t, exitOK).stdout.String())
	start(t, nil, "report", path).exits(t, exitOK)
}

func TestCatChecksTheFingerprint(t *testing.T) {
	server := start(t, nil, "cat", "--dtls", "--listen", anyPort)
	address, right := server.addresses(t)[0], server.stderr.await(t, `fingerprint (\w{64})`)[0]

	wrong := start(t, strings.NewReader("secret"), "cat", "--dtls", "--fingerprint", strings.Repeat("0", 64), address)
	assert.Contains(t, wrong.exits(t, exitFailure).stderr.String(), "does not match")

	client := start(t, strings.NewReader("hello"), "cat", "--dtls", "--fingerprint", right, address)
	assert.Empty(t, client.exits(t, exitOK).stderr.String())
	assert.Equal(t, "hello", server.exits(t, exitOK).stdout.String())
}

func TestInterruptedCatFailsItsPeer(t *testing.T) {
	eachTransport(t, func(t *testing.T, dtls string) {
		server := start(t, nil, "cat", dtls, "--listen", anyPort)
		client := start(t, openInput(t, "half"), "cat", dtls, server.addresses(t)[0])
		server.stdout.await(t, "half")
		client.interrupt()
		client.exits(t, exitInterrupted)
		assert.Contains(t, server.exits(t, exitFailure).stderr.String(), "interrupted")
	})
}

func TestUnreadableInputFailsBothEnds(t *testing.T) {
	server := start(t, nil, "cat", "--listen", anyPort)
	client := start(t, iotest.ErrReader(errors.New("bad disk")), "cat", server.addresses(t)[0])
	assert.Contains(t, client.exits(t, exitFailure).stderr.String(), "bad disk")
	assert.NotContains(t, server.exits(t, exitFailure).stderr.String(), "bad disk")
}

func TestWaitingListenerCanBeInterrupted(t *testing.T) {
	eachTransport(t, func(t *testing.T, dtls string) {
		server := start(t, nil, "cat", dtls, "--listen", anyPort)
		start(t, nil, "cat", dtls, "--listen", server.addresses(t)[0]).exits(t, exitFailure) // the port is taken
		server.interrupt()
		server.exits(t, exitInterrupted)
	})
}

func TestDialGivesUpOnASilentPeer(t *testing.T) {
	silent, err := net.ListenPacket("udp", anyPort)
	require.NoError(t, err)
	defer silent.Close()
	eachTransport(t, func(t *testing.T, dtls string) {
		client := start(t, nil, "cat", dtls, "--timeout", "20ms", silent.LocalAddr().String())
		assert.Contains(t, client.exits(t, exitFailure).stderr.String(), "no answer")
	})
}
