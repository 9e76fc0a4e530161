package zset

import (
	"bytes"
	"errors"
	"math"
	"strconv"
)

// ParseFloat reads a number as Redis reads a score. It refuses spaces, NaN, and
// what is too large or too small for a float64.
func ParseFloat(text []byte) (f float64, ok bool) {
	f, inRange, ok := strtod(text)
	return f, ok && inRange
}

// parseLimit reads the end of a range of scores, where Redis is more lenient:
// the text stops at a zero byte, may be empty, and may start with spaces.
func parseLimit(text []byte) (f float64, ok bool) {
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, true
	}
	f, _, ok = strtod(bytes.TrimLeft(text, " \t\n\v\f\r"))
	return f, ok
}

// strtod accepts the texts that C's function of that name reads to their end,
// except for NaN and leading spaces.
func strtod(text []byte) (f float64, inRange, ok bool) {
	if bytes.IndexByte(text, '_') >= 0 {
		return 0, false, false
	}
	exponent := "eE"
	if bytes.IndexByte(text, 'x') >= 0 || bytes.IndexByte(text, 'X') >= 0 {
		if exponent = "pP"; !bytes.ContainsAny(text, exponent) {
			text = append(bytes.Clone(text), "p0"...) // Go demands it of a hexadecimal number
		}
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return f, false, errors.Is(err, strconv.ErrRange)
	}
	if f != 0 {
		return f, true, !math.IsNaN(f)
	}
	if i := bytes.IndexAny(text, exponent); i >= 0 {
		text = text[:i]
	}
	return f, len(bytes.Trim(text, "+-.0xX")) == 0, true
}
