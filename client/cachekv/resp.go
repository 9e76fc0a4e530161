package cachekv

import (
	"bufio"
	"io"
	"strconv"
	"strings"
)

// The limits of a reply. Only HELLO's is nested.
const maxDepth, maxItems, maxBulk = 8, 1024, 512 << 20

// value is a RESP3 reply or push.
type value struct {
	kind   byte
	text   string
	number int64
	items  []value
}

func (v value) isError(code string) bool { return v.kind == '-' && strings.HasPrefix(v.text, code) }

func appendCommand(dst []byte, args ...string) []byte {
	dst = append(strconv.AppendInt(append(dst, '*'), int64(len(args)), 10), "\r\n"...)
	for _, arg := range args {
		dst = append(strconv.AppendInt(append(dst, '$'), int64(len(arg)), 10), "\r\n"...)
		dst = append(append(dst, arg...), "\r\n"...)
	}
	return dst
}

func readValue(in *bufio.Reader, depth int) (value, error) {
	head, err := in.ReadSlice('\n')
	if err != nil {
		return value{}, err
	}
	if len(head) < len("_\r\n") || depth > maxDepth {
		return value{}, errProtocol
	}
	v := value{kind: head[0]}
	rest := string(head[1 : len(head)-2])
	if strings.IndexByte("+-_#,", v.kind) >= 0 {
		v.text = rest
		return v, nil
	}
	n, err := strconv.ParseInt(rest, 10, 64)
	switch {
	case err != nil:
	case v.kind == ':':
		v.number = n
		return v, nil
	case v.kind == '$' && n >= 0 && n <= maxBulk:
		var text strings.Builder
		text.Grow(int(n))
		if _, err := io.CopyN(&text, in, n); err != nil {
			return value{}, err
		}
		v.text = text.String()
		_, err := in.Discard(len("\r\n"))
		return v, err
	case strings.IndexByte("*>~%", v.kind) >= 0 && n >= 0 && n <= maxItems:
		if v.kind == '%' {
			n *= 2
		}
		v.items = make([]value, n)
		for i := range v.items {
			if v.items[i], err = readValue(in, depth+1); err != nil {
				return value{}, err
			}
		}
		return v, nil
	}
	return value{}, errProtocol
}
