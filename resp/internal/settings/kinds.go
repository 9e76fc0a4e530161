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

func text(field func(*Values) *string) accessor {
	return accessor{
		Get: func(v *Values) string { return *field(v) },
		Set: func(v *Values, s string) error { *field(v) = s; return nil },
	}
}

func boolean(field func(*Values) *bool) accessor {
	return accessor{
		Get: func(v *Values) string {
			if *field(v) {
				return "yes"
			}
			return "no"
		},
		Set: func(v *Values, s string) error {
			*field(v) = strings.EqualFold(s, "yes")
			return checkBool(s)
		},
	}
}

func integer(field func(*Values) *int64, low, high int64) accessor {
	return number(field, low, high, parseInt, "argument couldn't be parsed into an integer")
}

func memory(field func(*Values) *int64, low, high int64) accessor {
	return number(field, low, high, parseMemory, "argument must be a memory value")
}

// millis takes a number of milliseconds, or a time with a unit such as "2s".
func millis(field func(*Values) *time.Duration, high time.Duration) accessor {
	return accessor{
		Get: func(v *Values) string { return fmt.Sprint(field(v).Milliseconds()) },
		Set: func(v *Values, s string) error {
			if _, bare := parseInt(s); bare {
				s += "ms"
			}
			d, err := time.ParseDuration(s)
			if err != nil || d < 0 || d > high {
				return fmt.Errorf("argument must be between 0 and %d milliseconds", high.Milliseconds())
			}
			*field(v) = d
			return nil
		},
	}
}

func number(field func(*Values) *int64, low, high int64, parse func(string) (int64, bool), malformed string) accessor {
	return accessor{
		Get: func(v *Values) string { return strconv.FormatInt(*field(v), 10) },
		Set: func(v *Values, s string) error {
			n, ok := parse(s)
			if !ok {
				return errors.New(malformed)
			}
			if n < low || n > high {
				return fmt.Errorf("argument must be between %d and %d inclusive", low, high)
			}
			*field(v) = n
			return nil
		},
	}
}

func pinned(value string, check func(string) error) accessor {
	return accessor{
		Get: func(*Values) string { return value },
		Set: func(_ *Values, s string) error { return check(s) },
	}
}

// only is for a setting whose other values ask for what the server cannot do.
func only(value string) accessor {
	return pinned(value, func(s string) error {
		if !strings.EqualFold(s, value) {
			return fmt.Errorf("only %s is supported", value)
		}
		return nil
	})
}

func parseInt(s string) (int64, bool) { return command.ParseInt([]byte(s)) }

func parseMemory(s string) (int64, bool) {
	unit := strings.TrimLeft(s, "0123456789")
	scale, known := map[string]int64{
		"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30,
	}[strings.ToLower(unit)]
	n, err := strconv.ParseInt(s[:len(s)-len(unit)], 10, 64)
	return n * scale, known && err == nil && n <= math.MaxInt64/scale
}

func checkBool(s string) error {
	if !strings.EqualFold(s, "yes") && !strings.EqualFold(s, "no") {
		return errors.New("argument must be 'yes' or 'no'")
	}
	return nil
}

func checkFsync(s string) error {
	if !slices.Contains([]string{"everysec", "always", "no"}, strings.ToLower(s)) {
		return errors.New("argument(s) must be one of the following: everysec, always, no")
	}
	return nil
}

func checkSave(s string) error {
	words := strings.Fields(s)
	bad := func(word string) bool { n, ok := parseInt(word); return !ok || n < 0 }
	if len(words)%2 != 0 || slices.ContainsFunc(words, bad) {
		return errors.New("Invalid save parameters") //nolint:staticcheck // Redis's text
	}
	return nil
}

func getBind(v *Values) string { return strings.Join(v.Bind, " ") }

func setBind(v *Values, s string) error {
	v.Bind = strings.Fields(s)
	// An empty host would mean every interface.
	if len(v.Bind) == 0 || slices.Contains(v.Bind, "-") {
		return errors.New("an address is needed")
	}
	return nil
}

// The classes of client, which index Values.MaxOutput.
const (
	Normal = iota
	Replica
	PubSub
	classes
)

// OutputLimit closes a connection whose unsent output passes Hard, or stays
// above Soft for SoftSeconds. A size of zero is no limit.
type OutputLimit struct{ Hard, Soft, SoftSeconds int64 }

func getOutputLimits(v *Values) string {
	var parts []string
	for class, name := range []string{"normal", "slave", "pubsub"} {
		limit := v.MaxOutput[class]
		parts = append(parts, fmt.Sprint(name, " ", limit.Hard, limit.Soft, limit.SoftSeconds))
	}
	return strings.Join(parts, " ")
}

//nolint:staticcheck // the errors are Redis's texts
func setOutputLimits(v *Values, s string) error {
	words := strings.Fields(s)
	if len(words)%4 != 0 {
		return errors.New("Wrong number of arguments in buffer limit configuration.")
	}
	for group := range slices.Chunk(words, 4) {
		class, ok := map[string]int{"normal": Normal, "slave": Replica, "replica": Replica, "pubsub": PubSub}[strings.ToLower(group[0])]
		if !ok {
			return errors.New("Invalid client class specified in buffer limit configuration.")
		}
		hard, hardOK := parseMemory(group[1])
		soft, softOK := parseMemory(group[2])
		seconds, secondsOK := parseInt(group[3])
		if !hardOK || !softOK || !secondsOK || seconds < 0 || seconds > math.MaxInt32 {
			return errors.New("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
		}
		v.MaxOutput[class] = OutputLimit{hard, soft, seconds}
	}
	return nil
}
