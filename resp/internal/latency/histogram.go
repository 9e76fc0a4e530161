// Package latency keeps durations: all of them in a histogram, and the worst of
// each second in a history.
package latency

import (
	"math"
	"math/bits"
	"time"
)

const (
	// Each doubling has 8 buckets. With this unit, every power of two of
	// microseconds is a bucket's bound.
	unit    = 125 * time.Nanosecond
	subBits = 3
	buckets = 256 // the last takes all from half an hour on
)

// Histogram counts durations to within an eighth. The zero value is empty.
type Histogram struct {
	Count  uint64
	Sum    time.Duration
	counts [buckets]uint64
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	units := uint64(max(d-1, 0) / unit)
	shift := max(bits.Len64(units)-subBits-1, 0)
	h.counts[min(shift<<subBits+int(units>>shift), buckets-1)]++
	h.Count++
	h.Sum += d
}

// bound is the longest duration in a bucket.
func bound(bucket int) time.Duration {
	shift := max(bucket>>subBits-1, 0)
	return time.Duration(bucket-shift<<subBits+1) << shift * unit
}

// AtMost counts the durations up to limit. It is exact for a power of two of microseconds.
func (h *Histogram) AtMost(limit time.Duration) (n uint64) {
	for i := 0; i < buckets && bound(i) <= limit; i++ {
		n += h.counts[i]
	}
	return n
}

// Percentile returns the bound of the bucket that holds percentile p, from 0 to 100.
func (h *Histogram) Percentile(p float64) time.Duration {
	rank := max(uint64(math.Ceil(p*float64(h.Count)/100)), 1)
	var seen uint64
	for i, n := range h.counts {
		if seen += n; seen >= rank {
			return bound(i)
		}
	}
	return 0
}
