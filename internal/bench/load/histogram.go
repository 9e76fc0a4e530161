package load

import (
	"math"
	"math/bits"
	"time"
)

// precision splits each power of two into 2^precision buckets, so a quantile
// is at most 1/256 too high.
const precision = 8

type histogram struct {
	buckets [(64 - precision) << precision]uint64
	count   uint64
	max     time.Duration
}

func (h *histogram) record(d time.Duration) {
	v := uint64(max(d, 0))
	shift := max(bits.Len64(v)-precision-1, 0)
	h.buckets[shift<<precision+int(v>>shift)]++
	h.count++
	h.max = max(h.max, d)
}

// quantile returns the upper edge of the bucket that holds the nearest rank.
func (h *histogram) quantile(q float64) time.Duration {
	rank := max(uint64(math.Ceil(q*float64(h.count))), 1)
	var seen uint64
	for i := range h.buckets {
		if seen += h.buckets[i]; seen >= rank {
			shift := max(i>>precision-1, 0)
			return min(time.Duration(uint64(i-shift<<precision+1)<<shift-1), h.max)
		}
	}
	return 0
}

func (h *histogram) add(other *histogram) {
	for i := range other.buckets {
		h.buckets[i] += other.buckets[i]
	}
	h.count += other.count
	h.max = max(h.max, other.max)
}
