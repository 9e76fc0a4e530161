package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
)

const (
	ping  = "*1\r\n$4\r\nPING\r\n"
	multi = "*1\r\n$5\r\nmulti\r\n"
	exec  = "*1\r\n$4\r\nEXEC\r\n"
)

// readAll returns the offsets of the commands, grouped as Next gives them.
func readAll(file string) (groups [][]int64, err error) {
	for r := NewReader(bufio.NewReader(strings.NewReader(file)), 0); ; {
		commands, err := r.Next()
		if err != nil {
			return groups, err
		}
		var offsets []int64
		for _, c := range commands {
			offsets = append(offsets, c.Offset)
		}
		groups = append(groups, offsets)
	}
}

func TestEveryPrefixGivesWholeTransactions(t *testing.T) {
	const file = ping + multi + ping + "#TS:1\r\n" + ping + exec
	if groups, err := readAll(file); fmt.Sprint(groups) != "[[0] [29 50]]" || !errors.Is(err, io.EOF) {
		t.Errorf("got %v, %v", groups, err)
	}
	for n := len(ping) + 1; n < len(file); n++ {
		if groups, err := readAll(file[:n]); len(groups) != 1 || !errors.Is(err, ErrTruncated) {
			t.Errorf("%q: got %v, %v", file[:n], groups, err)
		}
	}
}

func TestDamageIsNotTruncation(t *testing.T) {
	for _, tail := range []string{"\x00\x00", "*0\r\n", "*1\r\n$-1\r\n", "*1\r\n$9223372036854775807\r\n", "*1\r\n$1\r\nab\r\n", "*1\r\n:1\r\n"} {
		if _, err := readAll(ping + tail); errors.Is(err, ErrTruncated) || !strings.Contains(err.Error(), "offset 14") {
			t.Errorf("%q: %v", tail, err)
		}
	}
}

const manifest = "# note\nfile i1 seq 1 type h\nfile \"a b\\x41\" seq 2 type i\ntype b file base seq 2 newer field\n"

func TestManifest(t *testing.T) {
	if names, err := ReadManifest(strings.NewReader(manifest)); fmt.Sprintf("%q", names) != `["base" "a bA"]` {
		t.Errorf("got %q, %v", names, err)
	}
	for _, bad := range []string{"", "file ../x seq 1 type b", "file x seq 1", manifest + "file x seq 3 type b", manifest + "file x seq 2 type i"} {
		if names, err := ReadManifest(strings.NewReader(bad)); err == nil {
			t.Errorf("%q gave %q", bad, names)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(ping + multi + "#TS:1\r\n" + ping + exec)
	f.Add(manifest)
	f.Fuzz(func(t *testing.T, file string) {
		if _, err := readAll(file); !errors.Is(err, io.EOF) && !strings.Contains(err.Error(), "at offset") {
			t.Errorf("the error names no place: %v", err)
		}
		names, _ := ReadManifest(strings.NewReader(file))
		for _, name := range names {
			if filepath.Base(name) != name {
				t.Errorf("the manifest leads to %q", name)
			}
		}
	})
}
