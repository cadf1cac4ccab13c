package peers

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
)

// outcome is how a run ended. It passed if it neither failed nor conceded a fault of the peer.
type outcome struct {
	failure  string
	conceded fault
	trace    string
}

func (o outcome) passed() bool { return o.failure == "" && o.conceded == "" }

type tally struct{ passed, conceded, failed int }

func (t *tally) add(o outcome) {
	switch {
	case o.passed():
		t.passed++
	case o.failure == "":
		t.conceded++
	default:
		t.failed++
	}
}

func (t tally) plus(u tally) tally {
	return tally{t.passed + u.passed, t.conceded + u.conceded, t.failed + u.failed}
}

func (t tally) String() string {
	text := fmt.Sprintf("%d/%d", t.passed, t.passed+t.conceded+t.failed)
	if t.failed > 0 {
		text += fmt.Sprintf(" (%d failed)", t.failed)
	}
	return text
}

type comparison struct{ ours, control tally }

// table sums the results for each scenario and peer.
type table struct {
	mu   sync.Mutex
	rows map[string]map[*stack]comparison
}

func (t *table) add(c setting, counts comparison) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rows == nil {
		t.rows = map[string]map[*stack]comparison{}
	}
	if t.rows[c.name] == nil {
		t.rows[c.name] = map[*stack]comparison{}
	}
	sum := t.rows[c.name][c.peer]
	t.rows[c.name][c.peer] = comparison{sum.ours.plus(counts.ours), sum.control.plus(counts.control)}
}

func (t *table) String() string {
	var text strings.Builder
	text.WriteString("Runs that passed. Any other that did not fail fell short by a known fault of the peer.\n")
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, peer := range peers {
		fmt.Fprintf(columns, "\t| %s: ours\tcontrol", peer.name)
	}
	for _, name := range slices.Sorted(maps.Keys(t.rows)) {
		fmt.Fprintf(columns, "\n%s", name)
		for _, peer := range peers {
			fmt.Fprintf(columns, "\t| %s\t%s", t.rows[name][peer].ours, t.rows[name][peer].control)
		}
	}
	_ = columns.Flush() // A strings.Builder does not fail.
	return text.String()
}
