package command_test

import (
	"math"
	"testing"
	"time"

	"github.com/copsedb/copse/internal/command"
)

func TestParseTimeout(t *testing.T) {
	for arg, want := range map[string]time.Duration{
		"0": 0, "-0": 0, "-0.0001": 0, "1": time.Second, "+.5": 500 * time.Millisecond,
		"0.0001": time.Millisecond, "2.007": 2007 * time.Millisecond, "1e2": 100 * time.Second,
		"0x10": 16 * time.Second, "0x1p-1": 500 * time.Millisecond,
		"1e15": time.Duration(math.MaxInt64).Truncate(time.Millisecond),
	} {
		if got, problem := command.ParseTimeout([]byte(arg)); got != want || problem != "" {
			t.Errorf("%q: got %v, %q, want %v", arg, got, problem, want)
		}
	}
	for want, args := range map[string][]string{
		"ERR timeout is not a float or out of range": {"", " 1", "1 ", "abc", "nan", "1_0", "0x", "1e5000"},
		"ERR timeout is negative":                    {"-1", "-0.002", "-inf"},
		"ERR timeout is out of range":                {"inf", "1e100", "0x7FFFFFFFFFFFFF"},
	} {
		for _, arg := range args {
			if _, problem := command.ParseTimeout([]byte(arg)); problem != want {
				t.Errorf("%q: got %q, want %q", arg, problem, want)
			}
		}
	}
}
