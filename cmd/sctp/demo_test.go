package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // never fails
	return data
}

func TestDemoSendsFilesOfAnyLength(t *testing.T) {
	for _, size := range []int{0, 1, fileChannels * blockSize, 1<<20 + 7} {
		data, path := randomBytes(size), filepath.Join(t.TempDir(), "file")
		require.NoError(t, os.WriteFile(path, data, 0o600))
		p := start(t, nil, "demo", path).exits(t, exitOK)
		assert.Regexp(t, fmt.Sprintf(`(?s)^connected.*closed.*SHA-256 %x\nreused +id 0.*gracefully`, sha256.Sum256(data)), p.stdout.String())
		assert.Empty(t, p.stderr.String())
	}
}

func TestDemoTraceCanBeReported(t *testing.T) {
	path := filepath.Join(t.TempDir(), "demo.pcapng")
	start(t, nil, "demo", "--size", "200K", "--trace", path).exits(t, exitOK)
	assert.Contains(t, start(t, nil, "report", path).exits(t, exitOK).stdout.String(), "chat again")
}

func TestDemoRefusesWhatItCannotUse(t *testing.T) {
	dir := t.TempDir()
	missing, file := filepath.Join(dir, "no", "such"), filepath.Join(dir, "file")
	assert.Contains(t, start(t, nil, "demo", missing).exits(t, exitFailure).stderr.String(), missing)
	assert.Contains(t, start(t, nil, "demo", dir).exits(t, exitFailure).stderr.String(), "is a directory")
	assert.Contains(t, start(t, nil, "demo", "--trace", missing).exits(t, exitFailure).stderr.String(), "--trace")

	require.NoError(t, os.WriteFile(file, []byte("precious"), 0o600))
	start(t, nil, "demo", "--trace", file, file).exits(t, exitUsage)
	kept, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, "precious", string(kept))
}

func TestInterruptedDemoLeavesAWholeTrace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "demo.pcapng")
	p := start(t, nil, "demo", "--size", "100G", "--trace", path)
	p.stdout.await(t, "opened")
	p.interrupt()
	assert.Equal(t, "sctp demo: interrupted\n", p.exits(t, exitInterrupted).stderr.String())
	assert.Contains(t, start(t, nil, "report", path).exits(t, exitOK).stdout.String(), "the demo has stopped")
}

func TestDemoNoticesDamage(t *testing.T) {
	sent, received := newTally(), newTally()
	fmt.Fprint(sent, "one")
	fmt.Fprint(received, "two")
	require.ErrorContains(t, sent.match(received), "SHA-256")

	cutShort := []io.Reader{strings.NewReader(""), strings.NewReader("second block")}
	require.ErrorContains(t, gather(cutShort, io.Discard), "ended before")
}
