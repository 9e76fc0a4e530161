package command

import "math"

// Error texts that many commands share.
const (
	ErrSyntax     = "ERR syntax error"
	ErrNotInteger = "ERR value is not an integer or out of range"
	ErrNotFloat   = "ERR value is not a valid float"
	ErrDBRange    = "ERR DB index is out of range"
	ErrNoSuchKey  = "ERR no such key"
	ErrWrongType  = "WRONGTYPE Operation against a key holding the wrong kind of value"
)

// Is reports whether arg is word, in any case. Word is in lower case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if lower(b) != word[i] {
			return false
		}
	}
	return true
}

func lower(b byte) byte {
	if 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}

// ParseInt reads a 64-bit integer as strictly as Redis does. It takes only the
// canonical form: no space, plus sign, leading zero or "-0".
func ParseInt(b []byte) (n int64, ok bool) {
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	if len(b) == 0 || len(b) > 19 || b[0] == '0' && (negative || len(b) > 1) {
		return 0, false
	}
	var u uint64
	for _, c := range b {
		if c < '0' || c > '9' {
			return 0, false
		}
		u = u*10 + uint64(c-'0')
	}
	switch {
	case negative && u <= 1<<63:
		return -int64(u), true
	case u <= math.MaxInt64:
		return int64(u), true
	}
	return 0, false
}
