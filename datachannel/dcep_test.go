package datachannel

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// openMessages are laid out from RFC 8832 §5.1, one for each channel type.
var openMessages = map[string]Config{
	"\x03\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00":          {Priority: PriorityNormal},
	"\x03\x80\x00\x80\x00\x00\x00\x00\x00\x04\x00\x00chat":      {Priority: PriorityLow, Unordered: true, Label: "chat"},
	"\x03\x01\x02\x00\x00\x00\x00\x05\x00\x00\x00\x04json":      {Priority: PriorityHigh, Reliability: MaxRetransmits(5), Protocol: "json"},
	"\x03\x81\x04\x00\x00\x00\x00\x00\x00\x02\x00\x01\xc3\xa9p": {Priority: PriorityExtraHigh, Unordered: true, Reliability: MaxRetransmits(0), Label: "é", Protocol: "p"},
	"\x03\x02\x00\x07\x00\x01\x00\x00\x00\x00\x00\x00":          {Priority: 7, Reliability: MaxLifetime(65536 * time.Millisecond)},
	"\x03\x82\xff\xff\xff\xff\xff\xff\x00\x00\x00\x00":          {Priority: 65535, Unordered: true, Reliability: MaxLifetime(math.MaxInt64)},
}

var badOpenMessages = map[string]string{
	"an ACK":               "\x02",
	"an unknown type":      "\x04\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00",
	"a short header":       "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00",
	"a short label":        "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x04\x00\x00cha",
	"bytes left over":      "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x04\x00\x00chats",
	"lengths that wrap":    "\x03\x00\x01\x00\x00\x00\x00\x00\xff\xff\x00\x02x",
	"a bad channel type":   "\x03\x03\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00",
	"a label not UTF-8":    "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x01\x00\x00\xff",
	"a protocol not UTF-8": "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x01\xff",
}

func TestOpenMessageLayout(t *testing.T) {
	for message, config := range openMessages {
		assert.Equal(t, message, string(encodeOpen(config)))
		parsed, err := parseOpen([]byte(message))
		require.NoError(t, err)
		assert.Equal(t, config, parsed)
	}
}

func TestReliableChannelIgnoresItsParameter(t *testing.T) {
	config, err := parseOpen([]byte("\x03\x00\x00\x00\x00\x00\x00\x09\x00\x00\x00\x00"))
	require.NoError(t, err)
	assert.Equal(t, Config{Priority: PriorityNormal}, config)
}

func TestLifetimeIsWholeMilliseconds(t *testing.T) {
	for given, want := range map[time.Duration]time.Duration{
		-time.Second:    0,
		time.Nanosecond: time.Millisecond,
		time.Second:     time.Second,
		1e4 * time.Hour: math.MaxUint32 * time.Millisecond,
	} {
		got, ok := MaxLifetime(given).MaxLifetime()
		assert.True(t, ok)
		assert.Equal(t, want, got)
	}
}

func TestNames(t *testing.T) {
	names := []string{
		StateConnecting.String(), StateOpen.String(), StateClosing.String(), StateClosed.String(), State(9).String(),
		Binary.String(), Text.String(), MessageType(9).String(),
		Reliability{}.String(), MaxRetransmits(2).String(), MaxLifetime(time.Second).String(),
	}
	assert.Equal(t, "connecting/open/closing/closed/State(9)/binary/text/MessageType(9)/"+
		"reliable/max retransmits 2/max lifetime 1s", strings.Join(names, "/"))
}

// FuzzDCEP checks that a message is refused with a known error, or means the same once re-encoded.
func FuzzDCEP(f *testing.F) {
	for message := range openMessages {
		f.Add([]byte(message))
	}
	for _, message := range badOpenMessages {
		f.Add([]byte(message))
	}
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, message []byte) {
		config, err := parseOpen(message)
		ackErr := parseAck(message)
		if err != nil {
			require.ErrorIs(t, err, ErrProtocol)
			require.Equal(t, len(message) > 0 && message[0] == dcepAck, ackErr == nil)
			return
		}
		require.ErrorIs(t, ackErr, ErrIDInUse)
		encoded := encodeOpen(config)
		require.Equal(t, message[:2], encoded[:2])
		require.Equal(t, message[8:], encoded[8:])
		again, err := parseOpen(encoded)
		require.NoError(t, err)
		require.Equal(t, config, again)
	})
}
