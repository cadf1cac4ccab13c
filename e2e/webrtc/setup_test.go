package webrtc

import (
	"context"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/e2e/webrtc/internal/rig"
	"github.com/sctp/sctp/internal/netsim"
	"github.com/sctp/sctp/trace"
)

// patience bounds a scenario. It is reached only by one that hangs.
const patience = 4 * time.Minute

// tracesVariable names a directory for packet traces and screenshots.
const tracesVariable = "SCTP_TRACES"

// setup is a browser and a Go side, and the extensions that they must agree on.
type setup struct {
	name   string
	flavor rig.Flavor
	config rig.Config
	agreed rig.Extensions
}

var (
	none         = rig.Extensions{}
	interleaving = rig.Extensions{Interleaving: true}
	everything   = rig.Extensions{Interleaving: true, ZeroChecksum: true, SNAP: true}
	withSNAP     = rig.Extensions{Interleaving: true, SNAP: true}
)

// Each browser meets each stack, with and without I-DATA, in both DTLS roles. Where we offer more
// than is agreed, the row tests the fallback: no browser offers zero checksum, and only Chromium SNAP.
var setups = []setup{
	{"webrtc-DATA", rig.Chromium, rig.Config{Stack: rig.WebRTC}, none},
	{"webrtc-IDATA-SNAP", rig.ChromiumTrials, rig.Config{Stack: rig.WebRTC, Offer: everything, DTLSServer: true}, withSNAP},
	{"direct-DATA", rig.Chromium, rig.Config{Stack: rig.Direct, Offer: everything, DTLSServer: true}, none},
	{"direct-IDATA-SNAP", rig.ChromiumTrials, rig.Config{Stack: rig.Direct, Offer: everything}, withSNAP},

	{"webrtc-IDATA", rig.Firefox, rig.Config{Stack: rig.WebRTC, Offer: everything}, interleaving},
	{"webrtc-usrsctp", rig.FirefoxUsrsctp, rig.Config{Stack: rig.WebRTC, DTLSServer: true}, interleaving},
	{"direct-DATA", rig.Firefox, rig.Config{Stack: rig.Direct}, none},
	{"direct-IDATA", rig.Firefox, rig.Config{Stack: rig.Direct, Offer: interleaving, DTLSServer: true}, interleaving},
	{"direct-usrsctp", rig.FirefoxUsrsctp, rig.Config{Stack: rig.Direct, Offer: everything}, interleaving},
}

// pages holds the browsers that have been started. The tests share them.
var pages = struct {
	sync.Mutex
	byFlavor map[rig.Flavor]*rig.Page
}{byFlavor: map[rig.Flavor]*rig.Page{}}

type suite struct{ *testing.M }

func (s suite) Run() int {
	defer func() {
		for _, page := range pages.byFlavor {
			page.Close()
		}
	}()
	return s.M.Run()
}

func TestMain(m *testing.M) { goleak.VerifyTestMain(suite{m}) }

func pageOf(t *testing.T, flavor rig.Flavor) *rig.Page {
	t.Helper()
	pages.Lock()
	defer pages.Unlock()
	if pages.byFlavor[flavor] == nil {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		page, err := rig.NewPage(ctx, flavor)
		require.NoError(t, err)
		pages.byFlavor[flavor] = page
	}
	return pages.byFlavor[flavor]
}

// plan says how a scenario is run over the setups.
type plan struct {
	together   bool // all at once, for a scenario that mostly waits for timers
	directOnly bool // for one that needs more than pion/webrtc exposes
}

// subtests runs the named subtests in turn, or all at once whatever -parallel says.
func (p plan) subtests(t *testing.T, names []string, run func(t *testing.T, i int)) {
	t.Helper()
	var running sync.WaitGroup
	for i, name := range names {
		running.Go(func() { t.Run(name, func(t *testing.T) { run(t, i) }) })
		if !p.together {
			running.Wait()
		}
	}
	running.Wait()
}

func (p plan) eachSetup(t *testing.T, run func(t *testing.T, s setup)) {
	t.Helper()
	browsers := []string{"chromium", "firefox"}
	p.subtests(t, browsers, func(t *testing.T, browser int) {
		var chosen []setup
		var names []string
		for _, s := range setups {
			if s.flavor.Browser() == browsers[browser] && (s.config.Stack == rig.Direct || !p.directOnly) {
				chosen, names = append(chosen, s), append(names, s.name)
			}
		}
		p.subtests(t, names, func(t *testing.T, i int) { run(t, chosen[i]) })
	})
}

// run plays the scenario on a new connection for each setup, with the Go side as the near end.
func (p plan) run(t *testing.T, scenario func(*scene)) {
	t.Helper()
	p.eachSetup(t, func(t *testing.T, s setup) { scenario(connect(t, s)) })
}

// fromEachSide is run, and then the same with the browser as the near end.
func (p plan) fromEachSide(t *testing.T, scenario func(*scene)) {
	t.Helper()
	p.eachSetup(t, func(t *testing.T, s setup) {
		p.subtests(t, []string{"from-go", "from-browser"}, func(t *testing.T, side int) {
			c := connect(t, s)
			if side == 1 {
				c.near, c.far, c.forward, c.back, c.fromBrowser = c.far, c.near, c.back, c.forward, true
			}
			scenario(c)
		})
	})
}

func connect(t *testing.T, s setup) *scene {
	t.Helper()
	page := pageOf(t, s.flavor)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)

	seed := uint64(crc32.ChecksumIEEE([]byte(t.Name())))
	config := s.config
	config.Out, config.In = netsim.NewLink(seed, netsim.Profile{}), netsim.NewLink(seed+1, netsim.Profile{})
	if dir := os.Getenv(tracesVariable); dir != "" && config.Stack == rig.Direct {
		config.Tap = traceTo(t, filepath.Join(dir, strings.ReplaceAll(t.Name(), "/", "_")+".pcapng"))
	}
	connection, err := rig.Connect(ctx, page, config)
	require.NoError(t, err)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		if t.Failed() {
			state, err := connection.BrowserState(ctx)
			t.Log("in the browser:", state, err)
		}
		connection.Close(ctx)
	})
	require.Equal(t, s.agreed, connection.Extensions())

	return &scene{
		T: t, ctx: ctx, setup: s, connection: connection,
		near: connection.Go, far: connection.Browser, forward: config.Out, back: config.In,
	}
}

func traceTo(t *testing.T, path string) func(sctp.Direction, []byte) {
	t.Helper()
	file, err := os.Create(path)
	require.NoError(t, err)
	writer := trace.NewWriter(file)
	t.Cleanup(func() { require.NoError(t, errors.Join(writer.Flush(), file.Close())) })
	return writer.Tap
}
