// Package exact computes powers and logarithms that are rounded correctly in
// all but rare cases, as the C library's are. Go's may be a few units off in
// the last place, which turns floor(log10(1000)) into 2.
package exact

import (
	"math"

	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// wide is the unevaluated sum of two floats: about 106 bits of precision.
type wide struct{ hi, lo float64 }

func ln2() wide { return wide{0.6931471805599453, 2.3190468138462996e-17} }

func sum(a, b float64) wide {
	s := a + b
	t := s - a
	return wide{s, (a - (s - t)) + (b - t)}
}

func (a wide) add(b wide) wide {
	s := sum(a.hi, b.hi)
	return sum(s.hi, s.lo+a.lo+b.lo)
}

func (a wide) mul(b wide) wide {
	p := float64(a.hi * b.hi)
	return sum(p, math.FMA(a.hi, b.lo, math.FMA(a.lo, b.hi, math.FMA(a.hi, b.hi, -p))))
}

func (a wide) div(b wide) wide {
	q := a.hi / b.hi
	return sum(q, a.add(b.mul(wide{hi: -q})).hi/b.hi)
}

// log sums the series of 2 atanh((m-1)/(m+1)) for a mantissa m near 1.
func log(x float64) wide {
	m, e := math.Frexp(x)
	if m < math.Sqrt2/2 {
		m, e = m*2, e-1
	}
	z := sum(m, -1).div(sum(m, 1))
	square, total := z.mul(z), z
	for k := 3.0; k < 36; k += 2 {
		z = z.mul(square)
		total = total.add(z.div(wide{hi: k}))
	}
	return total.add(total).add(ln2().mul(wide{hi: float64(e)}))
}

func exp(x wide) float64 {
	k := math.Round(x.hi / math.Ln2)
	r := x.add(ln2().mul(wide{hi: -k}))
	total := wide{hi: 1}
	for n := 20.0; n > 0; n-- {
		total = total.mul(r).div(wide{hi: n}).add(wide{hi: 1})
	}
	return math.Ldexp(total.hi, int(k))
}

// Invalid returns the NaN that an invalid operation gives on x86-64.
func Invalid() float64 { return math.Copysign(numeral.NaN(), -1) }

// Exp returns e to the power x.
func Exp(x float64) float64 {
	if math.Abs(x) < 750 {
		return exp(wide{hi: x})
	}
	return math.Exp(x)
}

// Log returns the natural logarithm of x.
func Log(x float64) float64 {
	switch {
	case x < 0:
		return Invalid()
	case x > 0 && x <= math.MaxFloat64:
		return log(x).hi
	}
	return math.Log(x)
}

// Log10 returns the decimal logarithm of x.
func Log10(x float64) float64 {
	if x > 0 && x <= math.MaxFloat64 {
		return log(x).div(wide{2.302585092994046, -2.1707562233822494e-16}).hi
	}
	return math.Log(x)
}

// Pow returns x to the power y.
func Pow(x, y float64) float64 {
	rough, whole := math.Pow(x, y), y == math.Trunc(y)
	switch {
	case rough == 1 && (y == 0 || x == 1):
		return 1
	case math.IsNaN(x):
		if whole && math.Abs(math.Mod(y, 2)) == 1 {
			return math.Abs(x)
		}
		return x
	case math.IsNaN(y):
		return y
	case math.IsNaN(rough):
		return Invalid()
	case rough == 0 || math.IsInf(rough, 0) || x == -1 || y == 2 || whole && x == 2:
		return rough
	case whole && y > 0 && y <= 64 && x == math.Trunc(x):
		// Whole powers of whole numbers are common, and quicker this way.
		product := wide{hi: x}
		for ; y > 1; y-- {
			product = product.mul(wide{hi: x})
		}
		return product.hi
	}
	return math.Copysign(exp(log(math.Abs(x)).mul(wide{hi: y})), rough)
}
