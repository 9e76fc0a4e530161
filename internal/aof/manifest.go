package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

const maxManifest = 16 << 20

var manifestWord = regexp.MustCompile(`"(\\.|[^"\\])*"|\S+`)

// ReadManifest returns the names of the files to load, in order: the base, and
// then the increments. They are in the manifest's own directory.
func ReadManifest(r io.Reader) ([]string, error) {
	var base, increments []string
	var lastSeq uint64
	limited := &io.LimitedReader{R: r, N: maxManifest}
	lines := bufio.NewScanner(limited)
	for n := 1; lines.Scan(); n++ {
		if strings.HasPrefix(lines.Text(), "#") {
			continue
		}
		name, kind, seq, err := parsePart(lines.Text())
		switch {
		case err != nil, kind == "h": // history: a rewrite has replaced it
		case kind == "b" && base == nil:
			base = []string{name}
		case kind == "i" && seq > lastSeq:
			increments, lastSeq = append(increments, name), seq
		default:
			err = errors.New("a second base, an increment out of order, or an unknown type")
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", n, err)
		}
	}
	switch {
	case lines.Err() != nil:
		return nil, lines.Err()
	case limited.N == 0:
		return nil, errors.New("the manifest is too long")
	case len(base)+len(increments) == 0:
		return nil, errors.New("the manifest lists no file")
	}
	return append(base, increments...), nil
}

func parsePart(line string) (name, kind string, seq uint64, err error) {
	words := manifestWord.FindAllString(line, -1)
	fields := map[string]string{}
	for ; len(words) >= 2; words = words[2:] {
		fields[strings.ToLower(words[0])] = words[1]
	}
	if name = fields["file"]; strings.HasPrefix(name, `"`) {
		name, _ = strconv.Unquote(name) // empty if it is malformed
	}
	seq, err = strconv.ParseUint(fields["seq"], 10, 64)
	if err != nil || len(words) > 0 || name == "" {
		return "", "", 0, errors.New("expected: file NAME seq NUMBER type LETTER")
	}
	if strings.ContainsAny(name, `/\`) {
		return "", "", 0, fmt.Errorf("%q is a path, not a file's name", name)
	}
	return name, fields["type"], seq, nil
}
