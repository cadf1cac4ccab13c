package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
	"github.com/sctp/sctp/cmd/sctp/internal/capture"
)

const maxSections = 10

// report is a trace put into words, which the summary and the page both show.
type report struct {
	Name     string
	Overview string
	Warnings []string
	Sections []section
}

// section is about one association.
type section struct {
	*analysis.Association
}

type fact struct{ Name, Value string }

// comparison is a fact of which each end has its own.
type comparison struct {
	Name   string
	Values [2]string
}

func newReport(file capture.Summary, associations []*analysis.Association, warnings []string) *report {
	var length time.Duration
	for _, a := range associations {
		length = max(length, a.Stop)
	}
	r := &report{
		Overview: fmt.Sprintf("%s: %s in %s, %s", file.Format, analysis.Count(file.Packets, "packet"),
			analysis.Span(length), analysis.Count(len(associations), "association")),
		Warnings: slices.Concat(file.Warnings, warnings),
	}
	if file.Start.Year() > 2000 { // a simulated clock starts no later
		r.Overview += ", from " + file.Start.UTC().Format("2006-01-02 15:04:05 UTC")
	}
	shown := choose(associations, maxSections, func(a *analysis.Association) bool { return a.Problems() > 0 })
	for _, a := range shown {
		r.Sections = append(r.Sections, section{a})
	}
	if len(shown) < len(associations) {
		r.Warnings = append(r.Warnings, fmt.Sprintf("Only %d associations are shown, chosen first from those with problems.", len(shown)))
	}
	return r
}

// choose returns up to limit of all, in their order, with the urgent ones preferred.
func choose[T any](all []T, limit int, urgent func(T) bool) []T {
	room := limit
	for _, item := range all {
		if urgent(item) {
			room--
		}
	}
	var chosen []T
	for _, item := range all {
		switch {
		case len(chosen) == limit:
		case urgent(item):
			chosen = append(chosen, item)
		case room > 0:
			chosen = append(chosen, item)
			room--
		}
	}
	return chosen
}

// clock formats a time of the trace, as Wireshark's first column does.
func clock(t time.Duration) string { return fmt.Sprintf("%.3f s", t.Seconds()) }

func (s section) Title() string {
	title := fmt.Sprintf("Association %d", s.Number)
	if s.Name != "" {
		title += " " + strconv.Quote(s.Name)
	}
	return title
}

func (s section) Verdict() string {
	if n := s.Problems(); n > 0 {
		return analysis.Count(n, "problem")
	}
	return "no problems found"
}

func (s section) Facts() []fact {
	began := "not in the trace"
	if s.Ends[0].Offer != nil || s.Ends[1].Offer != nil {
		if began = "not finished"; s.Established.Known {
			began = "finished at " + clock(s.Established.At)
		}
	}
	facts := []fact{{"Handshake", began}}
	if s.Ends[0].Offer != nil && s.Ends[1].Offer != nil {
		facts = append(facts, s.negotiated()...)
	}
	for side := range s.Ends {
		if rtt := &s.Ends[side].RTT; rtt.Count > 0 {
			name := "RTT"
			if !s.Directed {
				name = "RTT to " + s.Ends[1-side].Name
			}
			facts = append(facts, fact{name, fmt.Sprintf("median %s, from %s to %s (%s)",
				analysis.Span(rtt.Median()), analysis.Span(rtt.Min), analysis.Span(rtt.Max), analysis.Count(rtt.Count, "sample"))})
		}
	}
	ended := "not in the trace; last packet at " + clock(s.Stop)
	if s.Ended.Known {
		ended = "at " + clock(s.Ended.At) + ", " + s.Ending
	} else if s.Ending != "" {
		ended = s.Ending
	}
	return append(facts,
		fact{"Streams", fmt.Sprintf("%s, used %s; %s reset both ways", analysis.Count(s.StreamCount, "id"),
			analysis.Count(s.LifeCount, "time"), analysis.Number(s.ClosedCount))},
		fact{"End", ended})
}

func (s section) negotiated() []fact {
	offers := [2]*analysis.Offer{s.Ends[0].Offer, s.Ends[1].Offer}
	var both []string
	var facts []fact
	for side, offer := range offers {
		var alone []string
		for _, extension := range offer.Extensions {
			if !offers[1-side].Has(extension) {
				alone = append(alone, extension)
			} else if side == 0 {
				both = append(both, extension)
			}
		}
		if alone != nil {
			facts = append(facts, fact{"Only " + s.Ends[side].Name + " offered", strings.Join(alone, ", ")})
		}
	}
	if both == nil {
		both = []string{"no extensions"}
	}
	return slices.Insert(facts, 0, fact{"Negotiated", strings.Join(both, ", ")})
}

// Comparisons leaves out the rows that are empty for both ends.
func (s section) Comparisons() []comparison {
	var rows []comparison
	row := func(name string, value func(end, other *analysis.End) string) {
		values := [2]string{value(&s.Ends[0], &s.Ends[1]), value(&s.Ends[1], &s.Ends[0])}
		if values != [2]string{} {
			rows = append(rows, comparison{name, [2]string{orDash(values[0]), orDash(values[1])}})
		}
	}
	offerRow := func(name string, value func(own, other *analysis.Offer) string) {
		if s.Ends[0].Offer != nil && s.Ends[1].Offer != nil {
			row(name, func(end, other *analysis.End) string { return value(end.Offer, other.Offer) })
		}
	}
	countRow := func(name, noun string, count func(*analysis.End) int) {
		row(name, func(end, _ *analysis.End) string {
			if count(end) == 0 {
				return ""
			}
			return analysis.Count(count(end), noun)
		})
	}

	if !s.Directed {
		row("Address", func(end, _ *analysis.End) string { return address(end) })
	}
	offerRow("Stack", func(own, _ *analysis.Offer) string { return own.Stack })
	offerRow("Outgoing streams", func(own, other *analysis.Offer) string {
		return analysis.Number(int(min(own.OutgoingStreams, other.IncomingStreams)))
	})
	offerRow("First window", func(own, _ *analysis.Offer) string { return analysis.Size(int64(own.Window)) })
	countRow("Sent", "packet", func(e *analysis.End) int { return e.Packets })
	countRow("Checksum zero", "packet", func(e *analysis.End) int { return e.ZeroChecksums })
	row("Data", func(end, _ *analysis.End) string { return volume(&end.Sent) })
	row("Rate", func(end, _ *analysis.End) string { return rate(&end.Sent) })
	row("Loss", func(end, _ *analysis.End) string { return loss(&end.Sent) })
	countRow("Arrived twice", "chunk", func(e *analysis.End) int { return e.Sent.Duplicates })
	countRow("Abandoned", "chunk", func(e *analysis.End) int { return e.Sent.Abandoned })
	return rows
}

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}

func address(end *analysis.End) string {
	switch {
	case !end.Address.IsValid():
		return fmt.Sprintf("port %d", end.Port)
	case end.Address.Port() == 0:
		return fmt.Sprintf("%s, port %d", end.Address.Addr(), end.Port)
	default:
		return fmt.Sprintf("UDP %s, port %d", end.Address, end.Port)
	}
}

func volume(sent *analysis.Transfer) string {
	if sent.Chunks == 0 {
		return ""
	}
	return analysis.Size(sent.Bytes) + " in " + analysis.Count(sent.Chunks, "chunk")
}

// rate is from the first data to the last, if there was enough for that to mean something.
func rate(sent *analysis.Transfer) string {
	const enoughChunks = 100
	took := sent.Last - sent.First
	if took == 0 || sent.Chunks < enoughChunks {
		return ""
	}
	return analysis.Size(int64(float64(sent.Bytes)/took.Seconds())) + "/s"
}

func loss(sent *analysis.Transfer) string {
	var parts []string
	if sent.Resent > 0 {
		parts = append(parts, analysis.Number(sent.Resent)+" retransmitted")
	}
	if sent.Late > 0 {
		parts = append(parts, analysis.Number(sent.Late)+" came late")
	}
	switch {
	case sent.Chunks == 0:
		return ""
	case parts == nil:
		return "no retransmissions"
	default:
		return analysis.Percent(sent.RepairShare()) + ": " + strings.Join(parts, ", ")
	}
}
