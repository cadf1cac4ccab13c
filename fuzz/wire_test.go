package fuzz

import (
	"encoding/binary"
	"fmt"
	"iter"
	"strings"

	"github.com/pion/logging"

	"github.com/sctp/sctp"
)

var be = binary.BigEndian

const (
	headerSize = 12

	chunkData             = 0
	chunkInit             = 1
	chunkInitAck          = 2
	chunkSack             = 3
	chunkHeartbeat        = 4
	chunkHeartbeatAck     = 5
	chunkAbort            = 6
	chunkShutdown         = 7
	chunkShutdownAck      = 8
	chunkError            = 9
	chunkCookieEcho       = 10
	chunkCookieAck        = 11
	chunkShutdownComplete = 14
	chunkAuth             = 15
	chunkIData            = 64
	chunkAsconfAck        = 128
	chunkReconfig         = 130
	chunkForwardTSN       = 192
	chunkAsconf           = 193
	chunkIForwardTSN      = 194

	// packetBudget is far more than any run needs, and so catches ends that answer each other for ever.
	packetBudget = 300_000
)

// tlvs yields the chunks or parameters in b, up to the first whose length is wrong.
func tlvs(b []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) >= 4 {
			size := int(be.Uint16(b[2:]))
			if size < 4 || size > len(b) || !yield(b[:size]) {
				return
			}
			b = b[min((size+3)&^3, len(b)):]
		}
	}
}

// tap checks what an end sends.
func (e *end) tap(direction sctp.Direction, packet []byte) {
	w := e.world
	if w.log != nil && (direction == sctp.Incoming || w.start != overUDP) { // otherwise the link logs it
		w.logf("    %s %s %s", e.name, map[sctp.Direction]string{sctp.Outgoing: "->", sctp.Incoming: "<-"}[direction], describe(packet))
	}
	if direction == sctp.Incoming {
		return
	}
	if w.packets.Add(1) > packetBudget {
		w.failf("the ends never stop sending")
	}
	handshake, afterData := false, false
	for chunk := range tlvs(packet[headerSize:]) {
		isData := chunk[0] == chunkData || chunk[0] == chunkIData
		if afterData && !isData {
			w.failf("%s sent a control chunk after data: %s", e.name, describe(packet)) // RFC 9260 §6.10
		}
		afterData = isData
		handshake = handshake || chunk[0] == chunkInitAck || chunk[0] == chunkCookieEcho
	}
	if len(packet) > e.mtu && !handshake {
		w.failf("%s sent %d bytes, with an MTU of %d: %s", e.name, len(packet), e.mtu, describe(packet))
	}
}

var chunkNames = map[byte]string{
	chunkInit: "INIT", chunkInitAck: "INIT-ACK", chunkHeartbeat: "HEARTBEAT", chunkHeartbeatAck: "HEARTBEAT-ACK", chunkAbort: "ABORT",
	chunkShutdown: "SHUTDOWN", chunkShutdownAck: "SHUTDOWN-ACK", chunkError: "ERROR", chunkCookieEcho: "COOKIE-ECHO",
	chunkCookieAck: "COOKIE-ACK", chunkShutdownComplete: "SHUTDOWN-COMPLETE", chunkAuth: "AUTH",
	chunkAsconf: "ASCONF", chunkAsconfAck: "ASCONF-ACK",
}

// describe puts a packet in one line of the trace.
func describe(packet []byte) string {
	var parts []string
	for c := range tlvs(packet[min(headerSize, len(packet)):]) {
		text := chunkNames[c[0]]
		switch kind := c[0]; {
		case kind == chunkData && len(c) >= 16:
			text = fmt.Sprintf("DATA(%d id=%d ssn=%d flags=%x size=%d)", be.Uint32(c[4:]), be.Uint16(c[8:]), be.Uint16(c[10:]), c[1], len(c)-16)
		case kind == chunkIData && len(c) >= 20:
			text = fmt.Sprintf("I-DATA(%d id=%d mid=%d flags=%x size=%d)", be.Uint32(c[4:]), be.Uint16(c[8:]), be.Uint32(c[12:]), c[1], len(c)-20)
		case kind == chunkSack && len(c) >= 16:
			text = fmt.Sprintf("SACK(%d window=%d %x)", be.Uint32(c[4:]), be.Uint32(c[8:]), c[12:])
		case (kind == chunkForwardTSN || kind == chunkIForwardTSN) && len(c) >= 8:
			text = fmt.Sprintf("FORWARD-TSN(%d %x)", be.Uint32(c[4:]), c[8:])
		case kind == chunkAsconf || kind == chunkAsconfAck:
			text += fmt.Sprintf("(%x)", c[4:])
		case kind == chunkReconfig:
			for p := range tlvs(c[4:]) {
				text += describeReconfig(p)
			}
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, " ")
}

func describeReconfig(p []byte) string {
	const first = 13 // RFC 6525 §4.1
	names := []string{"RESET-OUT", "RESET-IN", "RESET-TSN", "ANSWER", "ADD-OUT", "ADD-IN"}
	switch kind := be.Uint16(p) - first; {
	case int(kind) >= len(names) || len(p) < 8:
		return "?"
	case kind == 0 && len(p) >= 16:
		return fmt.Sprintf("RESET-OUT(%d answers=%d last=%d ids=%x)", be.Uint32(p[4:]), be.Uint32(p[8:]), be.Uint32(p[12:]), p[16:])
	default:
		return fmt.Sprintf("%s(%d %x)", names[kind], be.Uint32(p[4:]), p[8:])
	}
}

// quietLoggers spares each association the making of a logger.
type quietLoggers struct{}

var quietLogger = logging.NewDefaultLeveledLoggerForScope("sctp", logging.LogLevelDisabled, nil)

func (quietLoggers) NewLogger(string) logging.LeveledLogger { return quietLogger }
