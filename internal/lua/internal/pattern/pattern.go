// Package pattern matches Lua 5.1's string patterns.
package pattern

import (
	"strings"

	"github.com/copsedb/copse/internal/lua"
)

const (
	maxCaptures = 32
	// Each capture and repetition in a pattern takes a level of the Go stack.
	maxDepth = 10000

	// Lengths of captures that are no text.
	unfinished = -1
	position   = -2

	// None is the end of a match that failed.
	None = -1
)

// Matcher matches one pattern against one subject. It interprets the pattern
// as it goes, because Lua reports a malformed part only on reaching it.
type Matcher struct {
	s                *lua.State
	subject, pattern string
	count            int
	captures         [maxCaptures]struct{ start, length int }
}

// New returns a matcher. The caller handles a leading "^".
func New(s *lua.State, subject, pattern string) Matcher {
	s.Work(len(pattern) / 32)
	return Matcher{s: s, subject: subject, pattern: lua.CString(pattern)}
}

// Match returns the end of the match that starts at the given offset, or None.
func (m *Matcher) Match(at int) int {
	m.count = 0
	return m.match(at, 0, 0)
}

// Count returns the number of captures in the last match.
func (m *Matcher) Count() int { return m.count }

// Capture returns the ith capture, from zero. In a pattern without captures,
// the first is the whole match from start to end.
func (m *Matcher) Capture(i, start, end int) lua.Value {
	if i >= m.count {
		if i > 0 {
			m.s.Errorf("invalid capture index")
		}
		return m.s.NewString(m.subject[start:end])
	}
	c := m.captures[i]
	switch c.length {
	case unfinished:
		m.s.Errorf("unfinished capture")
	case position:
		return lua.Int(c.start + 1)
	}
	return m.s.NewString(m.subject[c.start : c.start+c.length])
}

// Push pushes the first n captures and returns n.
func (m *Matcher) Push(n, start, end int) int {
	for i := range n {
		m.s.Push(m.Capture(i, start, end))
	}
	return n
}

func byteAt(text string, i int) byte {
	if uint(i) < uint(len(text)) {
		return text[i]
	}
	return 0
}

// match matches the pattern from offset p against the subject from offset at.
func (m *Matcher) match(at, p, depth int) int {
	if depth > maxDepth {
		m.s.Errorf("pattern too complex")
	}
	for at != None && p < len(m.pattern) {
		m.s.Work(2)
		switch c, next := m.pattern[p], byteAt(m.pattern, p+1); {
		case c == '(':
			return m.open(at, p+1, depth+1)
		case c == ')':
			return m.close(at, p+1, depth+1)
		case c == '$' && next == 0:
			if at != len(m.subject) {
				return None
			}
			return at
		case c == '%' && next == 'b':
			at, p = m.balanced(at, p+2), p+4
		case c == '%' && next == 'f':
			at, p = m.frontier(at, p+2)
		case c == '%' && next-'0' <= 9:
			at, p = m.repeated(at, int(next)-'1'), p+2
		default:
			item := m.item(p)
			p += len(item)
			switch suffix := byteAt(m.pattern, p); suffix {
			case '*', '+', '-', '?':
				return m.repetition(at, item, suffix, p+1, depth+1)
			}
			if !m.accepts(item, at) {
				return None
			}
			at++
		}
	}
	return at
}

func (m *Matcher) repetition(at int, item string, suffix byte, rest, depth int) int {
	if suffix == '-' {
		for ; ; at++ {
			if end := m.match(at, rest, depth); end != None || !m.accepts(item, at) {
				return end
			}
		}
	}
	longest := at
	for (suffix != '?' || longest == at) && m.accepts(item, longest) {
		longest++
	}
	if suffix == '+' {
		at++
	}
	for ; longest >= at; longest-- {
		if end := m.match(longest, rest, depth); end != None {
			return end
		}
	}
	return None
}

func (m *Matcher) open(at, p, depth int) int {
	if m.count == maxCaptures {
		m.s.Errorf("too many captures")
	}
	c := &m.captures[m.count]
	if c.start, c.length = at, unfinished; byteAt(m.pattern, p) == ')' {
		c.length = position
		p++
	}
	m.count++
	end := m.match(at, p, depth)
	if end == None {
		m.count--
	}
	return end
}

func (m *Matcher) close(at, p, depth int) int {
	for i := m.count - 1; i >= 0; i-- {
		if c := &m.captures[i]; c.length == unfinished {
			c.length = at - c.start
			end := m.match(at, p, depth)
			if end == None {
				c.length = unfinished
			}
			return end
		}
	}
	m.s.Errorf("invalid pattern capture")
	return None
}

func (m *Matcher) balanced(at, p int) int {
	if p+1 >= len(m.pattern) {
		m.s.Errorf("unbalanced pattern")
	}
	if byteAt(m.subject, at) != m.pattern[p] {
		return None
	}
	for i, open := at+1, 1; i < len(m.subject); i++ {
		m.s.Work(1)
		switch m.subject[i] {
		case m.pattern[p+1]:
			if open--; open == 0 {
				return i + 1
			}
		case m.pattern[p]:
			open++
		}
	}
	return None
}

func (m *Matcher) frontier(at, p int) (end, rest int) {
	if byteAt(m.pattern, p) != '[' {
		m.s.Errorf("missing '[' after '%%f' in pattern")
	}
	set := m.item(p)
	if inSet(set, byteAt(m.subject, at-1)) || !inSet(set, byteAt(m.subject, at)) {
		at = None
	}
	return at, p + len(set)
}

func (m *Matcher) repeated(at, i int) int {
	if i < 0 || i >= m.count || m.captures[i].length == unfinished {
		m.s.Errorf("invalid capture index")
	}
	c := m.captures[i]
	m.s.Work(max(c.length, 0) / 32)
	if c.length == position || !strings.HasPrefix(m.subject[at:], m.subject[c.start:c.start+c.length]) {
		return None
	}
	return at + c.length
}

// item returns the part of the pattern at p that matches a single byte.
func (m *Matcher) item(p int) string {
	text := m.pattern[p:]
	switch text[0] {
	case '%':
		if len(text) == 1 {
			m.s.Errorf("malformed pattern (ends with '%%')")
		}
		return text[:2]
	case '[':
		first := 1
		if byteAt(text, 1) == '^' {
			first++
		}
		for i := first; i < len(text); i++ {
			if m.s.Work(1); text[i] == '%' {
				i++
			} else if text[i] == ']' && i > first {
				return text[:i+1]
			}
		}
		m.s.Errorf("malformed pattern (missing ']')")
	}
	return text[:1]
}

func (m *Matcher) accepts(item string, at int) bool {
	if m.s.Work(len(item)); at >= len(m.subject) {
		return false
	}
	c := m.subject[at]
	switch item[0] {
	case '.':
		return true
	case '%':
		return inClass(item[1], c)
	case '[':
		return inSet(item, c)
	}
	return item[0] == c
}

func inSet(set string, c byte) bool {
	members, negated := strings.CutPrefix(set[1:len(set)-1], "^")
	for i := 0; i < len(members); i++ {
		found := members[i] == c
		if members[i] == '%' {
			i++
			class := byte(']') // a range may have swallowed the escape's partner
			if i < len(members) {
				class = members[i]
			}
			found = inClass(class, c)
		} else if i+2 < len(members) && members[i+1] == '-' {
			found = members[i] <= c && c <= members[i+2]
			i += 2
		}
		if found {
			return !negated
		}
	}
	return negated
}

func inClass(class, c byte) bool {
	letter, digit := (c|0x20)-'a' < 26, c-'0' <= 9
	var in bool
	switch class | 0x20 {
	case 'a':
		in = letter
	case 'c':
		in = c < ' ' || c == 127
	case 'd':
		in = digit
	case 'l':
		in = c-'a' < 26
	case 'p':
		in = c > ' ' && c < 127 && !letter && !digit
	case 's':
		in = c == ' ' || c-'\t' < 5
	case 'u':
		in = c-'A' < 26
	case 'w':
		in = letter || digit
	case 'x':
		in = digit || (c|0x20)-'a' < 6
	case 'z':
		in = c == 0
	default:
		return class == c
	}
	return in == (class >= 'a')
}
