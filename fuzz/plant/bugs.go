package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// bug is a slip that someone could make: in one file, sound text becomes faulty.
type bug struct{ name, file, sound, faulty string }

var bugs = []bug{
	// TSNs are compared as plain numbers, which fails at the wrap.
	{"plain-tsn-order", "queue/serial.go", "func (t TSN) Before(u TSN) bool { return int32(t-u) < 0 }", "func (t TSN) Before(u TSN) bool { return t < u }"},
	// A reset that overtakes its data takes effect at once (RFC 6525 §5.2.2 E2).
	{"reset-not-deferred", "reconfig_answer.go", "if early { // E2", "if early && false { // E2"},
	// A repeated request is performed again, on the next generation.
	{"reset-performed-twice", "reconfig_answer.go", "\t\treturn *answer\n\t}\n\tif _, waits", "\t\tif request.kind == paramOutgoingReset && answer.result == resultPerformed {\na.resetStreams(request, answer)\n}\nreturn *answer\n\t}\n\tif _, waits"},
	// A reused id sends before the earlier generation's reset is confirmed.
	{"generations-overlap", "sender.go", "head.Meta.mark == nil && st.earlier == nil && ", "head.Meta.mark == nil && "},
	// An abandoned message stays in the buffered amount.
	{"abandoned-not-credited", "abandon.go", "s.credit(m, int(m.Meta.unacked))", ""},
	// The pieces of a skipped message stay in the receive window.
	{"skipped-pieces-kept", "queue/reassembly.go", "if !unordered {\n\t\tif !last.Before", "if unordered {\nreturn\n} else {\n\t\tif !last.Before"},
	// A blocked writer is not woken when acknowledgments make room.
	{"writer-not-woken", "sender.go", "s.core.notices.writable = true\n\t\tmessages.Release(m)", "messages.Release(m)"},
	// SHUTDOWN leaves while data is still in flight (RFC 9260 §9.2).
	{"shutdown-too-early", "shutdown.go", "!c.sender.idle() {\n\t\treturn\n\t}\n\tif c.sender.buffered > 0 {", "!c.sender.scheduler.Empty() {\n\t\treturn\n\t}\n\tif c.sender.buffered > 0 && c.sender.idle() {"},
	// New data can overtake the answer to an SSN/TSN reset.
	{"tsn-answer-overtaken", "reconfig_tsn.go", "a.tsnGuard = answer", ""},
	// What was in flight to an address that is removed is never sent again (RFC 5061 §5.3 F13).
	{"removed-path-forgotten", "addresses.go", "p.loss.loseAll()", ""},
}

// applyIn returns the text of the bug's file, with the bug in it.
func (b *bug) applyIn(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, b.file)) //nolint:gosec // A name from the table above.
	if err != nil {
		return "", err
	}
	if n := strings.Count(string(source), b.sound); n != 1 {
		return "", fmt.Errorf("%s has %q %d times, and not once: bring the table of bugs up to date", b.file, b.sound, n)
	}
	return strings.Replace(string(source), b.sound, b.faulty, 1), nil
}
