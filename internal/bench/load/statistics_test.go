package load

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestQuantilesAgreeWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var h, other histogram
	if got := h.quantile(0.5); got != 0 {
		t.Errorf("the median of nothing is %v", got)
	}
	values := []time.Duration{0, math.MaxInt64}
	for range 10_000 {
		values = append(values, time.Duration(random.Int64()>>random.IntN(63)))
	}
	for i, v := range values {
		[]*histogram{&h, &other}[i%2].record(v)
	}
	h.add(&other)
	slices.Sort(values)
	for permille := 1; permille <= 1000; permille++ {
		q := float64(permille) / 1000
		want := values[int(math.Ceil(q*float64(len(values))))-1]
		if got := h.quantile(q); got < want || got-want > want/256 {
			t.Errorf("quantile %v is %d, want %d", q, got, want)
		}
	}
}

func TestZipfianFollowsItsLaw(t *testing.T) {
	const draws = 200_000
	random := rand.New(rand.NewPCG(3, 4))
	for _, n := range []int{1, 2, 10, 1000} {
		z, counts := newZipfian(n), make([]float64, n)
		for range draws {
			counts[z.rank(random)-1]++
		}
		var sum, chiSquare float64
		for k := range n {
			sum += math.Pow(float64(k+1), -0.99)
		}
		for k, got := range counts {
			want := draws * math.Pow(float64(k+1), -0.99) / sum
			chiSquare += (got - want) * (got - want) / want
		}
		if limit := float64(n) + 4*math.Sqrt(2*float64(n)); chiSquare > limit {
			t.Errorf("%d keys: chi-square is %.1f, over %.1f", n, chiSquare, limit)
		}
	}
}

func TestScatterReachesEveryKey(t *testing.T) {
	seen := make([]bool, 1000)
	for rank := range uint64(len(seen)) {
		seen[scatter(rank+1, uint64(len(seen)))] = true
	}
	if i := slices.Index(seen, false); i >= 0 {
		t.Errorf("no rank maps to key %d", i)
	}
}
