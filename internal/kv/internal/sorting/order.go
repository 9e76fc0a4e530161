package sorting

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// item is an element and what it is ordered by: first its score, then its text.
type item struct {
	score float64
	text  []byte
	index int
}

// order sorts the elements, keeping equals as they came. If ok is false it has
// replied with the error.
func order(c *handler.Context, elements [][]byte, o *options) (sorted [][]byte, ok bool) {
	items := make([]item, len(elements))
	for i, element := range elements {
		switch weight := o.by.lookUp(c, element); {
		case !o.alpha:
			score, ok := parseScore(weight.bytes)
			if !ok {
				c.Error("ERR One or more scores can't be converted into double")
				return nil, false
			}
			items[i] = item{score, element, i}
		case weight.found:
			items[i] = item{1, weight.bytes, i}
		default: // a missing weight comes before even an empty one
			items[i] = item{0, nil, i}
		}
	}
	slices.SortFunc(items, func(a, b item) int {
		sign := cmp.Compare(a.score, b.score)
		if sign == 0 {
			sign = bytes.Compare(a.text, b.text)
		}
		if o.descending {
			sign = -sign
		}
		return cmp.Or(sign, a.index-b.index)
	})
	sorted = make([][]byte, len(items))
	for i, it := range items {
		sorted[i] = elements[it.index]
	}
	return sorted, true
}

// parseScore reads a weight as C's strtod does for Redis: it ends at a zero
// byte, may be empty or start with spaces, and may not be subnormal.
func parseScore(text []byte) (score float64, ok bool) {
	if text = beforeZero(text); len(text) == 0 {
		return 0, true
	}
	score, ok = zset.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r"))
	return score, ok && (score == 0 || math.Abs(score) >= 0x1p-1022)
}
