// Package numeral converts between numbers and text the way the C library
// does for Lua.
package numeral

import (
	"math"
	"strconv"
	"strings"
)

// Space is the set of bytes that C's isspace accepts.
const Space = " \t\n\v\f\r"

// Parse reads a whole string as a number. Like any C string, it ends at a zero byte.
func Parse(s string) (float64, bool) {
	f, n := Prefix(s)
	rest := strings.TrimLeft(s[n:], Space)
	return f, n > 0 && (rest == "" || rest[0] == 0)
}

// Prefix is strtod: it returns the number that s starts with and its length in
// bytes, which is zero if there is none.
func Prefix(s string) (float64, int) {
	if f, ok := smallInteger(s); ok {
		return f, len(s)
	}
	i, sign := len(s)-len(strings.TrimLeft(s, Space)), 1.0
	if i < len(s) && (s[i] == '-' || s[i] == '+') {
		if s[i] == '-' {
			sign = -1
		}
		i++
	}
	f, n := unsigned(s[i:])
	if n == 0 {
		return 0, 0
	}
	return math.Copysign(f, sign), i + n
}

func smallInteger(s string) (float64, bool) {
	if len(s) == 0 || len(s) > 15 {
		return 0, false
	}
	var n int64
	for i := range len(s) {
		if s[i]-'0' > 9 {
			return 0, false
		}
		n = n*10 + int64(s[i]-'0')
	}
	return float64(n), true
}

// HasPrefixFold reports whether s starts with prefix, in either case.
func HasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

func unsigned(s string) (float64, int) {
	switch {
	case HasPrefixFold(s, "infinity"):
		return math.Inf(1), 8
	case HasPrefixFold(s, "inf"):
		return math.Inf(1), 3
	case HasPrefixFold(s, "nan("):
		i := 4
		for i < len(s) && (Digit(s[i]) < 36 || s[i] == '_') {
			i++
		}
		if i < len(s) && s[i] == ')' {
			return NaN(), i + 1
		}
		return NaN(), 3
	case HasPrefixFold(s, "nan"):
		return NaN(), 3
	case HasPrefixFold(s, "0x"):
		if n, scaled := span(s[2:], 16, 'p'); n > 0 {
			text := s[:n+2]
			if !scaled {
				text += "p0"
			}
			f, _ := strconv.ParseFloat(text, 64) // out of range is infinity, as in C
			return f, n + 2
		}
	}
	n, _ := span(s, 10, 'e')
	if n == 0 {
		return 0, 0
	}
	f, _ := strconv.ParseFloat(s[:n], 64)
	return f, n
}

// span measures digits with an optional point and exponent.
func span(s string, base int, marker byte) (n int, scaled bool) {
	skip := func(i, base int) int {
		for i < len(s) && Digit(s[i]) < base {
			i++
		}
		return i
	}
	n = skip(0, base)
	if n < len(s) && s[n] == '.' {
		if n = skip(n+1, base); n == 1 {
			return 0, false
		}
	}
	if n == 0 || n == len(s) || s[n]|0x20 != marker {
		return n, false
	}
	i := n + 1
	if i < len(s) && (s[i] == '-' || s[i] == '+') {
		i++
	}
	if end := skip(i, 10); end > i {
		return end, true
	}
	return n, false
}

// Digit returns the value of a digit or letter, and 36 for any other byte.
func Digit(c byte) int {
	switch {
	case c-'0' <= 9:
		return int(c - '0')
	case (c|0x20)-'a' < 26:
		return int((c|0x20)-'a') + 10
	}
	return 36
}

// NaN returns C's quiet NaN, whose bits differ from those of math.NaN.
func NaN() float64 { return math.Float64frombits(0x7ff8 << 48) }

// Append appends f as "%.14g" does.
func Append(dst []byte, f float64) []byte {
	if n := int64(f); float64(n) == f && n != 0 && -1e14 < n && n < 1e14 {
		return strconv.AppendInt(dst, n, 10)
	}
	return AppendFormat(dst, f, 'g', 14)
}

// AppendFormat appends f as printf's e, f or g conversion does.
func AppendFormat(dst []byte, f float64, verb byte, precision int) []byte {
	if f-f == 0 {
		return strconv.AppendFloat(dst, f, verb, precision, 64)
	}
	if math.Signbit(f) {
		dst = append(dst, '-')
	}
	if math.IsNaN(f) {
		return append(dst, "nan"...)
	}
	return append(dst, "inf"...)
}

// Int64 truncates f as x86-64 does, so that every machine gives the same
// answer: what does not fit becomes the smallest integer.
func Int64(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// Uint64 is the conversion to an unsigned integer on x86-64.
func Uint64(f float64) uint64 {
	if f >= 1<<63 {
		return uint64(Int64(f-(1<<63))) ^ 1<<63
	}
	return uint64(Int64(f))
}
