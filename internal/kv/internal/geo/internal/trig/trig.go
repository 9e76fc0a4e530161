// Package trig has a sine, a cosine and an arcsine that give the same bits on
// every processor.
//
// Those of package math do not: the compiler fuses their multiplications and
// additions on arm64. Here each product is rounded by a conversion or fused on
// purpose. The series are summed at twice the precision, so a result is nearly
// always the closest float64, which is also what Redis gets from its C library.
package trig

import "math"

// wide is the number hi + lo, where lo is at most half a unit in hi's last place.
type wide struct{ hi, lo float64 }

// Half of pi in two parts.
const (
	halfPiHi = 0x1.921fb54442d18p0
	halfPiLo = math.Pi/2 - halfPiHi
)

// negligible is the share of a sum below which a series stops.
const negligible = 0x1p-70

// normal adds two numbers, of which the first is the larger.
func normal(hi, lo float64) wide {
	sum := hi + lo
	return wide{sum, lo - (sum - hi)}
}

func (a wide) add(b wide) wide {
	sum := a.hi + b.hi
	fromB := sum - a.hi
	lost := (a.hi - (sum - fromB)) + (b.hi - fromB)
	return normal(sum, lost+a.lo+b.lo)
}

func (a wide) mul(b wide) wide {
	product := float64(a.hi * b.hi)
	lost := math.FMA(a.hi, b.hi, -product)
	return normal(product, math.FMA(a.hi, b.lo, math.FMA(a.lo, b.hi, lost)))
}

func ratio(a, b int) wide {
	x, y := float64(a), float64(b)
	q := x / y
	return wide{q, math.FMA(-q, y, x) / y}
}

// series sums first and each further term, which is the one before it times x²
// times factor(n). The power of x in the one before is n.
func series(first, x wide, n int, factor func(n int) wide) wide {
	square, sum := x.mul(x), first
	for term := first; math.Abs(term.hi) > float64(math.Abs(sum.hi)*negligible); n += 2 {
		term = term.mul(square.mul(factor(n)))
		sum = sum.add(term)
	}
	return sum
}

// Sin returns the sine of x radians.
func Sin(x float64) float64 { return sine(x, 0) }

// Cos returns the cosine of x radians.
func Cos(x float64) float64 { return sine(x, 1) }

// sine returns the sine of x plus some quarter turns.
func sine(x float64, quarters int) float64 {
	if math.Abs(x) > 1<<20 {
		x = math.Mod(x, 2*math.Pi) // loses accuracy, at angles that no map has
	}
	if math.IsNaN(x) {
		return x
	}
	rest := wide{hi: x}
	if k := math.Round(x / halfPiHi); k != 0 {
		rest = rest.add(wide{halfPiHi, halfPiLo}.mul(wide{hi: -k}))
		quarters += int(k)
	}
	first, power := rest, 1
	if quarters&1 != 0 {
		first, power = wide{hi: 1}, 0
	}
	y := series(first, rest, power, func(n int) wide { return ratio(-1, (n+1)*(n+2)) }).hi
	if quarters&2 != 0 {
		return -y
	}
	return y
}

// Asin returns the arcsine of an x that is not negative. One that rounding has
// taken past 1 counts as 1.
func Asin(x float64) float64 {
	if x >= 1 {
		return halfPiHi
	}
	if x <= 0.5 {
		return arcsine(wide{hi: x}).hi
	}
	// The series is slow near 1, so use asin x = pi/2 - 2 asin sqrt((1-x)/2).
	half := float64((1 - x) / 2)
	root := math.Sqrt(half)
	y := arcsine(wide{root, math.FMA(-root, root, half) / (root + root)})
	return wide{halfPiHi, halfPiLo}.add(y.mul(wide{hi: -2})).hi
}

func arcsine(x wide) wide {
	return series(x, x, 1, func(n int) wide { return ratio(n*n, (n+1)*(n+2)) })
}
