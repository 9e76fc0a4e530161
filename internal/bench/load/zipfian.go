package load

import (
	"math"
	"math/rand/v2"
)

// skew is YCSB's exponent. The standard library's Zipf needs one above 1.
const skew = 0.99

// zipfian draws rank k of 1..n with probability proportional to k^-skew, by
// Hörmann and Derflinger's rejection-inversion: exact, and with no table.
type zipfian struct{ n, low, high, sure float64 }

// area is an antiderivative of x^-skew.
func area(x float64) float64        { return math.Expm1((1-skew)*math.Log(x)) / (1 - skew) }
func areaInverse(a float64) float64 { return math.Exp(math.Log1p((1-skew)*a) / (1 - skew)) }

func newZipfian(n int) zipfian {
	return zipfian{
		n: float64(n), low: area(1.5) - 1, high: area(float64(n) + 0.5),
		sure: 2 - areaInverse(area(2.5)-math.Pow(2, -skew)),
	}
}

func (z zipfian) rank(random *rand.Rand) uint64 {
	for {
		a := z.low + random.Float64()*(z.high-z.low)
		x := areaInverse(a)
		k := min(max(math.Round(x), 1), z.n)
		if k-x <= z.sure || a >= area(k+0.5)-math.Pow(k, -skew) {
			return uint64(k)
		}
	}
}

// scatter spreads the hot ranks over the keys. The factor is a prime above
// maxKeys, so no two ranks share a key.
func scatter(rank, keys uint64) uint64 { return rank * 2654435761 % keys }
