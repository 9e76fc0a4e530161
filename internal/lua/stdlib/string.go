package stdlib

import (
	"strings"

	"github.com/copsedb/copse/internal/lua"
)

func stringLibrary(s *lua.State) *lua.Table {
	t := s.NewLibrary([]lua.Export{
		{Name: "byte", Func: byteValues}, {Name: "char", Func: char}, {Name: "dump", Func: dump},
		{Name: "find", Func: find}, {Name: "format", Func: format},
		{Name: "gfind", Func: gmatch}, {Name: "gmatch", Func: gmatch}, {Name: "gsub", Func: gsub},
		{Name: "len", Func: length}, {Name: "lower", Func: recase('A')},
		{Name: "match", Func: match}, {Name: "rep", Func: rep}, {Name: "reverse", Func: reverse},
		{Name: "sub", Func: sub}, {Name: "upper", Func: recase('a')},
	})
	t.SetField("gfind", t.Field("gmatch"))
	return t
}

// absolute turns a position that counts from the end into one from the start.
func absolute(position int, text string) int {
	if position < 0 {
		return max(position+len(text)+1, 0)
	}
	return position
}

func between(text string, first, last int) string {
	first, last = max(first, 1), min(last, len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func byteValues(s *lua.State) int {
	text := s.StringArg(1)
	first := absolute(s.OptionalLong(2, 1), text)
	text = between(text, first, absolute(s.OptionalLong(3, first), text))
	s.RequireRoom(len(text), "string slice too long")
	for i := range len(text) {
		s.Push(lua.Int(int(text[i])))
	}
	return len(text)
}

func char(s *lua.State) int {
	b := s.NewBuffer()
	for i := 1; i <= s.Top(); i++ {
		c := s.IntArg(i)
		s.Require(c >= 0 && c <= 255, i, "invalid value")
		b.AddByte(byte(c))
	}
	return s.Return(b.Finish())
}

// dump refuses every function: Redis would not load the result anyway.
func dump(s *lua.State) int {
	s.KindArg(1, lua.KindFunction)
	s.Errorf("unable to dump given function")
	return 0
}

func length(s *lua.State) int { return s.Return(lua.Int(len(s.StringArg(1)))) }

// recase changes the case of the 26 letters that start at from.
func recase(from byte) lua.Native {
	return func(s *lua.State) int {
		text, b := s.StringArg(1), s.NewBuffer()
		b.Grow(len(text))
		for i := range len(text) {
			c := text[i]
			if c-from < 26 {
				c ^= 0x20
			}
			b.AddByte(c)
		}
		return s.Return(b.Finish())
	}
}

func rep(s *lua.State) int {
	text, n, b := s.StringArg(1), max(s.IntArg(2), 0), s.NewBuffer()
	size := len(text) * n
	b.Grow(size)
	if len(text) > 0 && len(text) < 64 && n > 64 {
		text = strings.Repeat(text, 64)
	}
	for b.Len() < size {
		b.Add(text[:min(len(text), size-b.Len())])
	}
	return s.Return(b.Finish())
}

func reverse(s *lua.State) int {
	text, b := s.StringArg(1), s.NewBuffer()
	b.Grow(len(text))
	for i := len(text) - 1; i >= 0; i-- {
		b.AddByte(text[i])
	}
	return s.Return(b.Finish())
}

func sub(s *lua.State) int {
	text, first := s.StringArg(1), int(lua.Truncate(s.NumberArg(2)))
	return s.Return(s.NewString(between(text, absolute(first, text), absolute(s.OptionalLong(3, -1), text))))
}
