// Other systems have no second loopback address unless someone adds one.
//go:build linux || windows

package main

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTransferSurvivesTheMove(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out, netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")))
	require.Equal(t, `the receiver saw 127.0.0.2 added
the receiver saw 127.0.0.2 made primary
the receiver saw 127.0.0.1 removed
the hashes match: true
`, out.String())
}
