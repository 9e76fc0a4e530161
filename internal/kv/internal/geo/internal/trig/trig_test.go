package trig

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

// exactSine sums the series of the sine (power 1) or the cosine (power 0) in 200 bits.
func exactSine(x *big.Float, power int) *big.Float {
	term := big.NewFloat(1).SetPrec(200)
	if power == 1 {
		term.Set(x)
	}
	sum := new(big.Float).Set(term)
	for n := power; n < 70; n += 2 {
		term.Mul(term, x).Mul(term, x).Quo(term, big.NewFloat(float64(-(n+1)*(n+2))))
		sum.Add(sum, term)
	}
	return sum
}

func TestResultsAreTheClosestFloat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		fraction := math.Ldexp(random.Float64(), -random.IntN(2)*random.IntN(30))
		x := (fraction - float64(random.IntN(2))) * math.Pi
		for power, got := range []float64{Cos(x), Sin(x)} {
			if want, _ := exactSine(big.NewFloat(x), power).Float64(); got != want {
				t.Fatalf("series %d at %v: got %v, want %v", power, x, got, want)
			}
		}
		// The true arcsine must lie between the midpoints on either side of y.
		y := Asin(fraction)
		for side, towards := range map[int]float64{-1: 0, 1: 2} {
			mid := big.NewFloat(y).SetPrec(200)
			mid.Add(mid, big.NewFloat(math.Nextafter(y, towards))).SetMantExp(mid, -1)
			if exactSine(mid, 1).Cmp(big.NewFloat(fraction)) != side {
				t.Fatalf("Asin(%v) = %v", fraction, y)
			}
		}
	}
}

func TestEdges(t *testing.T) {
	if Sin(0) != 0 || Cos(0) != 1 || Asin(0) != 0 || Asin(1.0000001) != math.Pi/2 || Cos(math.Pi/2) != 6.123233995736766e-17 {
		t.Error("a known value is wrong")
	}
	if !math.IsNaN(Cos(math.Inf(1))) || !(math.Abs(Cos(1e300)) <= 1) {
		t.Error("a huge angle is mishandled")
	}
}
