package redisconf

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const spaces = " \t\r\n\v\f"

func isSpace(b byte) bool { return strings.IndexByte(spaces, b) >= 0 }

// split cuts a line into words. A quote may open anywhere in a word, but the
// word must end where it closes.
func split(line string) (words []string, err error) {
	for {
		if line = strings.TrimLeft(line, spaces); line == "" {
			return words, nil
		}
		end := strings.IndexAny(line, spaces+`"'`)
		if end < 0 {
			return append(words, line), nil
		}
		word, quoted := line[:end], ""
		if line = line[end:]; !isSpace(line[0]) {
			if quoted, line, err = unquote(line); err != nil {
				return nil, err
			}
		}
		words = append(words, word+quoted)
	}
}

func unquote(s string) (text, rest string, err error) {
	var out []byte
	for quote, i := s[0], 1; i < len(s); i++ {
		b := s[i]
		switch {
		case b == quote && i+1 < len(s) && !isSpace(s[i+1]):
			return "", "", errors.New("a closing quote must be followed by a space")
		case b == quote:
			return string(out), s[i+1:], nil
		case b != '\\' || i+1 == len(s) || quote == '\'' && s[i+1] != quote:
		default:
			var width int
			b, width = unescape(s[i+1:])
			i += width
		}
		out = append(out, b)
	}
	return "", "", errors.New("unbalanced quotes")
}

// unescape decodes what follows a backslash.
func unescape(s string) (b byte, width int) {
	if i := strings.IndexByte("abnrt", s[0]); i >= 0 {
		return "\a\b\n\r\t"[i], 1
	}
	if s[0] == 'x' && len(s) >= 3 {
		if n, err := strconv.ParseUint(s[1:3], 16, 8); err == nil {
			return byte(n), 3
		}
	}
	return s[0], 1
}

// quote writes a word so that split reads it back.
func quote(word string) string {
	out := make([]byte, 0, len(word))
	for _, b := range []byte(word) {
		if b < ' ' || b > '~' || b == '"' || b == '\\' {
			out = fmt.Appendf(out, `\x%02x`, b)
		} else {
			out = append(out, b)
		}
	}
	if word != "" && len(out) == len(word) && !strings.ContainsAny(word, " '") {
		return word
	}
	return `"` + string(out) + `"`
}

// Unknown is the error for a name that is not among the known ones.
func Unknown(name string, known []string) error {
	if near := Nearest(name, known); near != "" {
		return fmt.Errorf("unknown setting; did you mean %s?", near)
	}
	return errors.New("unknown setting")
}

// Nearest returns the known name that a misspelt one may stand for, or "".
func Nearest(name string, known []string) string {
	best, limit := "", min(len(name)/4+1, 4)+1
	for _, candidate := range known {
		if len(name) > 2*len(candidate) {
			continue
		}
		if d := distance(name, candidate); d < limit {
			best, limit = candidate, d
		}
	}
	return best
}

// distance counts the insertions, deletions and changes between two names.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
