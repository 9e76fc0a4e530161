package stdlib

import (
	"math"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/exact"
)

func mathLibrary(s *lua.State, random *generator) *lua.Table {
	const radiansPerDegree = float64(math.Pi) / 180
	t := s.NewLibrary([]lua.Export{
		{Name: "abs", Func: cheap(math.Abs)}, {Name: "acos", Func: unary(math.Acos)}, {Name: "asin", Func: unary(math.Asin)},
		{Name: "atan2", Func: binary(math.Atan2)}, {Name: "atan", Func: unary(math.Atan)}, {Name: "ceil", Func: cheap(math.Ceil)},
		{Name: "cosh", Func: unary(math.Cosh)}, {Name: "cos", Func: unary(signedNaN(math.Cos))},
		{Name: "deg", Func: cheap(func(x float64) float64 { return x / radiansPerDegree })},
		{Name: "exp", Func: unary(exact.Exp)}, {Name: "floor", Func: cheap(math.Floor)}, {Name: "fmod", Func: binary(fmod)},
		{Name: "frexp", Func: frexp},
		{Name: "ldexp", Func: ldexp}, {Name: "log10", Func: unary(exact.Log10)}, {Name: "log", Func: unary(exact.Log)},
		{Name: "max", Func: extreme(1)}, {Name: "min", Func: extreme(-1)}, {Name: "modf", Func: modf},
		{Name: "pow", Func: binary(exact.Pow)},
		{Name: "rad", Func: cheap(func(x float64) float64 { return x * radiansPerDegree })},
		{Name: "random", Func: random.draw}, {Name: "randomseed", Func: random.seed},
		{Name: "sinh", Func: unary(math.Sinh)}, {Name: "sin", Func: unary(signedNaN(math.Sin))}, {Name: "sqrt", Func: unary(signedNaN(math.Sqrt))},
		{Name: "tanh", Func: unary(math.Tanh)}, {Name: "tan", Func: unary(signedNaN(math.Tan))},
	})
	t.SetField("pi", lua.Number(math.Pi))
	t.SetField("huge", lua.Number(math.Inf(1)))
	t.SetField("mod", t.Field("fmod"))
	return t
}

func cheap(f func(float64) float64) lua.Native {
	return func(s *lua.State) int { return s.Return(lua.Number(f(s.NumberArg(1)))) }
}

// unary passes a NaN through with its sign, which tostring shows.
func unary(f func(float64) float64) lua.Native {
	return func(s *lua.State) int {
		x := s.NumberArg(1)
		if s.Work(32); !math.IsNaN(x) {
			x = f(x)
		}
		return s.Return(lua.Number(x))
	}
}

func signedNaN(f func(float64) float64) func(float64) float64 {
	return func(x float64) float64 {
		if y := f(x); !math.IsNaN(y) {
			return y
		}
		return exact.Invalid()
	}
}

// binary checks the second argument first, as Redis's build does.
func binary(f func(x, y float64) float64) lua.Native {
	return func(s *lua.State) int {
		s.Work(64)
		y := s.NumberArg(2)
		return s.Return(lua.Number(f(s.NumberArg(1), y)))
	}
}

func fmod(x, y float64) float64 {
	switch r := math.Mod(x, y); {
	case math.IsNaN(x):
		return x
	case math.IsNaN(y):
		return y
	case !math.IsNaN(r):
		return r
	}
	return exact.Invalid()
}

func frexp(s *lua.State) int {
	mantissa, exponent := math.Frexp(s.NumberArg(1))
	return s.Return(lua.Number(mantissa), lua.Int(exponent))
}

func ldexp(s *lua.State) int {
	exponent := s.IntArg(2)
	return s.Return(lua.Number(math.Ldexp(s.NumberArg(1), exponent)))
}

func modf(s *lua.State) int {
	x := s.NumberArg(1)
	whole, fraction := math.Trunc(x), 0.0
	if !math.IsInf(x, 0) {
		fraction = x - whole
	}
	return s.Return(lua.Number(whole), lua.Number(math.Copysign(fraction, x)))
}

func extreme(direction float64) lua.Native {
	return func(s *lua.State) int {
		best := s.NumberArg(1)
		for i := 2; i <= s.Top(); i++ {
			if x := s.NumberArg(i); x*direction > best*direction {
				best = x
			}
		}
		return s.Return(lua.Number(best))
	}
}

const firstRandomState = 0x1234ABCD330E

// generator is POSIX's rand48. Its sequence goes on from script to script, but
// a seed lasts only for the script that sets it.
type generator struct {
	state, saved uint64
	seeded       bool
}

func (g *generator) seed(s *lua.State) int {
	seed := uint32(s.IntArg(1))
	if !g.seeded {
		g.saved, g.seeded = g.state, true
	}
	g.state = uint64(seed)<<16 | 0x330E
	return 0
}

func (g *generator) unseed() {
	if g.seeded {
		g.state, g.seeded = g.saved, false
	}
}

func (g *generator) draw(s *lua.State) int {
	g.state = (g.state*0x5DEECE66D + 0xB) & (1<<48 - 1)
	r := float64(g.state>>17%math.MaxInt32) / math.MaxInt32
	low := 1
	switch s.Top() {
	case 0:
		return s.Return(lua.Number(r))
	case 1:
	case 2:
		low = s.IntArg(1)
	default:
		s.Errorf("wrong number of arguments")
	}
	high := s.IntArg(s.Top())
	s.Require(low <= high, s.Top(), "interval is empty")
	return s.Return(lua.Number(math.Floor(r*float64(int32(high-low+1))) + float64(low)))
}
