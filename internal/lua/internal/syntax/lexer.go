package syntax

import (
	"fmt"
	"strings"

	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// A token's kind is its own spelling, except for these.
const (
	nameToken   = "<name>"
	numberToken = "<number>"
	stringToken = "<string>"
	endToken    = "<eof>"
)

type token struct {
	kind   string
	text   string // of a name or number; a string's value between its delimiters
	quote  int    // the length of each delimiter
	number float64
}

type lexer struct {
	source   string
	at, line int
	progress func(bytes int)
}

func (l *lexer) fail(message, near string) {
	near, _, _ = strings.Cut(near, "\x00")
	panic(&Error{l.line, message + " near '" + near + "'"})
}

// peek returns the byte i places ahead, or zero past the end.
func (l *lexer) peek(i int) byte {
	if l.at+i < len(l.source) {
		return l.source[l.at+i]
	}
	return 0
}

func isNewline(c byte) bool { return c == '\n' || c == '\r' }
func isDigit(c byte) bool   { return c-'0' <= 9 }
func isWord(c byte) bool    { return numeral.Digit(c) < 36 || c == '_' }

func (l *lexer) newline() {
	if isNewline(l.peek(1)) && l.peek(1) != l.peek(0) {
		l.at++
	}
	l.at++
	l.line++
}

func (l *lexer) scan() token {
	start := l.at
	t := l.token()
	l.progress(l.at - start)
	return t
}

func (l *lexer) token() token {
	for l.at < len(l.source) {
		switch c := l.peek(0); {
		case isNewline(c):
			l.newline()
		case c == ' ' || c == '\t' || c == '\v' || c == '\f':
			l.at++
		case c == '-' && l.peek(1) == '-':
			l.comment()
		case c == '"' || c == '\'':
			return l.quoted(c)
		case isDigit(c) || c == '.' && isDigit(l.peek(1)):
			return l.number()
		case isWord(c):
			return l.word()
		case c == '[' && (l.peek(1) == '[' || l.peek(1) == '='):
			width, ok := l.bracket()
			if !ok {
				l.fail("invalid long string delimiter", l.source[l.at:l.at+width-1])
			}
			return l.long(width, "string")
		default:
			return l.symbol()
		}
	}
	return token{kind: endToken}
}

func (l *lexer) symbol() token {
	n := 1
	switch l.peek(0) {
	case '=', '<', '>', '~':
		if l.peek(1) == '=' {
			n = 2
		}
	case '.':
		for n < 3 && l.peek(n) == '.' {
			n++
		}
	}
	l.at += n
	return token{kind: l.source[l.at-n : l.at]}
}

func (l *lexer) comment() {
	l.at += 2
	if l.peek(0) == '[' {
		if width, ok := l.bracket(); ok {
			l.long(width, "comment")
			return
		}
	}
	for l.at < len(l.source) && !isNewline(l.peek(0)) {
		l.at++
	}
}

func (l *lexer) word() token {
	start := l.at
	for isWord(l.peek(0)) {
		l.at++
	}
	switch text := l.source[start:l.at]; text {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		return token{kind: text}
	default:
		return token{kind: nameToken, text: strings.Clone(text)}
	}
}

func (l *lexer) number() token {
	start := l.at
	for isDigit(l.peek(0)) || l.peek(0) == '.' {
		l.at++
	}
	if l.peek(0)|0x20 == 'e' && (l.peek(1) == '+' || l.peek(1) == '-') {
		l.at += 2
	}
	for isWord(l.peek(0)) {
		l.at++
	}
	text := l.source[start:l.at]
	f, ok := numeral.Parse(text)
	if !ok {
		l.fail("malformed number", text)
	}
	return token{kind: numberToken, text: text, number: f}
}

// bracket measures the long bracket that starts here, if it is complete.
func (l *lexer) bracket() (width int, ok bool) {
	n := 1
	for l.peek(n) == '=' {
		n++
	}
	return n + 1, l.peek(n) == l.peek(0)
}

func (l *lexer) long(width int, what string) token {
	text := []byte(l.source[l.at : l.at+width])
	if l.at += width; isNewline(l.peek(0)) {
		l.newline()
	}
	for l.at < len(l.source) {
		c := l.peek(0)
		switch {
		case isNewline(c):
			l.newline()
			text = append(text, '\n')
			continue
		case c == ']':
			if n, ok := l.bracket(); ok && n == width {
				l.at += n
				return token{kind: stringToken, text: string(text) + l.source[l.at-n:l.at], quote: n}
			}
		}
		text = append(text, c)
		l.at++
	}
	l.fail("unfinished long "+what, endToken)
	return token{}
}

func (l *lexer) quoted(quote byte) token {
	text := []byte{quote}
	for l.at++; l.at < len(l.source); {
		c := l.peek(0)
		l.at++
		switch {
		case c == quote:
			return token{kind: stringToken, text: string(append(text, c)), quote: 1}
		case isNewline(c):
			l.fail("unfinished string", string(text))
		case c == '\\' && l.at < len(l.source):
			c = l.escape(text)
		}
		text = append(text, c)
	}
	l.fail("unfinished string", endToken)
	return token{}
}

func (l *lexer) escape(before []byte) byte {
	c := l.peek(0)
	switch {
	case isNewline(c):
		l.newline()
		return '\n'
	case isDigit(c):
		n := 0
		for end := l.at + 3; l.at < end && isDigit(l.peek(0)); l.at++ {
			n = n*10 + int(l.peek(0)-'0')
		}
		if n > 255 {
			l.fail("escape sequence too large", string(before))
		}
		return byte(n)
	}
	l.at++
	if i := strings.IndexByte("abfnrtv", c); i >= 0 {
		return "\a\b\f\n\r\t\v"[i]
	}
	return c
}

// spelling is how an error message shows the token.
func (t token) spelling() string {
	switch {
	case t.text != "":
		return t.text
	case t.kind[0] < ' ' || t.kind[0] == 127:
		return fmt.Sprintf("char(%d)", t.kind[0])
	}
	return t.kind
}
