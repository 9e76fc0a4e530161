// Package glob matches the patterns of KEYS, SCAN, PSUBSCRIBE and CONFIG GET.
//
//	?       any one byte
//	*       any run of bytes
//	[a-cx]  one byte of a class; [^a-cx] one byte outside it
//	\x      x itself
//
// Every pattern is valid: an open class ends with the pattern. A match takes
// at most len(pattern) * len(s) steps.
package glob

// Text is what patterns and subjects are made of.
type Text interface{ ~string | ~[]byte }

// Match reports whether all of s matches pattern.
func Match[P, S Text](pattern P, s S) bool { return match(pattern, s, false) }

// MatchFold is Match without regard to ASCII case.
func MatchFold[P, S Text](pattern P, s S) bool { return match(pattern, s, true) }

func match[P, S Text](pattern P, s S, fold bool) bool {
	if len(s) == 0 {
		// Redis skips matching for a lone star, and lets no other star match here.
		return len(pattern) == 0 || len(pattern) == 1 && pattern[0] == '*'
	}
	// Only the latest star is ever retried: whatever an earlier one could
	// swallow, the latest can too.
	afterStar, swallowed := -1, 0
	p, i := 0, 0
	for i < len(s) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				p++
				if p == len(pattern) {
					return true
				}
				afterStar, swallowed = p, i
				continue
			}
			if next, ok := matchByte(pattern, p, s[i], fold); ok {
				p, i = next, i+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		swallowed++
		p, i = afterStar, swallowed
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchByte tests b against the element at pattern[p] and returns its end.
func matchByte[P Text](pattern P, p int, b byte, fold bool) (next int, ok bool) {
	switch pattern[p] {
	case '?':
		return p + 1, true
	case '[':
		return matchClass(pattern, p+1, b, fold)
	case '\\':
		if p+1 < len(pattern) {
			p++
		}
	}
	return p + 1, lower(pattern[p], fold) == lower(b, fold)
}

func matchClass[P Text](pattern P, p int, b byte, fold bool) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern); p++ {
		switch c := pattern[p]; {
		case c == '\\' && p+1 < len(pattern):
			p++
			ok = ok || pattern[p] == b
		case c == ']':
			return p + 1, ok != negated
		case p+2 < len(pattern) && pattern[p+1] == '-':
			from, to := min(c, pattern[p+2]), max(c, pattern[p+2])
			ok = ok || lower(from, fold) <= lower(b, fold) && lower(b, fold) <= lower(to, fold)
			p += 2
		default:
			ok = ok || lower(c, fold) == lower(b, fold)
		}
	}
	return p, ok != negated
}

func lower(b byte, fold bool) byte {
	if fold && 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}
