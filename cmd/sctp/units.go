package main

import (
	"fmt"
	"time"
)

func formatBytes(n int64) string {
	switch size := float64(n); {
	case size >= 1e9:
		return fmt.Sprintf("%.2f GB", size/1e9)
	case size >= 1e6:
		return fmt.Sprintf("%.1f MB", size/1e6)
	case size >= 1e3:
		return fmt.Sprintf("%.1f kB", size/1e3)
	default:
		return fmt.Sprintf("%d B", n)
	}
}

func formatRate(n int64, elapsed time.Duration) string {
	return formatBytes(int64(perSecond(n, elapsed))) + "/s"
}

// perSecond allows for a clock too coarse to have moved.
func perSecond(n int64, elapsed time.Duration) float64 {
	return float64(n) / max(elapsed, time.Microsecond).Seconds()
}

func formatDuration(d time.Duration) string {
	if d >= time.Second {
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
	return fmt.Sprintf("%.2f ms", d.Seconds()*1000)
}
