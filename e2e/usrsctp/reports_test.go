//go:build linux

package usrsctp

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience is far longer than anything takes, so that only a hang on a busy machine fails.
const patience = 30 * time.Second

// reports is what one end has told its user, a line for each event or message. Both ends use the
// same words, so that a test can compare them.
type reports struct {
	t    *testing.T
	name string

	mu           sync.Mutex
	optional     []string // prefixes of lines that may come or not
	all, pending []string
}

func (r *reports) add(line string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.all, r.pending = append(r.all, line), append(r.pending, line)
}

// take removes the pending lines that start with prefix, but no more than limit.
func (r *reports) take(prefix string, limit int) (taken []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending = slices.DeleteFunc(r.pending, func(line string) bool {
		matches := len(taken) < limit && strings.HasPrefix(line, prefix)
		if matches {
			taken = append(taken, line)
		}
		return matches
	})
	return taken
}

// await takes the first line that starts with prefix, and returns the rest of it.
func (r *reports) await(prefix string) string {
	r.t.Helper()
	var taken []string
	eventually(r.t, r.name+" reports "+prefix, func() bool {
		taken = r.take(prefix, 1)
		return taken != nil
	})
	return taken[0][len(prefix):]
}

// expect requires that the next line with the same first word is this one.
func (r *reports) expect(line string) {
	r.t.Helper()
	kind, _, _ := strings.Cut(line, " ")
	if got := kind + r.await(kind); got != line {
		r.t.Fatalf("%s reported %q, not %q", r.name, got, line)
	}
}

func (r *reports) allow(prefix string) { r.optional = append(r.optional, prefix) }

// check fails for any report that the test did not expect.
func (r *reports) check() {
	r.allow("path ") // a busy machine causes timeouts
	r.mu.Lock()
	defer r.mu.Unlock()
	extra := slices.DeleteFunc(r.pending, func(line string) bool {
		return slices.ContainsFunc(r.optional, func(prefix string) bool { return strings.HasPrefix(line, prefix) })
	})
	if len(extra) > 0 {
		r.t.Errorf("%s also reported %q", r.name, extra)
	}
	if r.t.Failed() {
		r.t.Logf("%s reported:\n%s", r.name, strings.Join(r.all, "\n"))
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}
