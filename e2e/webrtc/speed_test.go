package webrtc

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// BenchmarkToChromium sends to Chromium through pion/webrtc, for ten seconds from a cold start.
// One program cannot hold two modules named github.com/pion/sctp, so the sender is built twice.
func BenchmarkToChromium(b *testing.B) {
	senders := map[string]string{"pion": buildSender(b, "-modfile="+withoutDropIn(b)), "ours": buildSender(b)}
	for _, link := range []struct{ name, loss, rtt string }{{"clean", "0", "0"}, {"lossy", "0.01", "50ms"}} {
		var pion float64
		for _, stack := range []string{"pion", "ours"} {
			b.Run("link="+link.name+"/stack="+stack, func(b *testing.B) {
				var sum float64
				for b.Loop() {
					sender := exec.CommandContext(b.Context(), senders[stack], "-loss", link.loss, "-rtt", link.rtt)
					rate, err := strconv.ParseFloat(output(b, sender), 64)
					require.NoError(b, err)
					sum += rate
				}
				mean := sum / float64(b.N)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(mean, "MB/s")
				if stack == "pion" {
					pion = mean
				} else if pion > 0 {
					b.ReportMetric(mean/pion, "x-pion")
				}
			})
		}
	}
}

func buildSender(b *testing.B, flags ...string) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), "tochromium")
	goCommand(b, append(append([]string{"build", "-o", path}, flags...), "./internal/tochromium")...)
	return path
}

// withoutDropIn returns a copy of this module's go.mod that takes the real pion/sctp.
func withoutDropIn(b *testing.B) string {
	b.Helper()
	read := func(name string) []byte {
		text, err := os.ReadFile(name)
		require.NoError(b, err)
		return text
	}
	dir := b.TempDir()
	file := filepath.Join(dir, "go.mod")
	require.NoError(b, os.WriteFile(file, read("go.mod"), 0o600))
	require.NoError(b, os.WriteFile(filepath.Join(dir, "go.sum"), append(read("go.sum"), read("../go.sum")...), 0o600))
	goCommand(b, "mod", "edit", "-dropreplace=github.com/pion/sctp", file)
	return file
}
