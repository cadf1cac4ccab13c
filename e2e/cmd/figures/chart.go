package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

const (
	chartWidth = 760.0
	plotTop    = 72.0
	plotRight  = chartWidth - 50

	ourColour   = "#0b6bcb"
	mixedColour = "#7db8f0"
	pionColour  = "#e07b28"
	limitColour = "#9aa3ad"
)

// series is one value for each of a chart's labels.
type series struct {
	name, colour string
	values       []float64
}

type chart struct {
	title  string
	labels []string
	series []series
}

// versus returns a chart of ours, pion and the limit.
func versus(title, limit string) *chart {
	return &chart{title: title, series: []series{
		{name: "ours", colour: ourColour}, {name: "pion/sctp", colour: pionColour}, {name: limit, colour: limitColour},
	}}
}

// withPionReceiving inserts, second, a series for our sender with pion's receiver.
func (c *chart) withPionReceiving() *chart {
	c.series = slices.Insert(c.series, 1, series{name: "ours to pion/sctp", colour: mixedColour})
	return c
}

// add takes a value for each series.
func (c *chart) add(label string, values ...float64) {
	c.labels = append(c.labels, label)
	for i, value := range values {
		c.series[i].values = append(c.series[i].values, value)
	}
}

// ticks returns round values from zero to beyond the largest in the chart.
func (c *chart) ticks() []float64 {
	largest := 1e-9
	for _, s := range c.series {
		largest = max(largest, slices.Max(s.values))
	}
	step := math.Pow(10, math.Floor(math.Log10(largest/6)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor*6 >= largest {
			step *= factor
			break
		}
	}
	ticks := []float64{0}
	for ticks[len(ticks)-1] < largest {
		ticks = append(ticks, float64(len(ticks))*step)
	}
	return ticks
}

// bars draws a group of horizontal bars for each label.
func (c *chart) bars() string {
	const left, thickness, gap = 240.0, 14.0, 14.0
	group := thickness*float64(len(c.series)) + gap
	bottom := plotTop + group*float64(len(c.labels))
	ticks := c.ticks()
	scale := (plotRight - left) / ticks[len(ticks)-1]

	d := c.start(bottom + 32)
	for _, tick := range ticks {
		d.grid(left+tick*scale, plotTop, left+tick*scale, bottom)
		d.text(left+tick*scale, bottom+16, "middle", fmt.Sprintf("%.6g", tick))
	}
	for i, label := range c.labels {
		top := plotTop + group*float64(i) + gap/2
		d.text(left-10, top+(group-gap)/2+4, "end", label)
		for j, s := range c.series {
			y := top + thickness*float64(j)
			d.box(left, y, s.values[i]*scale, thickness-2, s.colour)
			d.text(left+s.values[i]*scale+5, y+10, "start", number(s.values[i]))
		}
	}
	return d.finish()
}

// lines draws each series across the labels, which are evenly spaced.
func (c *chart) lines(axis string) string {
	const left, bottom = 60.0, 290.0
	ticks := c.ticks()
	scale := (bottom - plotTop) / ticks[len(ticks)-1]
	x := func(i int) float64 { return left + (plotRight-left)*float64(i)/float64(len(c.labels)-1) }

	d := c.start(bottom + 52)
	for _, tick := range ticks {
		d.grid(left, bottom-tick*scale, plotRight, bottom-tick*scale)
		d.text(left-10, bottom-tick*scale+4, "end", fmt.Sprintf("%.6g", tick))
	}
	for i, label := range c.labels {
		d.text(x(i), bottom+18, "middle", label)
	}
	d.text((left+plotRight)/2, bottom+40, "middle", axis)
	for _, s := range slices.Backward(c.series) {
		var points []string
		for i, value := range s.values {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(i), bottom-value*scale))
			d.box(x(i)-3, bottom-value*scale-3, 6, 6, s.colour)
		}
		fmt.Fprintf(d, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", strings.Join(points, " "), s.colour)
	}
	return d.finish()
}

type drawing struct{ strings.Builder }

// start draws the title and the legend, on white so that they show on a dark page too.
func (c *chart) start(height float64) *drawing {
	d := &drawing{}
	fmt.Fprintf(d, `<svg xmlns="http://www.w3.org/2000/svg" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g" `+
		`font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#24292f">`+"\n", chartWidth, height)
	d.box(0, 0, chartWidth, height, "#fff")
	fmt.Fprintf(d, `<text x="16" y="26" font-size="15" font-weight="bold">%s</text>`+"\n", html.EscapeString(c.title))
	x := 16.0
	for _, s := range c.series {
		const letterWidth = 6.5
		d.box(x, 41, 12, 12, s.colour)
		d.text(x+17, 51, "start", s.name)
		x += 40 + letterWidth*float64(len(s.name))
	}
	return d
}

func (d *drawing) box(x, y, width, height float64, colour string) {
	fmt.Fprintf(d, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, width, height, colour)
}

func (d *drawing) grid(x1, y1, x2, y2 float64) {
	fmt.Fprintf(d, `<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="#e4e7eb"/>`+"\n", x1, y1, x2, y2)
}

func (d *drawing) text(x, y float64, anchor, text string) {
	fmt.Fprintf(d, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(text))
}

func (d *drawing) finish() string { return d.String() + "</svg>\n" }
