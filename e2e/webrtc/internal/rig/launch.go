package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// Flavor is a browser with its choice of SCTP stack and extensions.
type Flavor string

// The flavors.
const (
	Chromium       Flavor = "chromium"
	ChromiumTrials Flavor = "chromium-trials" // with I-DATA and SNAP
	Firefox        Flavor = "firefox"
	FirefoxUsrsctp Flavor = "firefox-usrsctp"
)

// Browser returns "chromium" or "firefox".
func (f Flavor) Browser() string {
	name, _, _ := strings.Cut(string(f), "-")
	return name
}

func (f Flavor) executable() (string, error) {
	names := []string{"chromium", "chromium-browser"}
	if f.Browser() == "firefox" {
		names = []string{"firefox-esr", "firefox"}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not on PATH: install it", names[0])
}

func (f Flavor) chromiumArguments(profile string) []string {
	arguments := []string{
		"--headless", "--user-data-dir=" + profile, "--no-first-run", "--disable-gpu", "--disable-dev-shm-usage",
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--allow-loopback-in-peer-connection", "--disable-features=WebRtcHideLocalIpsWithMdns",
	}
	if f == ChromiumTrials {
		arguments = append(arguments,
			"--force-fieldtrials=WebRTC-DataChannelMessageInterleaving/Enabled/WebRTC-Sctp-Snap/Enabled/")
	}
	if os.Geteuid() == 0 {
		arguments = append(arguments, "--no-sandbox")
	}
	return arguments
}

func (f Flavor) firefoxPreferences() []byte {
	return fmt.Appendf(nil, `
user_pref("media.peerconnection.ice.loopback", true);
user_pref("media.peerconnection.ice.obfuscate_host_addresses", false);
user_pref("media.peerconnection.sctp.use_dcsctp", %t);
user_pref("network.proxy.type", 0);
user_pref("network.manage-offline-status", false);
user_pref("browser.aboutwelcome.enabled", false);
user_pref("browser.newtabpage.enabled", false);
user_pref("datareporting.policy.dataSubmissionEnabled", false);
user_pref("dom.ipc.processPrelaunch.enabled", false);
`, f != FirefoxUsrsctp)
}

// process is a running browser with a profile of its own.
type process struct {
	command *exec.Cmd
	profile string
	exited  chan struct{}
}

// launch gives the browser the files as its descriptors 3 and up.
func launch(flavor Flavor, extra []string, files ...*os.File) (_ *process, err error) {
	if os.Getenv("SCTP_E2E_NAMESPACE") == "" {
		return nil, errors.New("a browser must run in a network namespace with no way out: use e2e/run")
	}
	executable, err := flavor.executable()
	if err != nil {
		return nil, err
	}
	profile, err := os.MkdirTemp("", "sctp-browser")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = os.RemoveAll(profile)
		}
	}()

	arguments := flavor.chromiumArguments(profile)
	if flavor.Browser() == "firefox" {
		arguments = []string{"--headless", "--no-remote", "--profile", profile}
		if err := os.WriteFile(filepath.Join(profile, "user.js"), flavor.firefoxPreferences(), 0o600); err != nil {
			return nil, err
		}
	}
	log, err := os.Create(filepath.Join(profile, "output"))
	if err != nil {
		return nil, err
	}
	defer log.Close()

	command := exec.Command(executable, append(arguments, extra...)...)
	command.ExtraFiles = files
	command.Env = append(os.Environ(), "HOME="+profile, "TMPDIR="+profile)
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := command.Start(); err != nil {
		return nil, err
	}
	p := &process{command: command, profile: profile, exited: make(chan struct{})}
	go func() {
		_ = command.Wait()
		close(p.exited)
	}()
	return p, nil
}

// output returns the end of what the browser printed.
func (p *process) output() string {
	text, _ := os.ReadFile(filepath.Join(p.profile, "output"))
	return string(text[max(0, len(text)-4000):])
}

func (p *process) kill() {
	_ = syscall.Kill(-p.command.Process.Pid, syscall.SIGKILL)
	<-p.exited
	_ = os.RemoveAll(p.profile)
}
