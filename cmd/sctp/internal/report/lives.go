package report

import (
	"fmt"
	"strings"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
)

// lifeTable is the streams' lives, or as many as fit.
type lifeTable struct {
	Rows    []lifeRow
	Omitted string
}

type lifeRow struct {
	Stream, Label, Opened string
	Sent                  [2]string
	Fate                  string
	Troubled              bool
}

func (s section) LifeTable(limit int) lifeTable {
	var table lifeTable
	for _, life := range choose(s.Lives, limit, isTroubled) {
		table.Rows = append(table.Rows, s.describeLife(life))
	}
	if more := s.LifeCount - len(table.Rows); more > 0 {
		table.Omitted = "and " + analysis.Number(more) + " more"
	}
	return table
}

func isTroubled(life *analysis.Life) bool { return life.Troubled }

func (s section) describeLife(life *analysis.Life) lifeRow {
	row := lifeRow{Stream: fmt.Sprint(life.ID), Label: "-", Opened: clock(life.Start), Fate: s.fate(life), Troubled: life.Troubled}
	if life.Generation > 1 {
		row.Stream += fmt.Sprintf(", use %d", life.Generation)
	}
	if c := life.Channel; c != nil {
		if row.Label = c.Label(); c.Kind != "" {
			row.Label += " (" + c.Kind + ")"
		}
		row.Opened += " by " + s.Ends[c.Opener].Name
	}
	for side, half := range &life.Halves {
		if row.Sent[side] = "-"; half.Messages > 0 || half.Bytes > 0 {
			row.Sent[side] = analysis.Count(half.Messages, "msg") + ", " + analysis.Size(half.Bytes)
		}
	}
	return row
}

// fate tells how a life ended, starting with the end that asked first.
func (s section) fate(life *analysis.Life) string {
	first := life.Closer
	asked := life.Halves[first].Requested
	if !asked.Known {
		return "not reset"
	}
	var parts []string
	if closed := life.Closed(); closed.Known {
		parts = []string{fmt.Sprintf("closed by %s at %s, in %s", s.Ends[first].Name, clock(asked.At), analysis.Span(closed.At-asked.At))}
	} else {
		parts = []string{s.describeReset(life, first), s.describeReset(life, first.Other())}
	}
	if life.Halves[0].Early.Known || life.Halves[1].Early.Known {
		parts = append(parts, "reused too soon")
	}
	return strings.Join(parts, "; ")
}

func (s section) describeReset(life *analysis.Life, side analysis.Side) string {
	half, name := &life.Halves[side], s.Ends[side].Name
	switch {
	case !half.Requested.Known:
		return "not reset by " + name
	case !half.Answered.Known:
		return fmt.Sprintf("%s asked to reset at %s: no result", name, clock(half.Requested.At))
	case half.IsReset():
		return fmt.Sprintf("reset by %s at %s, in %s", name, clock(half.Requested.At), analysis.Span(half.Answered.At-half.Requested.At))
	default:
		return fmt.Sprintf("%s asked to reset at %s: %s", name, clock(half.Requested.At), half.Result)
	}
}
