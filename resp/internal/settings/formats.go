//nolint:staticcheck // the errors are Redis's texts
package settings

import (
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// AnyPort, as a port, asks the system for a free one.
const AnyPort = "any"

func listenPort(s string) (string, error) {
	if strings.EqualFold(s, AnyPort) {
		return AnyPort, nil
	}
	return integer(0, math.MaxUint16)(s)
}

func addresses(s string) (string, error) {
	words := strings.Fields(s)
	if slices.Contains(words, "-") { // an empty host would mean every interface
		return "", errors.New("an address is needed after -")
	}
	return strings.Join(words, " "), nil
}

func permissions(s string) (string, error) {
	n, err := strconv.ParseUint(s, 8, 9)
	if err != nil {
		return "", errors.New("argument must be an octal number between 0 and 777 inclusive")
	}
	return strconv.FormatUint(n, 8), nil
}

func optionalAddress(s string) (string, error) {
	if s == "" {
		return s, nil
	}
	host, port, err := net.SplitHostPort(s)
	if n, _ := strconv.ParseUint(port, 10, 64); err != nil || n == 0 || n > math.MaxUint16 || len(host) > 255 || strings.ContainsAny(host, " \t\r\n") {
		return "", errors.New("argument must be HOST:PORT")
	}
	return s, nil
}

func matching(pattern, problem string) kind {
	return func(s string) (string, error) {
		if !regexp.MustCompile(pattern).MatchString(s) {
			return "", errors.New(problem)
		}
		return s, nil
	}
}

func fileName(name string) kind {
	return matching(`^[^/\\]+$`, name+" can't be a path, just a filename")
}

func savePoints(s string) (string, error) {
	words := strings.Fields(s)
	bad := func(word string) bool { n, ok := parseInt(word); return !ok || n < 0 }
	if len(words)%2 != 0 || slices.ContainsFunc(words, bad) {
		return "", errors.New("Invalid save parameters")
	}
	return strings.Join(words, " "), nil
}

func replicaOf(s string) (string, error) {
	if s != "" && !strings.EqualFold(s, "no one") {
		return "", errors.New("Copse follows no Redis primary: give peers to replicate among Copse nodes")
	}
	return "", nil
}

func eventClasses(s string) (string, error) {
	const all = "g$lshzxetd"
	if strings.Trim(s, all+"AKEmn") != "" {
		return "", errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
	}
	s = strings.ReplaceAll(s, "A", all)
	given := func(classes string) string {
		return string(slices.DeleteFunc([]rune(classes), func(class rune) bool { return !strings.ContainsRune(s, class) }))
	}
	if given(all) == all {
		return "A" + given("nKEm"), nil
	}
	return given(all + "nKEm"), nil
}

func memoryOrPercent(s string) (string, error) {
	digits, isPercent := strings.CutSuffix(s, "%")
	if n, ok := parseInt(digits); isPercent && ok && n >= 0 {
		if n > 100 {
			return "", errors.New("percentage argument must be less or equal to 100")
		}
		return s, nil
	}
	if n, ok := parseMemory(s); ok {
		return strconv.FormatUint(n, 10), nil
	}
	return "", errors.New("argument must be a memory or percent value")
}

func oomScores(s string) (string, error) {
	words := strings.Fields(s)
	if len(words) != 3 {
		return "", errors.New("wrong number of arguments")
	}
	if slices.ContainsFunc(words, func(word string) bool { n, ok := parseInt(word); return !ok || n < -2000 || n > 2000 }) {
		return "", errors.New("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")
	}
	return strings.Join(words, " "), nil
}

func oomAdjustment(s string) (string, error) {
	s, err := enum("no", "yes", "relative", "absolute")(s)
	return strings.Replace(s, "relative", "yes", 1), err
}

func percentiles(s string) (string, error) {
	words := strings.Fields(s)
	for i, word := range words {
		p, err := strconv.ParseFloat(word, 64)
		if err != nil || math.IsNaN(p) {
			return "", errors.New("Invalid latency-tracking-info-percentiles parameters")
		}
		if p < 0 || p > 100 {
			return "", errors.New("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
		}
		words[i] = strconv.FormatFloat(p, 'f', -1, 64)
	}
	return strings.Join(words, " "), nil
}

func shutdownOptions(s string) (string, error) {
	options, words := []string{"default", "save", "nosave", "now", "force"}, strings.Split(strings.ToLower(s), " ")
	for _, word := range words {
		if _, err := enum(options...)(word); err != nil {
			return "", err
		}
	}
	if slices.Contains(words, "save") && slices.Contains(words, "nosave") {
		return "", errors.New("shutdown options SAVE and NOSAVE can't be used simultaneously")
	}
	if given := slices.DeleteFunc(options[1:], func(o string) bool { return !slices.Contains(words, o) }); len(given) > 0 {
		return strings.Join(given, " "), nil
	}
	return "default", nil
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

func outputLimits(s string) (string, error) {
	limits, err := parseOutputLimits(s)
	var parts []string
	for class, name := range []string{"normal", "slave", "pubsub"} {
		parts = append(parts, fmt.Sprint(name, " ", limits[class].Hard, limits[class].Soft, limits[class].SoftSeconds))
	}
	return strings.Join(parts, " "), err
}

func parseOutputLimits(s string) (limits [classes]OutputLimit, err error) {
	words := strings.Fields(s)
	if len(words)%4 != 0 {
		return limits, errors.New("Wrong number of arguments in buffer limit configuration.")
	}
	for group := range slices.Chunk(words, 4) {
		class, ok := map[string]int{"normal": Normal, "slave": Replica, "replica": Replica, "pubsub": PubSub}[strings.ToLower(group[0])]
		if !ok {
			return limits, errors.New("Invalid client class specified in buffer limit configuration.")
		}
		hard, hardOK := parseMemory(group[1])
		soft, softOK := parseMemory(group[2])
		seconds, secondsOK := parseInt(group[3])
		if !hardOK || !softOK || !secondsOK || max(hard, soft) > math.MaxInt64 || seconds < 0 || seconds > math.MaxInt32 {
			return limits, errors.New("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
		}
		limits[class] = OutputLimit{int64(hard), int64(soft), seconds}
	}
	return limits, nil
}
