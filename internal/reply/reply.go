// Package reply encodes RESP2 and RESP3 replies.
//
// Every function appends to dst, returns the result and allocates nothing
// beyond dst's growth. Those for types that only RESP3 has take a resp3 flag
// and otherwise write what Redis sends a RESP2 client in their place.
package reply

import (
	"math"
	"strconv"

	"github.com/tidwall/redcon"
)

// OK appends the simple string OK.
func OK(dst []byte) []byte { return redcon.AppendOK(dst) }

// Simple appends a simple string. Line breaks in s become spaces.
func Simple(dst []byte, s string) []byte { return line(dst, '+', s) }

// Error appends an error. The message starts with its code, as in
// "ERR syntax error". Line breaks in it become spaces.
func Error(dst []byte, message string) []byte { return line(dst, '-', message) }

// line works on bytes, where redcon's functions allocate to strip line breaks.
func line(dst []byte, kind byte, s string) []byte {
	start := len(dst)
	dst = append(append(dst, kind), s...)
	for i := start; i < len(dst); i++ {
		if dst[i] == '\r' || dst[i] == '\n' {
			dst[i] = ' '
		}
	}
	return append(dst, '\r', '\n')
}

// Int appends an integer.
func Int(dst []byte, n int64) []byte { return redcon.AppendInt(dst, n) }

// Bulk appends a bulk string.
func Bulk(dst, b []byte) []byte { return redcon.AppendBulk(dst, b) }

// BulkString appends a bulk string.
func BulkString(dst []byte, s string) []byte { return redcon.AppendBulkString(dst, s) }

// BulkInt appends the decimal form of n as a bulk string.
func BulkInt(dst []byte, n int64) []byte {
	var buf [20]byte
	return Bulk(dst, strconv.AppendInt(buf[:0], n, 10))
}

// BulkUint appends the decimal form of n as a bulk string.
func BulkUint(dst []byte, n uint64) []byte {
	var buf [20]byte
	return Bulk(dst, strconv.AppendUint(buf[:0], n, 10))
}

// Null appends the absence of a string.
func Null(dst []byte, resp3 bool) []byte {
	if resp3 {
		return append(dst, "_\r\n"...)
	}
	return redcon.AppendNull(dst)
}

// NullArray appends the absence of an array.
func NullArray(dst []byte, resp3 bool) []byte {
	if resp3 {
		return append(dst, "_\r\n"...)
	}
	return append(dst, "*-1\r\n"...)
}

// Array appends the header of an array of n elements.
func Array(dst []byte, n int) []byte { return redcon.AppendArray(dst, n) }

// Map appends the header of a map of n pairs: in RESP2, a flat array.
func Map(dst []byte, resp3 bool, n int) []byte {
	if resp3 {
		return header(dst, '%', n)
	}
	return Array(dst, 2*n)
}

// Set appends the header of a set of n elements: in RESP2, an array.
func Set(dst []byte, resp3 bool, n int) []byte {
	if resp3 {
		return header(dst, '~', n)
	}
	return Array(dst, n)
}

// Push appends the header of a push of n elements: in RESP2, an array.
func Push(dst []byte, resp3 bool, n int) []byte {
	if resp3 {
		return header(dst, '>', n)
	}
	return Array(dst, n)
}

// Bool appends a boolean: in RESP2, 1 or 0.
func Bool(dst []byte, resp3, b bool) []byte {
	switch {
	case resp3 && b:
		return append(dst, "#t\r\n"...)
	case resp3:
		return append(dst, "#f\r\n"...)
	case b:
		return Int(dst, 1)
	}
	return Int(dst, 0)
}

// Verbatim appends text with a three-letter format such as "txt": in RESP2, a
// bulk string.
func Verbatim(dst []byte, resp3 bool, format string, text []byte) []byte {
	if !resp3 {
		return Bulk(dst, text)
	}
	dst = header(dst, '=', len(format)+1+len(text))
	dst = append(append(dst, format...), ':')
	return append(append(dst, text...), '\r', '\n')
}

// BigNumber appends an integer given by its digits: in RESP2, a bulk string.
func BigNumber(dst []byte, resp3 bool, digits string) []byte {
	if resp3 {
		return line(dst, '(', digits)
	}
	return BulkString(dst, digits)
}

// Double appends a floating-point number: in RESP2, a bulk string.
func Double(dst []byte, resp3 bool, f float64) []byte {
	if resp3 {
		return append(AppendFloat(append(dst, ','), f), '\r', '\n')
	}
	var buf [40]byte
	return Bulk(dst, AppendFloat(buf[:0], f))
}

// AppendFloat appends the bare text of f as Redis 7.2 writes it: the fewest
// digits that read back as f, with an exponent only far from 1.
func AppendFloat(dst []byte, f float64) []byte {
	switch {
	case math.IsNaN(f):
		return append(dst, "nan"...)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	case f == 0 && math.Signbit(f):
		return append(dst, "-0"...)
	case math.Abs(f) <= 1<<62 && f == math.Trunc(f):
		return strconv.AppendInt(dst, int64(f), 10)
	}
	var buf [32]byte
	mantissa, exp := scientific(buf[:0], math.Abs(f))
	digits := max(len(mantissa)-1, 1)
	last := exp - digits + 1 // the power of ten of the last digit
	if last >= 0 && last < 8 || last < 0 && (last > -7 || -4 < exp && exp < 4) {
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	if f < 0 {
		dst = append(dst, '-')
	}
	dst = append(append(dst, mantissa...), 'e')
	if exp >= 0 {
		dst = append(dst, '+')
	}
	return strconv.AppendInt(dst, int64(exp), 10)
}

// scientific splits a positive f into "d" or "d.ddd" and a power of ten.
func scientific(buf []byte, f float64) (mantissa []byte, exp int) {
	text := strconv.AppendFloat(buf, f, 'e', -1, 64)
	e := len(text) - 1
	for text[e] != 'e' {
		e--
	}
	for _, digit := range text[e+2:] {
		exp = exp*10 + int(digit-'0')
	}
	if text[e+1] == '-' {
		exp = -exp
	}
	return text[:e], exp
}

// InsertArray puts the header of an array of n elements at dst[at], for
// elements that were appended before their number was known.
func InsertArray(dst []byte, at, n int) []byte {
	var buf [24]byte
	return Insert(dst, at, Array(buf[:0], n))
}

// Insert puts encoded at dst[at] and moves what follows out of its way.
func Insert(dst []byte, at int, encoded []byte) []byte {
	end := len(dst)
	dst = append(dst, encoded...)
	copy(dst[at+len(encoded):], dst[at:end])
	copy(dst[at:], encoded)
	return dst
}

func header(dst []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), '\r', '\n')
}
