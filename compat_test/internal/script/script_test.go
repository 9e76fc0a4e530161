package script

import (
	"bufio"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

func TestMain(m *testing.M) { harness.Main(m) }

func decode(t *testing.T, reply string) wire.Value {
	t.Helper()
	v, err := wire.ReadValue(bufio.NewReader(strings.NewReader(strings.ReplaceAll(reply, ";", "\r\n"))))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func matches(t *testing.T, text string, v wire.Value) bool {
	t.Helper()
	p, err := parsePattern(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return p(v, &matching{captured: map[string]string{}})
}

func TestARecordedReplyMatchesOnlyItself(t *testing.T) {
	replies := []string{
		"+1;", "-1;", ":1;", ":-1;", "$1;1;", ",1;", "(1;", "=1;1;", "!1;1;", "#t;", "+;", "+a b];", "$0;;", "$3;\x00\xff\";",
		"-ERR a;", "-ERR a ;", "$-1;", "*-1;", "_;", "*0;", "%0;", "~0;", ">0;", "*1;*0;", "*1;-ERR a;", "*2;:1;+OK;", "*2;+OK;:1;", "%1;:1;+OK;",
	}
	for _, recorded := range replies {
		for _, other := range replies {
			text := decode(t, recorded).String()
			if got := matches(t, text, decode(t, other)); got != (recorded == other) {
				t.Errorf("%s against %q: %v", text, other, got)
			}
		}
	}
}

func TestPatterns(t *testing.T) {
	for _, c := range []struct{ pattern, fits, not string }{
		{"-1..3", ":3;", ":4;"},
		{"1..3", ":1;", "$1;1;"},
		{`/^a\/ b/`, "$4;a/ b;", "+b;"},
		{"[1 ...]", "*2;:1;:2;", "*0;"},
		{"[<int> <bulk>]", "*2;:1;$0;;", "*2;:1;$-1;"},
		{"<any>", "*0;", "-ERR no;"},
		{"[$x $x]", "*2;:1;:1;", "*2;:1;:2;"},
		{`"ab"*2`, "$4;abab;", "$2;ab;"},
	} {
		if !matches(t, c.pattern, decode(t, c.fits)) || matches(t, c.pattern, decode(t, c.not)) {
			t.Errorf("%s should fit %q and not %q", c.pattern, c.fits, c.not)
		}
	}
}

func TestMalformedScriptsAreRefused(t *testing.T) {
	for _, line := range []string{
		`GET "k`, "GET k => [1", "GET k => OK", "GET k => 1 2", "GET k =>", "@often GET k", "@until GET k", "@recv GET k",
		"@send GET k => 1", "  resp3 => 1", "GET k\n  copse ~> 1", "=== title @fast",
	} {
		if _, err := parse("x.txt", "=== case\n"+line); err == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}

func TestRecording(t *testing.T) {
	const before = `=== case
HSET h b 1 a 2 => 7
  resp3 => 8
@pairs HGETALL h
GET k
  copse(made-up) ~> 1
@shape TIME
other: @send BLPOP l 0
@until INFO clients ~> /blocked_clients:1/
RPUSH l "\x00" ~> $n
other: @recv
ECHO $n
`
	const after = `=== case
HSET h b 1 a 2 => 2
@pairs HGETALL h => ["a" "2" "b" "1"]
  resp3 => %["a" "2" "b" "1"]
GET k => nil
  copse(made-up) ~> 1
@shape TIME => [<bulk> <bulk>]
other: @send BLPOP l 0
@until INFO clients ~> /blocked_clients:1/
RPUSH l "\x00" ~> $n
other: @recv => ["l" "\x00"]
ECHO $n => "1"
`
	redis, path := harness.StartRedis(t), filepath.Join(t.TempDir(), "x.txt")
	load := func(text string) *File {
		f, err := parse(path, text)
		if err != nil {
			t.Fatal(err)
		}
		return f
	}
	if err := load(before).Record(redis.Addr); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(path); err != nil || string(got) != after {
		t.Fatalf("recorded (%v):\n%s", err, got)
	}
	f := load(after)
	f.Play(t, Target{Addr: redis.Addr, Redis: true})
	if err := f.check(f.cases[0], Target{Addr: redis.Addr}, 3); err == nil || !strings.Contains(err.Error(), "x.txt:5: GET k") {
		t.Errorf("Redis passed for Copse despite an intended difference: %v", err)
	}
	if err := load("=== case\nPING ~> +PANG").Record(redis.Addr); err == nil {
		t.Error("a wrong pattern was recorded")
	}
}
