package analysis

import (
	"fmt"
	"strconv"
	"time"
)

// How many bytes of a label and of a reason are shown.
const (
	maxLabel  = 63
	maxReason = 200
)

// quote makes text from a packet safe to print: control characters, marks that
// turn the writing direction, and bytes that are not UTF-8 become escapes.
func quote(text []byte, limit int) string {
	if len(text) > limit {
		return strconv.Quote(string(text[:limit])) + "…"
	}
	return strconv.Quote(string(text))
}

// Count returns a number with its noun: "1 packet", "12,000 packets".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Number returns n, which is not negative, with its thousands marked.
func Number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", Number(n/1000), n%1000)
}

func times(n int) string {
	if n == 1 {
		return "once"
	}
	return Count(n, "time")
}

// Size returns a number of bytes to three figures, in decimal units.
func Size(bytes int64) string { return scaled(float64(bytes), "B", "kB", "MB", "GB", "TB") }

// Span returns a length of time to three figures.
func Span(d time.Duration) string {
	switch {
	case d == 0:
		return "0 ms"
	case d >= 1000*time.Second:
		return d.Round(time.Second).String()
	default:
		return scaled(float64(d), "ns", "µs", "ms", "s")
	}
}

// Percent returns a share to three figures.
func Percent(share float64) string { return figures(100*share) + " %" }

func scaled(value float64, units ...string) string {
	for value >= 999.5 && len(units) > 1 {
		value, units = value/1000, units[1:]
	}
	return figures(value) + " " + units[0]
}

func figures(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
