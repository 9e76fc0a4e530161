package resp

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
)

// splitArray returns the encoded elements of a reply of the store's, or false
// if that is not an array.
func splitArray(encoded []byte) (elements [][]byte, ok bool) {
	if len(encoded) == 0 || encoded[0] != '*' {
		return nil, false
	}
	n, rest := cutHeader(encoded)
	for range n {
		end := skipReply(rest)
		elements, rest = append(elements, rest[:len(rest)-len(end)]), end
	}
	return elements, n >= 0
}

// cutHeader cuts the first line off a reply, and returns the number in it.
func cutHeader(encoded []byte) (n int, rest []byte) {
	line, rest, _ := bytes.Cut(encoded[1:], []byte("\r\n"))
	number, _ := command.ParseInt(line)
	return int(number), rest
}

// skipReply returns what follows the first of some well-formed replies.
func skipReply(encoded []byte) []byte {
	for owed := 1; owed > 0; owed-- {
		n, rest := cutHeader(encoded)
		switch kind := encoded[0]; {
		case n < 0:
		case kind == '$' || kind == '=':
			rest = rest[n+2:]
		case kind == '*' || kind == '~':
			owed += n
		case kind == '%':
			owed += 2 * n
		}
		encoded = rest
	}
	return encoded
}
