// Package sample makes the random picks of HRANDFIELD, SRANDMEMBER and
// ZRANDMEMBER. It picks ranks, so the outcome depends on a value's content and
// not on its layout.
package sample

import (
	"math"
	"math/rand/v2"

	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// ErrRange is the reply to a count that asks for too much.
const ErrRange = "ERR value is out of range"

// maxRepeats bounds a negative count, which the size of the value does not.
const maxRepeats = 1 << 20

// ParseCount reads a count. If ok is false it has replied with the error.
func ParseCount(c *handler.Context, arg []byte) (count int64, ok bool) {
	if count, ok = c.ParseInt(arg); count == math.MinInt64 {
		c.Error(ErrRange + ", value must between -9223372036854775807 and 9223372036854775807")
		return 0, false
	}
	return count, ok
}

// Ranks picks among n elements: up to count different ones or, if count is
// negative, exactly -count that may repeat. Size gives the bytes that an element
// adds to the reply. If ok is false it has replied with the error.
func Ranks(c *handler.Context, n int, count int64, size func(rank int) int) (ranks []int, ok bool) {
	switch {
	case n == 0:
		return nil, true
	case count >= 0:
		return distinct(c.Rand(), n, int(min(count, int64(n)))), true
	case count < -maxRepeats:
		c.Error(ErrRange)
		return nil, false
	}
	ranks = make([]int, -count)
	total := 0
	for i := range ranks {
		if total > handler.MaxString {
			c.Error(ErrRange)
			return nil, false
		}
		ranks[i] = c.Rand().IntN(n)
		total += size(ranks[i])
	}
	return ranks, true
}

// distinct picks k of n ranks. If that is all of them, they come in order.
func distinct(random *rand.Rand, n, k int) []int {
	ranks := make([]int, k)
	if k == n {
		for i := range ranks {
			ranks[i] = i
		}
		return ranks
	}
	// The first k steps of a shuffle, keeping only the places that were swapped.
	swapped := make(map[int]int, k)
	at := func(i int) int {
		if rank, ok := swapped[i]; ok {
			return rank
		}
		return i
	}
	for i := range ranks {
		j := i + random.IntN(n-i)
		ranks[i], swapped[j] = at(j), at(i)
	}
	return ranks
}
