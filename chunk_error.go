package sctp

import "fmt"

// causeCode identifies an error cause (RFC 9260 §3.3.10).
type causeCode uint16

const (
	causeInvalidStream       causeCode = 1
	causeMissingParam        causeCode = 2
	causeStaleCookie         causeCode = 3
	causeOutOfResource       causeCode = 4
	causeUnresolvableAddress causeCode = 5
	causeUnrecognizedChunk   causeCode = 6
	causeInvalidParam        causeCode = 7
	causeUnrecognizedParams  causeCode = 8
	causeNoUserData          causeCode = 9
	causeCookieInShutdown    causeCode = 10
	causeNewAddresses        causeCode = 11
	causeUserAbort           causeCode = 12
	causeProtocolViolation   causeCode = 13
	causeDeleteLastAddress   causeCode = 0xa0 // RFC 5061 §4.3
	causeResourceShortage    causeCode = 0xa1
	causeDeleteSourceAddress causeCode = 0xa2
	causeIllegalAsconfAck    causeCode = 0xa3
	causeNoAuthorization     causeCode = 0xa4
	causeUnsupportedHMAC     causeCode = 0x105 // RFC 4895 §4.1
)

var causeNames = map[causeCode]string{
	causeInvalidStream:       "invalid stream identifier",
	causeMissingParam:        "missing mandatory parameter",
	causeStaleCookie:         "stale cookie",
	causeOutOfResource:       "out of resource",
	causeUnresolvableAddress: "unresolvable address",
	causeUnrecognizedChunk:   "unrecognized chunk type",
	causeInvalidParam:        "invalid mandatory parameter",
	causeUnrecognizedParams:  "unrecognized parameters",
	causeNoUserData:          "no user data",
	causeCookieInShutdown:    "cookie received while shutting down",
	causeNewAddresses:        "restart with new addresses",
	causeUserAbort:           "user-initiated abort",
	causeProtocolViolation:   "protocol violation",
	causeDeleteLastAddress:   "request to delete the last address",
	causeResourceShortage:    "resource shortage",
	causeDeleteSourceAddress: "request to delete the source address",
	causeIllegalAsconfAck:    "illegal ASCONF-ACK",
	causeNoAuthorization:     "no authorization",
	causeUnsupportedHMAC:     "unsupported HMAC identifier",
}

func (c causeCode) String() string {
	if name, ok := causeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("cause %d", uint16(c))
}

// cause is one error cause of an ABORT, ERROR or ASCONF-ACK chunk.
type cause struct {
	code causeCode
	info []byte
}

func violation(what string) cause { return cause{causeProtocolViolation, []byte(what)} }

func missingParam(kind paramType) cause {
	return cause{causeMissingParam, be.AppendUint16(be.AppendUint32(nil, 1), uint16(kind))}
}

func (c cause) append(b []byte) []byte { return appendTLV(b, uint16(c.code), c.info) }

// chunk returns an ABORT or ERROR chunk of at most room bytes, cutting the information to fit.
func (c cause) chunk(kind chunkType, room int) []byte {
	c.info = c.info[:min(len(c.info), room&^3-2*tlvHeaderSize)]
	return newChunk(kind, 0, c.append(nil))
}

// parseCauses returns nil for a malformed list.
func parseCauses(b []byte) []cause {
	if !validTLVs(b) {
		return nil
	}
	var causes []cause
	for len(b) > 0 {
		var item []byte
		item, b = cutTLV(b)
		causes = append(causes, cause{causeCode(be.Uint16(item)), item[tlvHeaderSize:]})
	}
	return causes
}

// findCause looks for a cause in an ABORT or ERROR chunk, which may be nil.
func findCause(c chunk, code causeCode) (cause, bool) {
	if c != nil {
		for _, found := range parseCauses(c.value()) {
			if found.code == code {
				return found, true
			}
		}
	}
	return cause{}, false
}

func unrecognizedParams(params []param) cause {
	var info []byte
	for _, p := range params {
		info = append(pad(info), p...)
	}
	return cause{causeUnrecognizedParams, info}
}
