package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/command"
)

// A kind checks a value and spells it as CONFIG GET does. Its errors are in
// Redis's words.
type kind func(value string) (string, error)

func text(s string) (string, error) { return s, nil }

func boolean(s string) (string, error) {
	if s = strings.ToLower(s); s != "yes" && s != "no" {
		return "", errors.New("argument must be 'yes' or 'no'")
	}
	return s, nil
}

func enum(choices ...string) kind {
	return func(s string) (string, error) {
		if s = strings.ToLower(s); !slices.Contains(choices, s) {
			return "", errors.New("argument(s) must be one of the following: " + strings.Join(choices, ", "))
		}
		return s, nil
	}
}

func outOfRange[T int64 | uint64](low, high T) error {
	return fmt.Errorf("argument must be between %d and %d inclusive", low, high)
}

func parseInt(s string) (int64, bool) { return command.ParseInt([]byte(s)) }

func integer(low, high int64) kind {
	return func(s string) (string, error) {
		n, ok := parseInt(s)
		if !ok {
			return "", errors.New("argument couldn't be parsed into an integer")
		}
		if n < low || n > high {
			return "", outOfRange(low, high)
		}
		return s, nil
	}
}

func parseMemory(s string) (uint64, bool) {
	unit := strings.TrimLeft(s, "0123456789")
	scale, known := map[string]uint64{
		"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30,
	}[strings.ToLower(unit)]
	n, err := strconv.ParseUint(s[:len(s)-len(unit)], 10, 64)
	return n * scale, known && err == nil && n <= math.MaxUint64/scale
}

func memory(low, high uint64) kind {
	return func(s string) (string, error) {
		n, ok := parseMemory(s)
		if !ok {
			return "", errors.New("argument must be a memory value")
		}
		if n < low || n > high {
			return "", outOfRange(low, high)
		}
		return strconv.FormatUint(n, 10), nil
	}
}

// millis takes a number of milliseconds, or a time with a unit such as "2s".
func millis(high time.Duration) kind {
	return func(s string) (string, error) {
		if _, bare := parseInt(s); bare {
			s += "ms"
		}
		d, err := time.ParseDuration(s)
		if err != nil || d < 0 || d > high {
			return "", fmt.Errorf("argument must be between 0 and %d milliseconds", high.Milliseconds())
		}
		return strconv.FormatInt(d.Milliseconds(), 10), nil
	}
}

// then passes a valid value on to next.
func (k kind) then(next kind) kind {
	return func(s string) (string, error) {
		s, err := k(s)
		if err != nil {
			return "", err
		}
		return next(s)
	}
}

// only refuses the valid values, apart from one, that ask for what Copse cannot do.
func (k kind) only(value, reason string) kind {
	return k.then(func(s string) (string, error) {
		if s != value {
			return "", errors.New(reason)
		}
		return s, nil
	})
}

// atMost refuses the valid numbers that are beyond Copse.
func (k kind) atMost(high int64) kind {
	return k.then(func(s string) (string, error) {
		if n, _ := parseInt(s); n > high {
			return "", fmt.Errorf("at most %d is supported", high)
		}
		return s, nil
	})
}

// clamped moves a valid number into a range.
func (k kind) clamped(low, high int64) kind {
	return k.then(func(s string) (string, error) {
		n, _ := parseInt(s)
		return strconv.FormatInt(min(max(n, low), high), 10), nil
	})
}

// never is for a setting of which only the empty value can be honoured.
func never(reason string) kind { return kind(text).only("", reason) }
