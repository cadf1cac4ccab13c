package webrtc

import (
	"bytes"
	"encoding/json"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	dataChannelTests = "DataChannel|SCTP|EOF|Detach|GetStats|Close"

	// These tests name hosts outside this machine.
	outsideWebRTC = "^TestICEGatherer_AlreadyClosed$"
	outsideLibp2p = "^Test(IsWebRTCDirectMultiaddr|TransportAddCertHasher|TransportWebRTC_(CanDial|DialFailsOnUnsupportedHashFunction))$"

	// This test races with pion/webrtc's read loop, and now and then fails on pion/sctp too.
	racy = "|^TestDataChannel_ORTCE2E$"
)

// The tests of pion/sctp's users run from the module cache, unchanged, on the drop-in. A suite with
// a module file of its own gets the versions that its own users get.
func TestDropIn(t *testing.T) {
	for _, suite := range []struct {
		name, modfile, pkg, run, skip string
		tests                         int
	}{
		{"datachannel", "go.mod", "github.com/pion/datachannel", ".", "", 16},
		{"webrtc", "go.mod", "github.com/pion/webrtc/v4", dataChannelTests, outsideWebRTC + racy, 76},
		{"webrtc-v3", "testdata/webrtc-v3.mod", "github.com/pion/webrtc/v3", dataChannelTests, outsideWebRTC + racy, 35},
		{"webrtc-v5", "testdata/webrtc-v5.mod", "github.com/pion/webrtc/v5", dataChannelTests, outsideWebRTC + racy, 73},
		{"libp2p", "testdata/libp2p.mod", "github.com/libp2p/go-libp2p/p2p/transport/webrtc", ".", outsideLibp2p, 63},
	} {
		t.Run(suite.name, func(t *testing.T) {
			modfile := "-modfile=" + suite.modfile
			imports := goCommand(t, "list", modfile, "-deps", suite.pkg)
			require.Contains(t, strings.Fields(imports), "github.com/sctp/sctp", "pion/sctp is not replaced")

			var complaints bytes.Buffer
			command := exec.CommandContext(t.Context(),
				"go", "test", modfile, "-json", "-count=1", "-timeout=5m", "-run", suite.run, "-skip", suite.skip, suite.pkg)
			command.Stderr = &complaints
			events, err := command.Output()
			passed, unpassed := tally(t, events)
			assert.NoError(t, err, "%s%s", &complaints, unpassed)
			assert.Equal(t, suite.tests, passed, "tests that passed")
			t.Logf("%d tests of %s passed", passed, suite.pkg)
		})
	}
}

// tally counts the top-level tests that passed, and gathers the output of all that did not.
func tally(t *testing.T, events []byte) (passed int, unpassed string) {
	t.Helper()
	printed := map[string]string{}
	for line := range bytes.Lines(events) {
		var event struct{ Action, Test, Output string }
		require.NoError(t, json.Unmarshal(line, &event))
		printed[event.Test] += event.Output
		if event.Action == "pass" {
			delete(printed, event.Test)
			if event.Test != "" && !strings.Contains(event.Test, "/") {
				passed++
			}
		}
	}
	return passed, strings.Join(slices.Sorted(maps.Values(printed)), "")
}

func goCommand(tb testing.TB, arguments ...string) string {
	tb.Helper()
	return output(tb, exec.CommandContext(tb.Context(), "go", arguments...))
}

func output(tb testing.TB, command *exec.Cmd) string {
	tb.Helper()
	var complaints bytes.Buffer
	command.Stderr = &complaints
	text, err := command.Output()
	require.NoError(tb, err, "%s: %s", command, &complaints)
	return strings.TrimSpace(string(text))
}
