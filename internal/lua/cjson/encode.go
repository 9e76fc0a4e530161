package cjson

import (
	"math"
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

type encoder struct {
	*settings
	lua.Buffer
	s *lua.State
}

func (c *settings) encode(s *lua.State) int {
	s.Require(s.Top() == 1, 1, "expected 1 argument")
	e := encoder{c, s.NewBuffer(), s}
	e.value(s.Arg(1), 1)
	return s.Return(e.Finish())
}

func (e *encoder) refuse(kind lua.Kind, why string) { e.s.Errorf("Cannot serialise %s: %s", kind, why) }

func (e *encoder) value(v lua.Value, depth int) {
	switch v.Kind() {
	case lua.KindNil, lua.KindUserdata:
		e.Add("null")
	case lua.KindBool:
		e.Add(v.String())
	case lua.KindNumber:
		e.number(v)
	case lua.KindString:
		e.quoted(v.String())
	case lua.KindTable:
		if depth > min(e.encodeDepth, maxNesting) {
			e.s.Errorf("Cannot serialise, excessive nesting (%d)", depth)
		}
		if n := e.arrayLength(v.Table()); n > 0 {
			e.array(v.Table(), n, depth+1)
		} else {
			e.object(v.Table(), depth+1)
		}
	default:
		e.refuse(v.Kind(), "type not supported")
	}
}

func (e *encoder) number(v lua.Value) {
	switch f := v.Float(); {
	case f-f != 0 && e.encodeInvalid == off:
		e.refuse(lua.KindNumber, "must not be NaN or Inf")
	case f-f != 0 && e.encodeInvalid == asNull:
		e.Add("null")
	case math.IsNaN(f):
		e.Add("nan")
	case e.precision == 14:
		e.AddValue(v)
	default:
		e.AddBytes(numeral.AppendFormat(nil, f, 'g', e.precision))
	}
}

func (e *encoder) quoted(text string) {
	const hex = "0123456789abcdef"
	e.AddByte('"')
	plain := 0
	for i := range len(text) {
		c := text[i]
		if i%1024 == 1023 {
			e.s.Work(256)
		}
		if c >= ' ' && c != '"' && c != '\\' && c != '/' && c != 127 {
			continue
		}
		e.Add(text[plain:i])
		plain = i + 1
		if j := strings.IndexByte("\"\\/\b\t\n\f\r", c); j >= 0 {
			e.AddByte('\\')
			e.AddByte(`"\/btnfr`[j])
		} else {
			e.Add(`\u00`)
			e.AddByte(hex[c>>4])
			e.AddByte(hex[c&15])
		}
	}
	e.Add(text[plain:])
	e.AddByte('"')
}

// arrayLength returns zero for a table that is to be written as an object.
func (e *encoder) arrayLength(t *lua.Table) int {
	largest, count := 0, 0
	for key, _ := t.Next(lua.Value{}); !key.IsNil(); key, _ = t.Next(key) {
		f := key.Float()
		if key.Kind() != lua.KindNumber || f < 1 || f != math.Floor(f) {
			return 0
		}
		if count++; f > math.MaxInt32 {
			largest = math.MinInt32 // the conversion to a C int overflows
		} else {
			largest = max(largest, int(f))
		}
	}
	if e.sparseRatio > 0 && largest > count*e.sparseRatio && largest > e.sparseSafe {
		if e.sparseConvert == off {
			e.refuse(lua.KindTable, "excessively sparse array")
		}
		return 0
	}
	return max(largest, 0)
}

func (e *encoder) array(t *lua.Table, n, depth int) {
	e.AddByte('[')
	for i := range n {
		if i > 0 {
			e.AddByte(',')
		}
		e.value(t.At(i+1), depth)
	}
	e.AddByte(']')
}

func (e *encoder) object(t *lua.Table, depth int) {
	e.AddByte('{')
	start := e.Len()
	for key, v := t.Next(lua.Value{}); !key.IsNil(); key, v = t.Next(key) {
		if e.Len() > start {
			e.AddByte(',')
		}
		switch key.Kind() {
		case lua.KindString:
			e.quoted(key.String())
		case lua.KindNumber:
			e.AddByte('"')
			e.number(key)
			e.AddByte('"')
		default:
			e.refuse(key.Kind(), "table key must be a number or string")
		}
		e.AddByte(':')
		e.value(v, depth)
	}
	e.AddByte('}')
}
