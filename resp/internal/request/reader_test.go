package request

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

var defaults = Limits{MaxBulk: 512 << 20}

// readAll feeds input in pieces of the given size.
func readAll(input string, piece int, limits Limits) (commands [][]string, failure string) {
	var r Reader
	for len(input) > 0 {
		n := min(piece, len(input))
		r.Feed([]byte(input[:n]))
		input = input[n:]
		for {
			args, err := r.Peek(limits)
			if err != nil {
				return commands, strings.TrimPrefix(err.Error(), "Protocol error: ")
			}
			if args == nil {
				break
			}
			var words []string
			for _, arg := range args {
				words = append(words, string(arg))
			}
			commands = append(commands, words)
			r.Consume()
		}
	}
	return commands, ""
}

var cases = []struct {
	input   string
	guest   bool
	want    [][]string
	failure string
}{
	{input: "*2\r\n$3\r\nGET\r\n$0\r\n\r\n*1\r\n$4\r\na\r\nb\r\n", want: [][]string{{"GET", ""}, {"a\r\nb"}}},
	{input: "*0\r\n*-1\r\n\r\n \n  ping \t a\r\nping\n", want: [][]string{{"ping", "a"}, {"ping"}}},
	{input: `set k"a b" "\x41\xzz\n\"\q" 'it\'s\n' ""` + "\r\n", want: [][]string{{"set", "ka b", "Axzz\n\"q", `it's\n`, ""}}},
	{input: "*2147483647\r\n$536870912\r\nabc"},
	{input: "ping\r\nget \"a\r\n", want: [][]string{{"ping"}}, failure: "unbalanced quotes in request"},
	{input: "get 'a'b\r\n", failure: "unbalanced quotes in request"},
	{input: "get \"a\\\n", failure: "unbalanced quotes in request"},
	{input: "*\r\n", failure: "invalid multibulk length"},
	{input: "*+1\r\n", failure: "invalid multibulk length"},
	{input: "*2147483648\r\n", failure: "invalid multibulk length"},
	{input: "*1\r\n:1\r\n", failure: "expected '$', got ':'"},
	{input: "*1\r\n\r\n", failure: "expected '$', got '\r'"},
	{input: "*1\r\n$-2\r\n", failure: "invalid bulk length"},
	{input: "*1\r\n$04\r\n", failure: "invalid bulk length"},
	{input: "*1\r\n$536870913\r\n", failure: "invalid bulk length"},
	{input: "*1\r\n$9223372036854775807\r\n", failure: "invalid bulk length"},
	{input: "*1\r\n$18446744073709551617\r\n", failure: "invalid bulk length"},
	{input: "*11\r\n", guest: true, failure: "unauthenticated multibulk length"},
	{input: "*10\r\n$16385\r\n", guest: true, failure: "unauthenticated bulk length"},
	{input: strings.Repeat("a", maxLine+1), failure: "too big inline request"},
	{input: "*" + strings.Repeat("1", maxLine), failure: "too big mbulk count string"},
	{input: "*1\r\n$" + strings.Repeat("1", maxLine), failure: "too big bulk count string"},
}

func TestReader(t *testing.T) {
	for _, c := range cases {
		for _, piece := range []int{1, 3, len(c.input)} {
			got, failure := readAll(c.input, piece, Limits{MaxBulk: defaults.MaxBulk, Guest: c.guest})
			if !reflect.DeepEqual(got, c.want) || failure != c.failure {
				t.Errorf("%.50q in pieces of %d: got %q, %q; want %q, %q", c.input, piece, got, failure, c.want, c.failure)
			}
		}
	}
}

func TestPeekedCommandSurvivesFeed(t *testing.T) {
	var r Reader
	r.Feed([]byte("*1\r\n$4\r\nping\r\n"))
	for range 2 {
		if args, err := r.Peek(defaults); err != nil || len(args) != 1 || string(args[0]) != "ping" {
			t.Fatalf("got %q, %v", args, err)
		}
		r.Feed(make([]byte, 1<<20))
	}
}

// Spoiling what has been parsed shows that it is not looked at again.
func TestResumesWhereItStopped(t *testing.T) {
	var r Reader
	r.Feed([]byte("*2\r\n$1\r\na\r\n$1\r\n"))
	if args, err := r.Peek(defaults); args != nil || err != nil {
		t.Fatalf("got %q, %v", args, err)
	}
	copy(r.in.Bytes(), "????????a??????")
	r.Feed([]byte("b\r\n"))
	if args, err := r.Peek(defaults); fmt.Sprintf("%s", args) != "[a b]" {
		t.Fatalf("got %q, %v", args, err)
	}
}

func TestMemoryFollowsInput(t *testing.T) {
	var r Reader
	r.Feed([]byte("*2000000000\r\n$500000000\r\n"))
	if _, err := r.Peek(defaults); err != nil || r.Cap() > 1024 || cap(r.spans) > 0 {
		t.Fatalf("declared lengths took %d bytes and %d spans (%v)", r.Cap(), cap(r.spans), err)
	}
	r = Reader{}
	r.Feed([]byte("*100000\r\n" + strings.Repeat("$0\r\n\r\n", 100000)))
	if args, _ := r.Peek(defaults); len(args) != 100000 || r.Size() < 100000*argOverhead {
		t.Fatalf("%d arguments count as %d bytes", len(args), r.Size())
	}
	r.Consume()
	if r.Cap() > 1024 || cap(r.spans) > 0 || cap(r.args) > 0 {
		t.Fatalf("a large command left %d bytes and %d spans", r.Cap(), cap(r.spans))
	}
}

func TestNoAllocation(t *testing.T) {
	var r Reader
	input := []byte("*2\r\n$3\r\nGET\r\n$1\r\nk\r\nGET \"\\x41\"\r\n")
	allocs := testing.AllocsPerRun(100, func() {
		r.Feed(input)
		for range 2 {
			if args, _ := r.Peek(defaults); len(args) != 2 {
				t.Fatalf("got %q", args)
			}
			r.Consume()
		}
	})
	if allocs != 0 {
		t.Fatalf("%v allocations for two commands", allocs)
	}
}

// The result must not depend on how the input is cut, and must survive being
// encoded and read again.
func FuzzReader(f *testing.F) {
	for _, c := range cases {
		f.Add(c.input[:min(200, len(c.input))], uint8(0), c.guest)
	}
	f.Fuzz(func(t *testing.T, input string, piece uint8, guest bool) {
		limits := Limits{MaxBulk: defaults.MaxBulk, Guest: guest}
		whole, wholeFailure := readAll(input, len(input), limits)
		cut, cutFailure := readAll(input, int(piece)+1, limits)
		if !reflect.DeepEqual(whole, cut) || wholeFailure != cutFailure {
			t.Fatalf("whole: %q, %q; in pieces: %q, %q", whole, wholeFailure, cut, cutFailure)
		}
		var encoded strings.Builder
		for _, words := range whole {
			fmt.Fprintf(&encoded, "*%d\r\n", len(words))
			for _, word := range words {
				fmt.Fprintf(&encoded, "$%d\r\n%s\r\n", len(word), word)
			}
		}
		if again, failure := readAll(encoded.String(), 7, defaults); !reflect.DeepEqual(whole, again) || failure != "" {
			t.Fatalf("%q was read back as %q, %q", whole, again, failure)
		}
	})
}
