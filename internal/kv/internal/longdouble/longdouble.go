// Package longdouble does the arithmetic of INCRBYFLOAT and HINCRBYFLOAT.
//
// Redis uses C's long double for them, which on x86 has a 64-bit mantissa.
// Doing the same in software gives its results on every processor.
package longdouble

import (
	"bytes"
	"math/big"
	"strconv"
	"strings"
)

const (
	precision = 64
	maxExp    = 16384  // numbers lie below 2^maxExp
	minExp    = -16445 // those below 2^(minExp-1) round to zero
	maxText   = 5*1024 - 1
)

// Parse reads a decimal or hexadecimal number, or an infinity. It refuses
// spaces, NaN and whatever is too large or too small to represent.
func Parse(text []byte) (*big.Float, bool) {
	if len(text) == 0 || len(text) > maxText {
		return nil, false
	}
	negative := text[0] == '-'
	if negative || text[0] == '+' {
		text = text[1:]
	}
	if bytes.ContainsFunc(text, func(r rune) bool { return r > 127 }) {
		return nil, false
	}
	s, f := strings.ToLower(string(text)), new(big.Float).SetPrec(precision)
	if s == "inf" || s == "infinity" {
		return f.SetInf(negative), true
	}
	exact, ok := parseExact(s)
	if !ok {
		return nil, false
	}
	if exp := f.SetRat(exact).MantExp(nil); exp > maxExp || exp < minExp {
		return nil, false
	}
	if negative {
		f.Neg(f)
	}
	return f, true
}

func parseExact(s string) (*big.Rat, bool) {
	base, marker, radix, perDigit := 10, "e", int64(10), int64(1)
	if rest, ok := strings.CutPrefix(s, "0x"); ok {
		s, base, marker, radix, perDigit = rest, 16, "p", 2, 4
	}
	mantissa, exponent, scaled := strings.Cut(s, marker)
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits, ok := new(big.Int).SetString(whole+fraction, base)
	if !ok || strings.ContainsAny(mantissa, "+-") {
		return nil, false
	}
	var exp int64
	if scaled {
		// An exponent out of range comes back as the largest, which serves as well.
		if exp, _ = strconv.ParseInt(exponent, 10, 32); !isInteger(exponent) {
			return nil, false
		}
	}
	if digits.Sign() == 0 {
		return new(big.Rat), true
	}
	// No digits can bring an exponent beyond this back into range.
	limit := perDigit * (maxText + 5000)
	if exp -= perDigit * int64(len(fraction)); exp > limit || exp < -limit {
		return nil, false
	}
	scale := new(big.Int).Exp(big.NewInt(radix), big.NewInt(max(exp, -exp)), nil)
	if exp < 0 {
		return new(big.Rat).SetFrac(digits, scale), true
	}
	return new(big.Rat).SetInt(digits.Mul(digits, scale)), true
}

func isInteger(s string) bool {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		s = s[1:]
	}
	return s != "" && strings.Trim(s, "0123456789") == ""
}

// AppendSum appends a + b to 17 decimal places, without trailing zeros. If ok
// is false the sum is not finite.
func AppendSum(dst []byte, a, b *big.Float) (out []byte, ok bool) {
	if a.IsInf() || b.IsInf() {
		return dst, false
	}
	sum := new(big.Float).SetPrec(precision).Add(a, b)
	if sum.MantExp(nil) > maxExp {
		return dst, false
	}
	text := strings.TrimSuffix(strings.TrimRight(sum.Text('f', 17), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return append(dst, text...), true
}
