// Package bit is Redis's library of 32-bit operations.
package bit

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/copsedb/copse/internal/lua"
)

// New returns the library.
func New(s *lua.State) *lua.Table {
	return s.NewLibrary([]lua.Export{
		{Name: "tobit", Func: unary(func(x uint32) uint32 { return x })},
		{Name: "bnot", Func: unary(func(x uint32) uint32 { return ^x })},
		{Name: "band", Func: fold(func(x, y uint32) uint32 { return x & y })},
		{Name: "bor", Func: fold(func(x, y uint32) uint32 { return x | y })},
		{Name: "bxor", Func: fold(func(x, y uint32) uint32 { return x ^ y })},
		{Name: "lshift", Func: shift(func(x uint32, n int) uint32 { return x << n })},
		{Name: "rshift", Func: shift(func(x uint32, n int) uint32 { return x >> n })},
		{Name: "arshift", Func: shift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) })},
		{Name: "rol", Func: shift(bits.RotateLeft32)},
		{Name: "ror", Func: shift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) })},
		{Name: "bswap", Func: unary(bits.ReverseBytes32)},
		{Name: "tohex", Func: tohex},
	})
}

// word rounds an argument to even and wraps it: adding 1.5 * 2^52 leaves the
// integer in the low bits of the float.
func word(s *lua.State, i int) uint32 { return uint32(math.Float64bits(s.NumberArg(i) + 3<<51)) }

func result(s *lua.State, x uint32) int { return s.Return(lua.Int(int(int32(x)))) }

func unary(op func(uint32) uint32) lua.Native {
	return func(s *lua.State) int { return result(s, op(word(s, 1))) }
}

func fold(op func(x, y uint32) uint32) lua.Native {
	return func(s *lua.State) int {
		x := word(s, 1)
		for i := s.Top(); i > 1; i-- {
			x = op(x, word(s, i))
		}
		return result(s, x)
	}
}

func shift(op func(x uint32, n int) uint32) lua.Native {
	return func(s *lua.State) int { return result(s, op(word(s, 1), int(word(s, 2)&31))) }
}

func tohex(s *lua.State) int {
	x, digits, layout := word(s, 1), 8, "%08x"
	if s.Top() >= 2 {
		digits = int(int32(word(s, 2)))
	}
	if digits < 0 {
		digits, layout = -digits, "%08X"
	}
	return s.Return(s.NewString(fmt.Sprintf(layout, x)[8-min(digits, 8):]))
}
