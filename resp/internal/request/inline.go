package request

import "encoding/hex"

func (r *Reader) inlineCommand() (bool, error) {
	end := r.find('\n')
	if r.searched > maxLine {
		return false, ProtocolError("too big inline request")
	}
	if end < 0 {
		return false, nil
	}
	r.words = r.words[:0]
	for line := skipSpace(r.in.Bytes()[:end]); len(line) > 0; line = skipSpace(line) {
		from := len(r.words)
		var ok bool
		if r.words, line, ok = appendWord(r.words, line); !ok {
			return false, ProtocolError("unbalanced quotes in request")
		}
		r.spans = append(r.spans, span{from, len(r.words)})
	}
	r.state, r.pos, r.inline = complete, end+1, true
	return true, nil
}

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }

func skipSpace(line []byte) []byte {
	for len(line) > 0 && isSpace(line[0]) {
		line = line[1:]
	}
	return line
}

// appendWord moves the first word of line to dst. A quote may open anywhere in
// a word, but the word must end where it closes.
func appendWord(dst, line []byte) (word, rest []byte, ok bool) {
	for i, b := range line {
		switch b {
		case ' ', '\t', '\r':
			return dst, line[i:], true
		case '"', '\'':
			return appendQuoted(dst, line[i+1:], b)
		}
		dst = append(dst, b)
	}
	return dst, nil, true
}

func appendQuoted(dst, line []byte, quote byte) (word, rest []byte, ok bool) {
	for len(line) > 0 {
		b, width := line[0], 1
		switch {
		case b == quote:
			return dst, line[1:], len(line) == 1 || isSpace(line[1])
		case b != '\\' || len(line) == 1:
		case quote == '"':
			b, width = unescape(line)
		case line[1] == quote:
			b, width = quote, 2
		}
		dst, line = append(dst, b), line[width:]
	}
	return dst, nil, false
}

// unescape decodes the backslash sequence that s starts with.
func unescape(s []byte) (b byte, width int) {
	switch s[1] {
	case 'a':
		return '\a', 2
	case 'b':
		return '\b', 2
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'x':
		var decoded [1]byte
		if n, _ := hex.Decode(decoded[:], s[2:min(4, len(s))]); n == 1 {
			return decoded[0], 4
		}
	}
	return s[1], 2
}
