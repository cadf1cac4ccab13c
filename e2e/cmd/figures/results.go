package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var errNotMeasured = errors.New("not measured")

// resultLine is a benchmark's name without its count of processors, its iterations, and its metrics.
var resultLine = regexp.MustCompile(`^Benchmark(\S+?)(?:-\d+)?\s+\d+\s+(.*)`)

type key struct{ benchmark, unit string }

// results holds the output of go test -bench.
type results struct {
	cpu     string
	values  map[key][]float64
	missing error // what was asked for and not there
}

func parse(output string) *results {
	r := &results{cpu: "an unnamed processor", values: map[key][]float64{}}
	for line := range strings.Lines(output) {
		if cpu, ok := strings.CutPrefix(line, "cpu:"); ok {
			r.cpu = strings.TrimSpace(cpu)
		}
		match := resultLine.FindStringSubmatch(line)
		if match == nil {
			continue
		}
		for fields := strings.Fields(match[2]); len(fields) >= 2; fields = fields[2:] {
			if value, err := strconv.ParseFloat(fields[0], 64); err == nil {
				k := key{match[1], fields[1]}
				r.values[k] = append(r.values[k], value)
			}
		}
	}
	return r
}

// get returns the median of a metric's runs. The parts of the name are joined by slashes.
func (r *results) get(unit string, name ...string) float64 {
	k := key{strings.Join(name, "/"), unit}
	values := slices.Sorted(slices.Values(r.values[k]))
	if len(values) == 0 {
		r.missing = errors.Join(r.missing, fmt.Errorf("%w: %s of %s", errNotMeasured, unit, k.benchmark))
		return 0
	}
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}
