// Package cstruct is Redis's "struct" library, which packs values as C would
// lay them out on a 64-bit little-endian machine.
package cstruct

import (
	"math"
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

const maxIntegerSize = 32

// New returns the library.
func New(s *lua.State) *lua.Table {
	return s.NewLibrary([]lua.Export{{Name: "pack", Func: pack}, {Name: "unpack", Func: unpack}, {Name: "size", Func: size}})
}

// layout walks a format string.
type layout struct {
	s         *lua.State
	rest      string
	bigEndian bool
	alignment int
	option    byte
	size      int
}

func newLayout(s *lua.State) layout {
	return layout{s: s, rest: lua.CString(s.StringArg(1)), alignment: 1}
}

func (l *layout) count(fallback int) int {
	if l.rest == "" || l.rest[0]-'0' > 9 {
		return fallback
	}
	n := 0
	for ; l.rest != "" && l.rest[0]-'0' <= 9; l.rest = l.rest[1:] {
		if n = n*10 + int(l.rest[0]-'0'); n > math.MaxInt32 {
			l.s.Errorf("integral size overflow")
		}
	}
	return n
}

func (l *layout) next() bool {
	if l.s.Work(4); l.rest == "" {
		return false
	}
	l.option, l.rest, l.size = l.rest[0], l.rest[1:], 0
	switch l.option {
	case 'b', 'B', 'x':
		l.size = 1
	case 'h', 'H':
		l.size = 2
	case 'f':
		l.size = 4
	case 'l', 'L', 'T', 'd':
		l.size = 8
	case 'c':
		l.size = l.count(1)
	case 'i', 'I':
		if l.size = l.count(4); l.size > maxIntegerSize {
			l.s.Errorf("integral size %d is larger than limit of %d", l.size, maxIntegerSize)
		}
	}
	return true
}

func (l *layout) padding(offset int) int {
	if l.size == 0 || l.option == 'c' {
		return 0
	}
	unit := min(l.size, l.alignment)
	return (unit - offset&(unit-1)) & (unit - 1)
}

// control obeys an option that stands for no data.
func (l *layout) control() {
	switch l.option {
	case ' ':
	case '<', '>':
		l.bigEndian = l.option == '>'
	case '!':
		n := l.count(8)
		if n == 0 || n&(n-1) != 0 {
			l.s.Errorf("alignment %d is not a power of 2", n)
		}
		l.alignment = n
	default:
		l.s.ArgError(1, "invalid format option '"+string([]byte{l.option})+"'")
	}
}

// shift returns the place in the number of the field's ith byte.
func (l *layout) shift(i int) int {
	if l.bigEndian {
		i = l.size - 1 - i
	}
	return 8 * i
}

func (l *layout) encode(f float64) uint64 {
	switch l.option {
	case 'f':
		return uint64(math.Float32bits(float32(f)))
	case 'd':
		return math.Float64bits(f)
	}
	return numeral.Uint64(f)
}

func (l *layout) decode(field string) float64 {
	var n uint64
	for i := range l.size {
		n |= uint64(field[i]) << l.shift(i)
	}
	switch {
	case l.option == 'f':
		return float64(math.Float32frombits(uint32(n)))
	case l.option == 'd':
		return math.Float64frombits(n)
	case l.option < 'a':
		return float64(n)
	}
	if sign := ^uint64(0) << ((l.size*8 - 1) & 63); n&sign != 0 {
		n |= sign
	}
	return float64(int64(n))
}

func pack(s *lua.State) int {
	l, b := newLayout(s), s.NewBuffer()
	s.Push(lua.Value{}) // a missing argument is reported as nil
	for arg := 2; l.next(); {
		for range l.padding(b.Len()) {
			b.AddByte(0)
		}
		switch l.option {
		case 'b', 'B', 'h', 'H', 'l', 'L', 'T', 'i', 'I', 'f', 'd':
			n := l.encode(s.NumberArg(arg))
			for i := range l.size {
				b.AddByte(byte(n >> l.shift(i)))
			}
			arg++
		case 'x':
			b.AddByte(0)
		case 'c', 's':
			text := s.StringArg(arg)
			arg++
			if s.Require(len(text) >= l.size, arg, "string too short"); l.size > 0 {
				text = text[:l.size]
			}
			if b.Add(text); l.option == 's' {
				b.AddByte(0)
			}
		default:
			l.control()
		}
	}
	return s.Return(b.Finish())
}

func unpack(s *lua.State) int {
	l, data, at, args := newLayout(s), s.StringArg(2), s.OptionalLong(3, 1), s.Top()
	s.Require(at != 0, 3, "offset must be 1 or greater")
	need := func() { s.Require(at >= 0 && at <= len(data)-l.size, 2, "data string too short") }
	for at--; l.next(); at += l.size {
		at += l.padding(at)
		need()
		s.RequireRoom(2, "too many results")
		switch l.option {
		case 'b', 'B', 'h', 'H', 'l', 'L', 'T', 'i', 'I', 'f', 'd':
			s.Push(lua.Number(l.decode(data[at:])))
		case 'x':
		case 'c':
			if l.size == 0 {
				n, ok := s.ToNumber(s.Pop())
				if !ok || s.Top() < args {
					s.Errorf("format 'c0' needs a previous size")
				}
				l.size = int(min(numeral.Uint64(n), math.MaxInt32))
				need()
			}
			s.Push(s.NewString(data[at : at+l.size]))
		case 's':
			if l.size = strings.IndexByte(data[at:], 0) + 1; l.size == 0 {
				s.Errorf("unfinished string in data")
			}
			s.Push(s.NewString(data[at : at+l.size-1]))
		default:
			l.control()
		}
	}
	s.Push(lua.Number(float64(uint64(at + 1))))
	return s.Top() - args
}

func size(s *lua.State) int {
	l, total := newLayout(s), 0
	for l.next() {
		total += l.padding(total) + l.size
		s.Require(l.option != 's', 1, "option 's' has no fixed size")
		s.Require(l.option != 'c' || l.size > 0, 1, "option 'c0' has no fixed size")
		if numeral.Digit(l.option) == 36 {
			l.control()
		}
	}
	return s.Return(lua.Int(total))
}
