package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPerfEndsAgreeInJSON(t *testing.T) {
	eachTransport(t, func(t *testing.T, dtls string) {
		server := start(t, nil, "perf", dtls, "--listen", "--once", "--json", anyPort)
		client := start(t, nil, "perf", dtls, "--json", "--duration", "50ms", "--size", "1000", "--streams", "3",
			"--controller", "cubic", server.addresses(t)[0])
		var sent, received perfResult
		require.NoError(t, json.Unmarshal([]byte(client.exits(t, exitOK).stdout.String()), &sent))
		require.NoError(t, json.Unmarshal([]byte(server.exits(t, exitOK).stdout.String()), &received))

		assert.Equal(t, perfPlan{MessageSize: 1000, Streams: 3}, received.perfPlan)
		assert.Equal(t, dtls == "--dtls", received.DTLS)
		assert.Positive(t, received.Received.Messages)
		assert.Equal(t, 1000*received.Received.Messages, received.Received.Bytes)
		assert.Equal(t, received.Received, sent.Received)
		assert.Equal(t, "cubic", sent.Sender.Controller)
	})
}

func TestPerfListenerOutlastsItsPeers(t *testing.T) {
	eachTransport(t, func(t *testing.T, dtls string) {
		server := start(t, nil, "perf", dtls, "--listen", anyPort)
		address := server.addresses(t)[0]

		start(t, openInput(t, "not a plan"), "cat", dtls, address).exits(t, exitFailure)
		server.stderr.await(t, `not "sctp perf"`)
		start(t, openInput(t, `{"message_size":1,"streams":60000}`), "cat", dtls, address).exits(t, exitFailure)
		server.stderr.await(t, "--streams must be")

		endless := start(t, nil, "perf", dtls, "--duration", "1h", "--interval", "10ms", address)
		endless.stdout.await(t, `0\.00-\d+\.\d\d s .* Mbit/s`)
		endless.interrupt()
		endless.exits(t, exitInterrupted)

		client := start(t, nil, "perf", dtls, "--duration", "10ms", "--size", "1M", address)
		assert.Regexp(t, `received .* Mbit/s.*\nretransmitted \d+ of`, client.exits(t, exitOK).stdout.String())
		server.stdout.await(t, "received")
		server.interrupt()
		server.exits(t, exitInterrupted)
	})
}

func TestPerfRefusesBadFigures(t *testing.T) {
	server := start(t, nil, "perf", "--listen", anyPort)
	defer server.interrupt()
	for _, flags := range []string{
		"--size 0", "--size 2M", "--streams 0", "--streams 10001", "--streams 1000 --size 1M",
		"--duration 0s", "--interval 1ms", "--controller vegas", "--once",
	} {
		args := strings.Fields("perf " + flags + " " + server.addresses(t)[0])
		assert.Contains(t, start(t, nil, args...).exits(t, exitUsage).stderr.String(), args[1])
	}
}
