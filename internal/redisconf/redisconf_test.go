package redisconf

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func write(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestRead(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "1.inc", "one 1")
	write(t, "2.inc", "\ntwo 2")
	for text, want := range map[string]string{
		"\xef\xbb\xbfPORT 1\r\n\t# it's a comment\r\n\r\n bind a\tb ": `c:1 port ["1"] c:4 bind ["a" "b"]`,

		"# old Mac\rport 1\r":      `c:2 port ["1"]`,
		`x "a\x41\n\"" 'b\'\n' ""`: `c:1 x ["aA\n\"" "b'\\n" ""]`,
		`x a"b c" #d`:              `c:1 x ["ab c" "#d"]`,
		"include *.inc\nx":         `1.inc:1 one ["1"] 2.inc:2 two ["2"] c:2 x []`,
		"\nx \"a\"b":               "c:2: a closing quote must be followed by a space",
		`x "a\`:                    "c:1: unbalanced quotes",
		"dir sub\ninclude 1.inc":   "c:2: include: open sub/1.inc: no such file or directory",
		"include c":                "does one include itself?",
		"\xff\xfex\x00":            "save it as UTF-8",
	} {
		write(t, "c", text)
		directives, err := Read("c")
		var got string
		for _, d := range directives {
			got += fmt.Sprintf(" %s:%d %s %q", d.File, d.Line, d.Name, d.Args)
		}
		if err == nil && got != " "+want || err != nil && !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%q: got%s, %v; want %s", text, got, err, want)
		}
	}
}

func FuzzQuote(f *testing.F) {
	for _, seed := range []string{"", "plain", "a b", `"'\`, "\x00\n\xff", `a "b`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, word string) {
		_, _ = split(word) // must not panic
		if got, err := split(quote(word)); err != nil || !slices.Equal(got, []string{word}) {
			t.Fatalf("%q comes back as %q, %v", word, got, err)
		}
	})
}
