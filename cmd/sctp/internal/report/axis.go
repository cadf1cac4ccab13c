package report

import (
	"fmt"
	"math"
	"time"
)

// Every drawing is 1000 units wide, and has time between these two.
const (
	plotLeft  = 130.0
	plotRight = 985.0
)

// coordinate prints short, as a page has thousands.
type coordinate float64

func (c coordinate) String() string { return fmt.Sprintf("%.1f", float64(c)) }

type tick struct {
	At    coordinate
	Label string
}

// timeAxis is shared by an association's drawings, so that they line up.
type timeAxis struct {
	start, stop time.Duration
	Ticks       []tick
	Problems    []coordinate
}

func (s section) timeAxis() timeAxis {
	axis := timeAxis{start: s.Start, stop: s.Series.Origin + time.Duration(len(s.Series.Buckets))*s.Series.Step}
	step := roundStep((axis.stop - axis.start).Seconds() / 10)
	decimals := max(0, int(math.Ceil(-math.Log10(step)-1e-9)))
	for i := range 12 {
		seconds := (math.Ceil(axis.start.Seconds()/step) + float64(i)) * step
		if seconds <= axis.stop.Seconds() {
			axis.Ticks = append(axis.Ticks, tick{axis.x(time.Duration(seconds * 1e9)), fmt.Sprintf("%.*f s", decimals, seconds)})
		}
	}
	for _, f := range s.Findings {
		if f.Problem {
			axis.Problems = append(axis.Problems, axis.x(f.At))
		}
	}
	return axis
}

func (a timeAxis) x(t time.Duration) coordinate {
	share := float64(t-a.start) / float64(a.stop-a.start)
	return coordinate(plotLeft + min(max(share, 0), 1)*(plotRight-plotLeft))
}

// roundStep returns the least of 1, 2 or 5 times a power of ten that is at least atLeast.
func roundStep(atLeast float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(atLeast)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= atLeast {
			return factor * power
		}
	}
	return 10 * power
}

const (
	plotTop    = 8.0
	plotBottom = 108.0
)

// valueAxis runs from zero to top.
type valueAxis struct {
	top float64
	// knee, if not zero, is the value above which the axis is logarithmic.
	knee  float64
	Ticks []tick
}

func linearAxis(highest float64, label func(float64) string) valueAxis {
	step := max(roundStep(max(highest, 1)/4), 1)
	axis := valueAxis{top: math.Ceil(max(highest, 1)/step) * step}
	axis.Ticks = []tick{{axis.y(0), "0"}}
	for value := step; value <= axis.top; value += step {
		axis.Ticks = append(axis.Ticks, tick{axis.y(value), label(value)})
	}
	return axis
}

func logAxis(highest float64, label func(float64) string) valueAxis {
	top := math.Pow(10, math.Ceil(math.Log10(highest)))
	axis := valueAxis{top: top, knee: max(top/1e4, 1)}
	axis.Ticks = []tick{{axis.y(0), "0"}}
	for value := axis.knee; value <= top; value *= 10 {
		axis.Ticks = append(axis.Ticks, tick{axis.y(value), label(value)})
	}
	return axis
}

func (a valueAxis) y(value float64) coordinate {
	return coordinate(plotBottom - a.stretch(value)/a.stretch(a.top)*(plotBottom-plotTop))
}

func (a valueAxis) stretch(value float64) float64 {
	switch {
	case a.knee == 0:
		return value
	case value < a.knee:
		return value / a.knee
	default:
		return 1 + math.Log10(value/a.knee)
	}
}
