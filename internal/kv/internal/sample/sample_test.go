package sample

import (
	"math/rand/v2"
	"testing"
)

func TestEveryOrderedChoiceIsAsLikely(t *testing.T) {
	const choices, each = 5 * 4 * 3, 1000
	random, counts := rand.New(rand.NewPCG(1, 2)), map[[3]int]int{}
	for range choices * each {
		counts[[3]int(distinct(random, 5, 3))]++
	}
	if len(counts) != choices {
		t.Errorf("%d different choices, want %d", len(counts), choices)
	}
	for ranks, n := range counts {
		if n < each*85/100 || n > each*115/100 {
			t.Errorf("%v came %d times, want about %d", ranks, n, each)
		}
	}
}
