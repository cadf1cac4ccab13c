package analysis

import (
	"math"
	"time"
)

const (
	maxBuckets = 256
	firstStep  = 50 * time.Microsecond
)

// Series is an association's history in at most maxBuckets equal steps, which
// double as the trace grows.
type Series struct {
	Origin, Step time.Duration
	Buckets      [][2]Bucket // by the side that sends the data
}

// Bucket is one step of one direction.
type Bucket struct {
	Bytes          int64  // of new data
	Flight, Window Gauge  // the window is the receiver's
	Resent         uint32 // chunks that were sent again or came late
	RTTCount       uint32
	rttSum         float64
}

// Gauge is the range of a level during one step.
type Gauge struct {
	Min, Max, Last uint32
	Known          bool
}

func (g *Gauge) set(level uint32) { g.merge(Gauge{Min: level, Max: level, Last: level, Known: true}) }

func (g *Gauge) merge(later Gauge) {
	switch {
	case !g.Known:
		*g = later
	case later.Known:
		g.Min, g.Max, g.Last = min(g.Min, later.Min), max(g.Max, later.Max), later.Last
	}
}

func (b *Bucket) addRTT(rtt time.Duration) {
	b.rttSum += float64(rtt)
	b.RTTCount++
}

// MeanRTT is zero for a step without samples.
func (b *Bucket) MeanRTT() time.Duration {
	return time.Duration(b.rttSum / float64(max(b.RTTCount, 1)))
}

func (b *Bucket) merge(later Bucket) {
	b.Bytes += later.Bytes
	b.Resent += later.Resent
	b.Flight.merge(later.Flight)
	b.Window.merge(later.Window)
	b.rttSum += later.rttSum
	b.RTTCount += later.RTTCount
}

func (s *Series) at(now time.Duration, side Side) *Bucket {
	for (now-s.Origin)/s.Step >= maxBuckets {
		s.halve()
	}
	index := int((now - s.Origin) / s.Step)
	for len(s.Buckets) <= index {
		var fresh [2]Bucket
		if len(s.Buckets) > 0 { // levels hold until they change
			for side, last := range &s.Buckets[len(s.Buckets)-1] {
				fresh[side].Flight, fresh[side].Window = last.Flight.held(), last.Window.held()
			}
		}
		s.Buckets = append(s.Buckets, fresh)
	}
	return &s.Buckets[index][side]
}

func (g *Gauge) held() Gauge { return Gauge{Min: g.Last, Max: g.Last, Last: g.Last, Known: g.Known} }

func (s *Series) halve() {
	for i, pair := range s.Buckets {
		if i%2 == 0 {
			s.Buckets[i/2] = pair
			continue
		}
		for side := range pair {
			s.Buckets[i/2][side].merge(pair[side])
		}
	}
	s.Buckets, s.Step = s.Buckets[:(len(s.Buckets)+1)/2], 2*s.Step
}

// binsPerOctave makes a median true to about 2 %.
const binsPerOctave = 16

// Samples sums up round-trip times.
type Samples struct {
	Count    int
	Min, Max time.Duration
	bins     [40 * binsPerOctave]uint32 // by the logarithm of nanoseconds, up to 18 minutes
}

func (s *Samples) add(rtt time.Duration) {
	if s.Count == 0 {
		s.Min = rtt
	}
	s.Count++
	s.Min, s.Max = min(s.Min, rtt), max(s.Max, rtt)
	s.bins[min(int(math.Log2(float64(rtt+1))*binsPerOctave), len(s.bins)-1)]++
}

// Median returns the middle sample, or zero if there is none.
func (s *Samples) Median() time.Duration {
	below := 0
	for bin, n := range &s.bins {
		if below += int(n); n > 0 && 2*below >= s.Count {
			low, high := math.Exp2(float64(bin)/binsPerOctave), math.Exp2(float64(bin+1)/binsPerOctave)
			if float64(s.Min+1) >= low {
				return s.Min
			}
			return min(time.Duration((low+high)/2), s.Max)
		}
	}
	return 0
}
