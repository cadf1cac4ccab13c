package datachannel

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/sctp/sctp"
)

// The DCEP messages (RFC 8832 §5).
const (
	dcepAck  byte = 0x02
	dcepOpen byte = 0x03

	unorderedBit byte = 0x80 // of the channel type

	openHeaderSize = 12
	maxDCEPSize    = openHeaderSize + 2*math.MaxUint16
)

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

// encodeOpen builds the DATA_CHANNEL_OPEN for a config that has passed its check.
func encodeOpen(c Config) []byte {
	channelType := c.Reliability.policy
	if c.Unordered {
		channelType |= unorderedBit
	}
	b := make([]byte, 0, openHeaderSize+len(c.Label)+len(c.Protocol))
	b = append(b, dcepOpen, channelType)
	b = binary.BigEndian.AppendUint16(b, uint16(c.Priority))
	b = binary.BigEndian.AppendUint32(b, c.Reliability.limit)
	b = binary.BigEndian.AppendUint16(b, uint16(len(c.Label)))
	b = binary.BigEndian.AppendUint16(b, uint16(len(c.Protocol)))
	b = append(b, c.Label...)
	return append(b, c.Protocol...)
}

// parseOpen reads the first message of a channel, which must be a DATA_CHANNEL_OPEN.
func parseOpen(b []byte) (Config, error) {
	if len(b) > 0 && b[0] != dcepOpen {
		return Config{}, violation("DCEP message of type %#02x in place of OPEN", b[0])
	}
	if len(b) < openHeaderSize {
		return Config{}, violation("OPEN of only %d bytes", len(b))
	}
	labelSize, protocolSize := int(binary.BigEndian.Uint16(b[8:])), int(binary.BigEndian.Uint16(b[10:]))
	text := b[openHeaderSize:]
	if len(text) != labelSize+protocolSize {
		return Config{}, violation("OPEN announces %d bytes of label and protocol, and has %d",
			labelSize+protocolSize, len(text))
	}
	c := Config{
		Label:     string(text[:labelSize]),
		Protocol:  string(text[labelSize:]),
		Unordered: b[1]&unorderedBit != 0,
		Priority:  Priority(binary.BigEndian.Uint16(b[2:])).orNormal(),
	}
	switch policy := b[1] &^ unorderedBit; policy {
	case sctp.ReliabilityTypeReliable: // the parameter is ignored (§5.1)
	case sctp.ReliabilityTypeRexmit, sctp.ReliabilityTypeTimed:
		c.Reliability = Reliability{policy, binary.BigEndian.Uint32(b[4:])}
	default:
		return Config{}, violation("unknown channel type %#02x", b[1])
	}
	if err := c.check(); err != nil {
		return Config{}, violation("%v", err)
	}
	return c, nil
}

// parseAck reads a DCEP message on a channel that exists, where only DATA_CHANNEL_ACK is in order.
// Bytes after the type are let pass, since some peers pad it to four.
func parseAck(b []byte) error {
	switch {
	case len(b) == 0:
		return violation("empty DCEP message")
	case b[0] == dcepOpen:
		return fmt.Errorf("%w: the peer sent OPEN on it", ErrIDInUse)
	case b[0] != dcepAck:
		return violation("unknown DCEP message type %#02x", b[0])
	}
	return nil
}
