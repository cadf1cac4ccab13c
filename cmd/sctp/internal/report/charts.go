package report

import (
	"fmt"
	"strings"
	"time"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
)

type chart struct {
	Title, Hint string
	Time        timeAxis
	Values      valueAxis
	Curves      []curve
	Empty       string // said in place of a drawing with nothing in it
}

// curve is one quantity, with a value for some of the series' steps.
type curve struct {
	Name   string
	Path   string
	style  style
	colour string
	points []point
}

// style is a way to draw a curve.
type style struct {
	class  string
	swatch string // its path in the legend
	draw   func(pen)
}

var (
	areaStyle = style{"area", "M1 3h14v8H1z", pen.area}
	lineStyle = style{"line", "M0 7h16", pen.steps}
	dotsStyle = style{"dots", "M8 7h0", pen.dots}
)

func (c curve) Class() string  { return c.style.class + " " + c.colour }
func (c curve) Swatch() string { return c.style.swatch }

type point struct {
	from, to time.Duration
	value    float64
}

var sideClasses = [2]string{"first", "second"}

// Charts are all on one time axis.
func (s section) Charts() []chart {
	charts := []chart{s.throughputChart()}
	for side := range analysis.Side(2) {
		if s.Ends[side].Sent.Chunks > 0 {
			charts = append(charts, s.flightChart(side))
		}
	}
	charts = append(charts, s.rttChart(), s.repairChart())

	axis := s.timeAxis()
	for i := range charts {
		c := &charts[i]
		c.Time = axis
		for j, curve := range c.Curves {
			var path strings.Builder
			curve.style.draw(pen{&path, axis, c.Values, curve.points})
			c.Curves[j].Path = path.String()
		}
	}
	return charts
}

// points samples one direction of the series.
func (s section) points(side analysis.Side, value func(*analysis.Bucket) (float64, bool)) []point {
	var points []point
	for i := range s.Series.Buckets {
		if v, known := value(&s.Series.Buckets[i][side]); known {
			from := s.Series.Origin + time.Duration(i)*s.Series.Step
			points = append(points, point{from, from + s.Series.Step, v})
		}
	}
	return points
}

func highest(curves ...curve) float64 {
	var top float64
	for _, c := range curves {
		for _, p := range c.points {
			top = max(top, p.value)
		}
	}
	return top
}

func (s section) route(sender analysis.Side) string {
	return s.Ends[sender].Name + " → " + s.Ends[sender.Other()].Name
}

// bothWays makes a chart with a curve for each direction that has anything to show.
func (s section) bothWays(c chart, look style, value func(*analysis.Bucket) (float64, bool), label func(float64) string) chart {
	for side := range analysis.Side(2) {
		next := curve{Name: s.route(side), style: look, colour: sideClasses[side], points: s.points(side, value)}
		if highest(next) > 0 {
			c.Curves = append(c.Curves, next)
		}
	}
	c.Values = linearAxis(highest(c.Curves...), label)
	return c
}

func sizeLabel(v float64) string { return analysis.Size(int64(v)) }

func (s section) throughputChart() chart {
	step := s.Series.Step
	return s.bothWays(chart{Title: "Throughput", Hint: "new data, in steps of " + analysis.Span(step), Empty: "No data was sent."},
		areaStyle,
		func(b *analysis.Bucket) (float64, bool) { return float64(b.Bytes) / step.Seconds(), true },
		func(v float64) string { return sizeLabel(v) + "/s" })
}

func (s section) flightChart(sender analysis.Side) chart {
	flight := curve{
		Name: "in flight", style: areaStyle, colour: sideClasses[sender],
		points: s.points(sender, func(b *analysis.Bucket) (float64, bool) { return float64(b.Flight.Max), true }),
	}
	window := curve{
		Name: "window of " + s.Ends[sender.Other()].Name, style: lineStyle, colour: "window",
		points: s.points(sender, func(b *analysis.Bucket) (float64, bool) { return float64(b.Window.Min), b.Window.Known }),
	}
	c := chart{
		Title: "Data in flight against the window", Hint: s.route(sender),
		Curves: []curve{flight, window}, Values: linearAxis(highest(flight, window), sizeLabel),
	}
	if s.Directed && sender == 1 {
		c.Curves[0].Name = "arrived, not yet acknowledged"
	}
	if highest(window) > 10*max(highest(flight), 1) {
		c.Hint += ", logarithmic"
		c.Values = logAxis(highest(window), sizeLabel)
	}
	return c
}

func (s section) rttChart() chart {
	return s.bothWays(chart{Title: "RTT", Hint: "mean of each step, with any delay of the acknowledgement", Empty: "Nothing was timed."},
		dotsStyle,
		func(b *analysis.Bucket) (float64, bool) { return float64(b.MeanRTT()), b.RTTCount > 0 },
		func(v float64) string { return analysis.Span(time.Duration(v)) })
}

func (s section) repairChart() chart {
	return s.bothWays(chart{Title: "Retransmissions", Hint: "chunks sent again, or that came late, in each step", Empty: "None."},
		areaStyle,
		func(b *analysis.Bucket) (float64, bool) { return float64(b.Resent), true },
		func(v float64) string { return analysis.Number(int(v)) })
}

// pen writes points as an SVG path.
type pen struct {
	path   *strings.Builder
	time   timeAxis
	values valueAxis
	points []point
}

func (p pen) steps() {
	for i, at := range p.points {
		if i == 0 {
			fmt.Fprintf(p.path, "M%s %s", p.time.x(at.from), p.values.y(at.value))
		}
		fmt.Fprintf(p.path, "V%sH%s", p.values.y(at.value), p.time.x(at.to))
	}
}

// area is a shape for each run of steps above zero, so that an idle direction hides nothing.
func (p pen) area() {
	for i, at := range p.points {
		if at.value == 0 {
			continue
		}
		if i == 0 || p.points[i-1].value == 0 {
			fmt.Fprintf(p.path, "M%s %s", p.time.x(at.from), p.values.y(0))
		}
		fmt.Fprintf(p.path, "V%sH%s", p.values.y(at.value), p.time.x(at.to))
		if i == len(p.points)-1 || p.points[i+1].value == 0 {
			fmt.Fprintf(p.path, "V%s", p.values.y(0))
		}
	}
}

func (p pen) dots() {
	for _, at := range p.points {
		fmt.Fprintf(p.path, "M%s %sh0", p.time.x(at.from+(at.to-at.from)/2), p.values.y(at.value))
	}
}
