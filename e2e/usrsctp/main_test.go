//go:build linux

package usrsctp

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"go.uber.org/goleak"
)

// peerVariable names the built peer, for the process that runs the tests.
const peerVariable = "SCTP_USRSCTP_PEER"

func TestMain(m *testing.M) {
	var err error
	switch {
	case os.Getenv(peerVariable) == "":
		err = runInNamespace()
	case os.Getenv(roleVariable) != "":
		err = playRole(os.Getenv(roleVariable))
	default:
		goleak.VerifyTestMain(m)
	}
	if exit := new(exec.ExitError); errors.As(err, &exit) {
		os.Exit(max(exit.ExitCode(), 1))
	} else if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runInNamespace builds the peer, and runs this program again in an empty network namespace in which
// it may make links.
func runInNamespace() error {
	directory, err := os.MkdirTemp("", "usrsctp")
	if err != nil {
		return err
	}
	defer os.RemoveAll(directory)
	peer := filepath.Join(directory, "peer")
	gcc := exec.CommandContext(context.Background(), "gcc", "-O2", "-Wall", "-pthread", "-o", peer, "peer/peer.c", "-lusrsctp")
	if said, err := gcc.CombinedOutput(); err != nil {
		return fmt.Errorf("gcc, which needs libusrsctp-dev: %s\n%s", err.Error(), said)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	// The tests mostly wait, so more can run at once than there are cores.
	tests := exec.CommandContext(context.Background(), self, append([]string{"-test.parallel=8"}, os.Args[1:]...)...)
	tests.Env = append(os.Environ(), peerVariable+"="+peer, "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	tests.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		tests.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		tests.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		tests.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return tests.Run()
}
