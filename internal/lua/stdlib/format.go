package stdlib

import (
	"math"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// directive is one printf conversion.
type directive struct {
	flags            string
	width, precision int // a precision of -1 is none
	verb             byte
}

func format(s *lua.State) int {
	template, b := s.StringArg(1), s.NewBuffer()
	for arg := 1; ; {
		literal, rest, found := strings.Cut(template, "%")
		if b.Add(literal); !found {
			return s.Return(b.Finish())
		}
		if strings.HasPrefix(rest, "%") {
			b.AddByte('%')
			template = rest[1:]
			continue
		}
		arg++
		s.Require(arg <= s.Top(), arg, "no value")
		s.Work(32)
		var d directive
		template = d.parse(s, rest)
		d.write(s, b, arg)
	}
}

func twoDigits(text string) (n int, rest string) {
	for i := 0; i < 2 && text != "" && text[0]-'0' <= 9; i++ {
		n, text = n*10+int(text[0]-'0'), text[1:]
	}
	return n, text
}

func (d *directive) parse(s *lua.State, text string) (rest string) {
	rest = strings.TrimLeft(text, "-+ #0")
	if d.flags = text[:len(text)-len(rest)]; len(d.flags) > 5 {
		s.Errorf("invalid format (repeated flags)")
	}
	d.width, rest = twoDigits(rest)
	if d.precision = -1; strings.HasPrefix(rest, ".") {
		d.precision, rest = twoDigits(rest[1:])
	}
	if rest == "" {
		return ""
	}
	if d.verb = rest[0]; d.verb-'0' <= 9 {
		s.Errorf("invalid format (width or precision too long)")
	}
	return rest[1:]
}

func (d *directive) has(flag byte) bool { return strings.IndexByte(d.flags, flag) >= 0 }

func (d *directive) write(s *lua.State, b lua.Buffer, arg int) {
	switch d.verb {
	case 'c':
		c := byte(0)
		if f := s.NumberArg(arg); math.Abs(f) < 1<<31 {
			c = byte(int(f))
		}
		b.Add(lua.CString(d.pad("", string([]byte{c}), false)))
	case 'd', 'i':
		n := numeral.Int64(s.NumberArg(arg))
		b.Add(d.integer(d.sign(n < 0), strings.TrimPrefix(strconv.FormatInt(n, 10), "-")))
	case 'o', 'u', 'x', 'X':
		b.Add(d.unsigned(numeral.Uint64(s.NumberArg(arg))))
	case 'e', 'E', 'f', 'g', 'G':
		b.Add(d.float(s.NumberArg(arg)))
	case 'q':
		quote(b, s.StringArg(arg))
	case 's':
		text := s.StringArg(arg)
		if d.precision >= 0 {
			text = lua.CString(text[:min(len(text), d.precision)])
		} else if len(text) < 100 {
			text = lua.CString(text)
		}
		b.Add(d.pad("", text, false))
	default:
		s.Errorf("invalid option '%%%s' to 'format'", lua.CString(string([]byte{d.verb})))
	}
}

func (d *directive) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case d.has('+'):
		return "+"
	case d.has(' '):
		return " "
	}
	return ""
}

func (d *directive) pad(prefix, body string, zerosAllowed bool) string {
	switch gap := d.width - len(prefix) - len(body); {
	case gap <= 0:
		return prefix + body
	case d.has('-'):
		return prefix + body + strings.Repeat(" ", gap)
	case zerosAllowed && d.has('0'):
		return prefix + strings.Repeat("0", gap) + body
	default:
		return strings.Repeat(" ", gap) + prefix + body
	}
}

func (d *directive) integer(prefix, digits string) string {
	if d.precision == 0 && digits == "0" {
		digits = ""
	}
	digits = strings.Repeat("0", max(d.precision-len(digits), 0)) + digits
	if d.verb == 'o' && d.has('#') && !strings.HasPrefix(digits, "0") {
		digits = "0" + digits
	}
	return d.pad(prefix, digits, d.precision < 0)
}

func (d *directive) cased(text string) string {
	if d.verb < 'a' {
		return strings.ToUpper(text)
	}
	return text
}

func (d *directive) unsigned(n uint64) string {
	base, prefix := 16, ""
	switch {
	case d.verb == 'o':
		base = 8
	case d.verb == 'u':
		base = 10
	case d.has('#') && n != 0:
		prefix = "0x"
	}
	return d.cased(d.integer(prefix, strconv.FormatUint(n, base)))
}

func (d *directive) float(f float64) string {
	verb, precision, finite := d.verb|0x20, d.precision, f-f == 0
	if precision < 0 {
		precision = 6
	}
	if verb == 'g' {
		precision = max(precision, 1)
	}
	text := string(numeral.AppendFormat(nil, math.Abs(f), verb, precision))
	if finite && d.has('#') {
		// The alternate form always has a point, and keeps trailing zeros.
		digits, exponent, scaled := strings.Cut(text, "e")
		if !strings.Contains(digits, ".") {
			digits += "."
		}
		if verb == 'g' {
			shown := len(strings.TrimLeft(strings.Replace(digits, ".", "", 1), "0"))
			digits += strings.Repeat("0", precision-max(shown, 1))
		}
		if text = digits; scaled {
			text += "e" + exponent
		}
	}
	return d.cased(d.pad(d.sign(math.Signbit(f)), text, finite))
}

func quote(b lua.Buffer, text string) {
	b.AddByte('"')
	for i := range len(text) {
		switch c := text[i]; c {
		case '"', '\\', '\n':
			b.AddByte('\\')
			b.AddByte(c)
		case '\r':
			b.Add(`\r`)
		case 0:
			b.Add(`\000`)
		default:
			b.AddByte(c)
		}
	}
	b.AddByte('"')
}
