package applications

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/wire"
)

func cliModes() []application {
	mode := func(flag string, prepare func(*testing.T, site) round) application {
		return application{"redis-cli " + flag, []string{"redis-cli", "--version"}, "redis-tools", inProcess(prepare)}
	}
	return []application{
		mode("--scan", cliScan), mode("--pipe", cliPipe), mode("--bigkeys", cliBigKeys),
		mode("--latency", cliLatency), mode("--eval", cliEval),
	}
}

func cli(t *testing.T, s site, stdin string, args ...string) (string, error) {
	cmd := exec.CommandContext(t.Context(), "redis-cli", append([]string{"-h", "127.0.0.1", "-p", strconv.Itoa(s.node.Port), "-n", strconv.Itoa(s.db)}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return string(out), nil
}

func matches(output string, patterns ...string) error {
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(output) {
			return fmt.Errorf("want %s in:\n%s", pattern, output)
		}
	}
	return nil
}

func cliScan(t *testing.T, s site) round {
	var want []string
	pipe := connect(t, s, nil).Pipeline()
	for i := range 500 {
		want = append(want, fmt.Sprintf("user:%03d", i))
		pipe.MSet(t.Context(), want[i], i, fmt.Sprint("order:", i), i)
	}
	if _, err := pipe.Exec(t.Context()); err != nil {
		t.Fatal(err)
	}
	return func(int) error {
		out, err := cli(t, s, "", "--scan", "--pattern", "user:*")
		if got := slices.Compact(slices.Sorted(strings.FieldsSeq(out))); err == nil && !slices.Equal(got, want) {
			return fmt.Errorf("scanned %v", got)
		}
		return err
	}
}

func cliPipe(t *testing.T, s site) round {
	const commands = 2000
	c, input := connect(t, s, nil), strings.Repeat(string(wire.AppendCommand(nil, "INCR", "loaded")), commands)
	return func(n int) error {
		out, err := cli(t, s, input, "--pipe")
		return errors.Join(err, matches(out, fmt.Sprintf(`errors: 0, replies: %d\n`, commands)), expectValue(c.Get(t.Context(), "loaded"), n*commands))
	}
}

func cliBigKeys(t *testing.T, s site) round {
	ctx, c := t.Context(), connect(t, s, nil)
	return func(n int) error {
		seeded := errors.Join(c.MSet(ctx, "short", "x", "long", "xxxxx").Err(), c.RPush(ctx, "log", n).Err(), c.HSet(ctx, "user", "a", 1, "b", 2).Err())
		out, err := cli(t, s, "", "--bigkeys")
		return errors.Join(seeded, err, matches(out, `Sampled 4 keys`,
			`Biggest +string found \S+long\S+ has 5 bytes`,
			`Biggest +hash found \S+user\S+ has 2 fields`,
			fmt.Sprintf(`Biggest +list found \S+log\S+ has %d items`, n)))
	}
}

func cliLatency(t *testing.T, s site) round {
	return func(int) error {
		out, err := cli(t, s, "", "--latency", "--raw", "-i", "0.2")
		return errors.Join(err, matches(out, `^\d+ \d+ [\d.]+ [1-9]\d*\n$`)) // least, most, mean, samples
	}
}

func cliEval(t *testing.T, s site) round {
	const limit = 3
	return func(n int) error {
		out, err := cli(t, s, "", "--eval", "testdata/limiter.lua", "requests", ",", strconv.Itoa(limit))
		return errors.Join(err, matches(out, fmt.Sprintf(`^%d\n%t\n$`, n, n <= limit)))
	}
}
