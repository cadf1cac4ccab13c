//go:build linux

package usrsctp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sctp/sctp"
)

const (
	// tsctpVariable names the program that build-tsctp made. e2e/run sets it for benchmarks.
	tsctpVariable = "SCTP_TSCTP"
	// roleVariable makes this program one of our two ends: "send|receive MESSAGE PACKET".
	roleVariable = "SCTP_USRSCTP_ROLE"

	sendingTime = 2 * time.Second
	// bufferSize is that of the send and receive buffers.
	bufferSize = 1 << 20
)

var receiverAddr = []netip.AddrPort{netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), udpPort)}

// BenchmarkUsrsctp sends one way between two processes over loopback UDP, for a fixed time, and reports
// the rate that the receiver measures. Our packets are as large as tsctp's.
func BenchmarkUsrsctp(b *testing.B) {
	tsctp := os.Getenv(tsctpVariable)
	require.NotEmpty(b, tsctp, "run this through e2e/run, which builds tsctp")
	self, err := os.Executable()
	require.NoError(b, err)
	ip(b, "link set lo up\n")
	packet := packetSizeOf(b, tsctpSender(b, tsctp, 64<<10, "-n", "10"))

	for _, size := range []int{1 << 10, 16 << 10, 64 << 10} {
		var theirs float64
		b.Run(fmt.Sprintf("size=%d/stack=usrsctp", size), func(b *testing.B) {
			// A large window can overrun usrsctp's UDP socket, so it gets the better of two sizes.
			theirs = measure(b, packet, func() float64 { return max(runTsctp(b, tsctp, size, 0), runTsctp(b, tsctp, size, bufferSize)) })
		})
		b.Run(fmt.Sprintf("size=%d/stack=ours", size), func(b *testing.B) {
			as := func(role string) *exec.Cmd {
				command := exec.CommandContext(b.Context(), self)
				command.Env = append(os.Environ(), fmt.Sprint(roleVariable, "=", role, " ", size, " ", packet))
				return command
			}
			if rate := measure(b, packet, func() float64 { return transfer(b, as("receive"), as("send")) }); theirs > 0 {
				b.ReportMetric(rate/theirs, "x-usrsctp")
			}
		})
	}
}

// runTsctp takes a buffer size of zero for usrsctp's own.
func runTsctp(b *testing.B, tsctp string, size, buffer int) float64 {
	b.Helper()
	return transfer(b, exec.CommandContext(b.Context(), tsctp, "-E", fmt.Sprint(udpPort), "-R", fmt.Sprint(buffer)),
		tsctpSender(b, tsctp, size, "-S", fmt.Sprint(buffer), "-n", "0", "-T", fmt.Sprint(sendingTime.Seconds())))
}

func tsctpSender(b *testing.B, tsctp string, size int, flags ...string) *exec.Cmd {
	b.Helper()
	flags = append(flags, "-l", fmt.Sprint(size), "-E", fmt.Sprint(udpPort+1), "-U", fmt.Sprint(udpPort), receiverAddr[0].Addr().String())
	return exec.CommandContext(b.Context(), tsctp, flags...)
}

// packetSizeOf lets a sender send to this library, and returns the size of its largest packet.
func packetSizeOf(b *testing.B, sender *exec.Cmd) int {
	b.Helper()
	var largest atomic.Int64
	listener, err := sctp.Listen(receiverAddr, sctp.WithPacketTap(func(direction sctp.Direction, packet []byte) {
		if direction == sctp.Incoming {
			largest.Store(max(largest.Load(), int64(len(packet))))
		}
	}))
	require.NoError(b, err)
	require.NoError(b, sender.Run())
	require.NoError(b, listener.Close())
	return int(largest.Load())
}

// measure reports and returns the mean rate of a transfer.
func measure(b *testing.B, packet int, run func() float64) float64 {
	b.Helper()
	var sum float64
	for b.Loop() {
		sum += run()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(sum/float64(b.N), "MB/s")
	b.ReportMetric(float64(packet), "B/packet")
	return sum / float64(b.N)
}

// transfer runs two programs, and returns the receiver's rate in MB/s.
func transfer(b *testing.B, receiver, sender *exec.Cmd) float64 {
	b.Helper()
	receiver.Stderr, sender.Stderr = os.Stderr, os.Stderr
	output, err := receiver.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, receiver.Start())
	defer func() { _, _ = receiver.Process.Kill(), receiver.Wait() }()
	time.Sleep(200 * time.Millisecond) // or the INIT is repeated, which is not timed
	require.NoError(b, sender.Run())

	var length, messages, calls, bytes, seconds float64
	_, err = fmt.Fscanf(output, "%f, %f, %f, %f, %f", &length, &messages, &calls, &bytes, &seconds)
	require.NoError(b, err)
	return bytes / seconds / 1e6
}

func playRole(role string) error {
	var size int
	var packet uint32
	if _, err := fmt.Sscan(role, &role, &size, &packet); err != nil {
		return err
	}
	config := sctp.Config{MTU: packet, MaxReceiveBufferSize: bufferSize}
	if role == "receive" {
		return receiveAll(config, make([]byte, size))
	}
	return sendForAWhile(config, make([]byte, size))
}

func sendForAWhile(config sctp.Config, message []byte) error {
	a, err := sctp.Dial(context.Background(), nil, receiverAddr, config, sctp.WithSendBufferSize(bufferSize), sctp.WithEnableInterleaving(false))
	if err != nil {
		return err
	}
	s, err := a.OpenStream(0, 0)
	var over atomic.Bool
	time.AfterFunc(sendingTime, func() { over.Store(true) })
	for err == nil && !over.Load() {
		_, err = s.Write(message)
	}
	return errors.Join(err, a.Shutdown(context.Background()))
}

func receiveAll(config sctp.Config, message []byte) error {
	listener, err := sctp.Listen(receiverAddr, config)
	if err != nil {
		return err
	}
	a, err := listener.Accept(context.Background())
	if err != nil {
		return err
	}
	s, err := a.AcceptStream()
	if err != nil {
		return err
	}
	start, messages, total := time.Now(), 0, 0
	n, err := s.Read(message)
	for ; err == nil; n, err = s.Read(message) {
		messages, total = messages+1, total+n
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	// This is the form of tsctp's report.
	_, err = fmt.Printf("%d, %d, %[2]d, %d, %f\n", len(message), messages, total, time.Since(start).Seconds())
	return err
}
