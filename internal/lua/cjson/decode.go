package cjson

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// Tokens, by the names that error messages give them. A bad token is named by
// what is wrong with it.
const (
	objectBegin  = "T_OBJ_BEGIN"
	objectEnd    = "T_OBJ_END"
	arrayBegin   = "T_ARR_BEGIN"
	arrayEnd     = "T_ARR_END"
	stringToken  = "T_STRING"
	numberToken  = "T_NUMBER"
	booleanToken = "T_BOOLEAN"
	nullToken    = "T_NULL"
	colon        = "T_COLON"
	comma        = "T_COMMA"
	end          = "T_END"
)

type decoder struct {
	*settings
	s     *lua.State
	text  string
	at    int
	token string
	start int // of the token
	value lua.Value
}

func (c *settings) decode(s *lua.State) int {
	s.Require(s.Top() == 1, 1, "expected 1 argument")
	d := decoder{settings: c, s: s, text: s.StringArg(1)}
	if len(d.text) >= 2 && (d.text[0] == 0 || d.text[1] == 0) {
		s.Errorf("JSON parser does not support UTF-16 or UTF-32")
	}
	d.scan()
	d.push(1)
	d.scan()
	d.require(end, "the end")
	return 1
}

func (d *decoder) unexpected(wanted string) {
	d.s.Errorf("Expected %s but found %s at character %d", wanted, d.token, d.start+1)
}

func (d *decoder) require(token, wanted string) {
	if d.token != token {
		d.unexpected(wanted)
	}
}

// push pushes the value that starts with the current token.
func (d *decoder) push(depth int) {
	switch d.token {
	case stringToken, numberToken, booleanToken, nullToken:
		d.s.Push(d.value)
	case objectBegin:
		d.table(objectEnd, "comma or object end", depth)
	case arrayBegin:
		d.table(arrayEnd, "comma or array end", depth)
	default:
		d.unexpected("value")
	}
}

func (d *decoder) table(closer, separator string, depth int) {
	if depth > min(d.decodeDepth, maxNesting) {
		d.s.Errorf("Found too many nested data structures (%d) at character %d", depth, d.at)
	}
	t := d.s.NewTable(0, 0)
	d.s.Push(t.Value())
	if d.scan(); d.token == closer {
		return
	}
	for i, top := 1, d.s.Top(); ; i++ {
		if closer == arrayEnd {
			d.s.Push(lua.Int(i))
		} else {
			d.require(stringToken, "object key string")
			d.s.Push(d.value)
			d.scan()
			d.require(colon, "colon")
			d.scan()
		}
		d.push(depth + 1)
		t.Set(d.s.Arg(top+1), d.s.Arg(top+2))
		d.s.SetTop(top)
		if d.scan(); d.token == closer {
			return
		}
		d.require(comma, separator)
		d.scan()
	}
}

// peek returns zero past the end, and a zero byte ends the text too.
func (d *decoder) peek(i int) byte {
	if d.at+i < len(d.text) {
		return d.text[d.at+i]
	}
	return 0
}

func (d *decoder) scan() {
	c := d.peek(0)
	for d.s.Work(2); c == ' ' || c == '\t' || c == '\n' || c == '\r'; c = d.peek(0) {
		d.s.Work(1)
		d.at++
	}
	d.start = d.at
	rest := d.text[d.at:]
	switch i := strings.IndexByte("{}[]:,", c); {
	case i >= 0:
		d.token = [...]string{objectBegin, objectEnd, arrayBegin, arrayEnd, colon, comma}[i]
		d.at++
	case c == 0:
		d.token = end
	case c == '"':
		d.quoted()
	case strings.HasPrefix(rest, "true"):
		d.token, d.value, d.at = booleanToken, lua.Bool(true), d.at+4
	case strings.HasPrefix(rest, "false"):
		d.token, d.value, d.at = booleanToken, lua.Bool(false), d.at+5
	case strings.HasPrefix(rest, "null"):
		d.token, d.value, d.at = nullToken, lua.Null(), d.at+4
	case c == '-' || c-'0' <= 9 || d.decodeInvalid == on && beyondJSON(rest):
		f, n := numeral.Prefix(rest)
		d.s.Work(8 + n)
		d.token, d.value, d.at = numberToken, lua.Number(f), d.at+n
		if n == 0 || d.decodeInvalid == off && beyondJSON(rest) {
			d.token = "invalid number"
		}
	default:
		d.token = "invalid token"
	}
}

// beyondJSON reports whether text starts with a number that only C accepts.
func beyondJSON(text string) bool {
	if text[0] == '+' {
		return true
	}
	text = strings.TrimPrefix(text, "-")
	return len(text) > 1 && text[0] == '0' && (text[1]|0x20 == 'x' || text[1]-'0' <= 9) ||
		numeral.HasPrefixFold(text, "inf") || numeral.HasPrefixFold(text, "nan")
}

func (d *decoder) quoted() {
	b := d.s.NewBuffer()
	for d.at++; d.peek(0) != '"'; {
		if problem := d.character(b); problem != "" {
			b.Discard()
			d.token, d.start = problem, d.at
			return
		}
	}
	d.token, d.value, d.at = stringToken, b.Finish(), d.at+1
}

// character decodes an escape or a run of plain bytes.
func (d *decoder) character(b lua.Buffer) (problem string) {
	switch c := d.peek(0); {
	case c == 0:
		return "unexpected end of string"
	case c != '\\':
		start := d.at
		for ; c != 0 && c != '"' && c != '\\' && d.at-start < 4096; c = d.peek(0) {
			d.at++
		}
		b.Add(d.text[start:d.at])
	case d.peek(1) == 'u':
		r, width := d.codeUnit(0), 6
		if utf16.IsSurrogate(r) {
			if r, width = utf16.DecodeRune(r, d.codeUnit(6)), 12; r == utf8.RuneError {
				r = -1
			}
		}
		if r < 0 {
			return "invalid unicode escape code"
		}
		b.Add(string(r))
		d.at += width
	default:
		i := strings.IndexByte(`"\/btnfr`, d.peek(1))
		if i < 0 {
			return "invalid escape code"
		}
		b.AddByte("\"\\/\b\t\n\f\r"[i])
		d.at += 2
	}
	return ""
}

// codeUnit reads the \uXXXX that is offset bytes ahead, or returns -1.
func (d *decoder) codeUnit(offset int) rune {
	if text := d.text[d.at+offset:]; len(text) >= 6 && text[:2] == `\u` {
		if n, err := strconv.ParseUint(text[2:6], 16, 16); err == nil {
			return rune(n)
		}
	}
	return -1
}
