package command

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"strconv"
	"time"
)

// ParseTimeout reads the timeout of a blocking command: seconds, as a decimal
// or hexadecimal number, rounded up to a millisecond. Zero means no limit, and
// a time beyond the range of a Duration is cut to fit. If problem is not empty
// it is the error to reply with.
func ParseTimeout(arg []byte) (timeout time.Duration, problem string) {
	seconds, ok := parseSeconds(arg)
	millis := math.Ceil(seconds * 1000)
	switch {
	case !ok:
		return 0, "ERR timeout is not a float or out of range"
	case seconds < -0.001: // Redis rounds anything closer up to zero
		return 0, "ERR timeout is negative"
	case millis >= math.MaxInt64:
		return 0, "ERR timeout is out of range"
	}
	// The product can land a hair above a whole number, as 2.007 * 1000 does.
	if (millis-1)/1000 == seconds {
		millis--
	}
	const longest = math.MaxInt64 / time.Millisecond
	return min(time.Duration(max(millis, 0)), longest) * time.Millisecond, ""
}

// Redis reads a timeout as a long double, which reaches further than a float64.
const (
	longDoubleExponent = 16384
	longestNumber      = 5 << 10
)

// parseSeconds follows C's syntax, which unlike Go's has no underscores and
// lets a hexadecimal number go without an exponent.
func parseSeconds(arg []byte) (seconds float64, ok bool) {
	if bytes.IndexByte(arg, '_') >= 0 {
		return 0, false
	}
	if bytes.ContainsAny(arg, "xX") && !bytes.ContainsAny(arg, "pP") {
		arg = append(arg[:len(arg):len(arg)], "p0"...)
	}
	seconds, err := strconv.ParseFloat(string(arg), 64)
	if errors.Is(err, strconv.ErrRange) && len(arg) < longestNumber {
		wide, _, err := big.ParseFloat(string(arg), 0, 64, big.ToNearestEven)
		return seconds, err == nil && !wide.IsInf() && wide.MantExp(nil) <= longDoubleExponent
	}
	return seconds, err == nil && !math.IsNaN(seconds)
}
