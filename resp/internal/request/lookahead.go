package request

// AppendKeys appends the first argument of each whole command at the start of p,
// up to the capacity of dst. For most commands that is a key; for a script it is the
// third. It is a hint for prefetching, so it stops at anything unusual.
func AppendKeys(dst [][]byte, p []byte) [][]byte {
	for len(dst) < cap(dst) {
		count, rest := skim(p, '*')
		if count <= 0 {
			break
		}
		keyAt := 1
		for i := range count {
			var size int
			if size, rest = skim(rest, '$'); size < 0 || size+2 > len(rest) {
				return dst
			}
			if i == 0 && count > 3 && callsScript(rest[:size]) {
				keyAt = 3
			} else if i == keyAt {
				dst = append(dst, rest[:size])
			}
			rest = rest[size+2:]
		}
		p = rest
	}
	return dst
}

// callsScript knows the forms of EVAL and FCALL by their first two letters.
func callsScript(name []byte) bool {
	const lower = 0x20
	return len(name) > 1 && (name[0]|lower == 'e' && name[1]|lower == 'v' || name[0]|lower == 'f' && name[1]|lower == 'c')
}

// skim reads a header line with a length of up to five digits, or returns -1.
func skim(p []byte, kind byte) (n int, rest []byte) {
	const maxDigits = 5
	if len(p) < 4 || p[0] != kind || p[1] == '\r' || p[1] == '0' && p[2] != '\r' {
		return -1, nil
	}
	for i := 1; i <= maxDigits+1 && i+1 < len(p); i++ {
		if p[i] == '\r' {
			return n, p[i+2:]
		}
		digit := p[i] - '0'
		if digit > 9 {
			break
		}
		n = n*10 + int(digit)
	}
	return -1, nil
}
