package load

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

const maxLine = 64 << 10

// scanner finds the ends of RESP2 replies that are not arrays. It keeps a
// reply's first line and skips its body.
type scanner struct {
	line   []byte // without CRLF once whole
	whole  bool
	number int // the integer or length in a whole line
	skip   int // bytes of body still to come
}

// scan consumes data up to the end of one reply, if that is in it. When done,
// line and number describe the reply until the next call.
func (s *scanner) scan(data []byte) (rest []byte, done bool, err error) {
	if s.whole && s.skip == 0 {
		s.line, s.whole = s.line[:0], false
	}
	if !s.whole {
		part, after, found := bytes.Cut(data, []byte{'\n'})
		if len(s.line)+len(part) > maxLine {
			return nil, false, errors.New("a reply's first line is too long")
		}
		s.line = append(s.line, part...)
		if !found {
			return nil, false, nil
		}
		if !s.parseLine() {
			return nil, false, fmt.Errorf("unexpected reply %.80q", s.line)
		}
		data = after
	}
	n := min(s.skip, len(data))
	s.skip -= n
	return data[n:], s.skip == 0, nil
}

func (s *scanner) parseLine() bool {
	s.line, s.whole = bytes.CutSuffix(s.line, []byte{'\r'})
	if !s.whole || len(s.line) == 0 {
		return false
	}
	switch s.line[0] {
	case '+', '-':
		return true
	case ':', '$':
		n, err := strconv.ParseInt(string(s.line[1:]), 10, 31)
		s.number = int(n)
		if s.line[0] == '$' && n >= 0 {
			s.skip = s.number + len("\r\n")
		}
		return err == nil && n >= -1
	}
	return false
}
