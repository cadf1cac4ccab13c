//go:build linux

package usrsctp

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

// peer is the C program, as an end.
type peer struct {
	*reports
	pid      int
	commands io.Writer
	answers  chan string
}

func startPeer(t *testing.T) *peer {
	t.Helper()
	ctx, kill := context.WithCancel(context.Background())
	process := exec.CommandContext(ctx, os.Getenv(peerVariable))
	process.Stderr, process.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	commands, err := process.StdinPipe()
	require.NoError(t, err)
	output, err := process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, process.Start())

	p := &peer{&reports{t: t, name: "usrsctp"}, process.Process.Pid, commands, make(chan string, 1)}
	go func() {
		defer close(p.answers)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if line := lines.Text(); line == "ok" || strings.HasPrefix(line, "error ") {
				p.answers <- line
			} else {
				p.add(line)
			}
		}
	}()
	t.Cleanup(func() {
		kill()
		if err := process.Wait(); t.Failed() {
			t.Log("usrsctp ended with", err)
		}
	})
	return p
}

// do runs a command of peer.c's.
func (p *peer) do(format string, arguments ...any) {
	p.t.Helper()
	command := fmt.Sprintf(format, arguments...)
	_, err := fmt.Fprintln(p.commands, command)
	require.NoError(p.t, err)
	select {
	case answer := <-p.answers:
		require.Equal(p.t, "ok", answer, command)
	case <-time.After(patience):
		p.t.Fatalf("usrsctp never finished %q", command)
	}
}

// ip runs commands of ip(8) in the peer's namespace.
func (p *peer) ip(commands string) {
	p.t.Helper()
	runBatch(p.t, commands, "nsenter", "--net", "--target", strconv.Itoa(p.pid), "ip", "-batch", "-")
}

func ip(tb testing.TB, commands string) {
	tb.Helper()
	runBatch(tb, commands, "ip", "-batch", "-")
}

func runBatch(tb testing.TB, input, name string, arguments ...string) {
	tb.Helper()
	command := exec.CommandContext(tb.Context(), name, arguments...)
	command.Stdin = strings.NewReader(input)
	said, err := command.CombinedOutput()
	require.NoError(tb, err, "%s%s", input, said)
}

func (p *peer) say(stream uint16, text string)     { p.do("say %d %s", stream, text) }
func (p *peer) sayOnce(stream uint16, text string) { p.do("say-once %d %s", stream, text) }
func (p *peer) startFlow(stream uint16)            { p.do("start-flow %d", stream) }
func (p *peer) stopFlows()                         { p.do("stop-flows") }
func (p *peer) useKey(id uint16)                   { p.do("use-key %d", id) }
func (p *peer) deny()                              { p.do("deny") }
func (p *peer) addAddress(addr netip.Addr)         { p.do("add-address %v", addr) }
func (p *peer) removeAddress(addr netip.Addr)      { p.do("remove-address %v", addr) }
func (p *peer) setPeerPrimary(addr netip.Addr)     { p.do("set-peer-primary %v", addr) }
func (p *peer) shutdown()                          { p.do("shutdown") }
func (p *peer) abort(reason string)                { p.do("abort %s", reason) }

func (p *peer) addStreams(outgoing, incoming uint16) { p.do("add-streams %d %d", outgoing, incoming) }

func (p *peer) reset(direction sctp.Direction, streams ...uint16) {
	p.do("reset %v %s", direction, strings.Trim(fmt.Sprint(streams), "[]"))
}

func (p *peer) resetAssociation() {
	p.do("drain")
	p.do("reset-association")
}
