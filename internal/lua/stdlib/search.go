package stdlib

import (
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/pattern"
)

func searchArgs(s *lua.State) (subject, wanted string, from int) {
	subject, wanted = s.StringArg(1), s.StringArg(2)
	return subject, wanted, min(max(absolute(s.OptionalLong(3, 1), subject)-1, 0), len(subject))
}

// firstMatch tries each start from the given one up to the last.
func firstMatch(m *pattern.Matcher, start, last int) (int, int) {
	for ; start <= last; start++ {
		if end := m.Match(start); end != pattern.None {
			return start, end
		}
	}
	return 0, pattern.None
}

func search(s *lua.State, subject, wanted string, from int, positions bool) int {
	last := len(subject)
	wanted, anchored := strings.CutPrefix(wanted, "^")
	if anchored {
		last = from
	}
	m := pattern.New(s, subject, wanted)
	start, end := firstMatch(&m, from, last)
	switch {
	case end == pattern.None:
		return s.Return(lua.Value{})
	case positions:
		return s.Return(lua.Int(start+1), lua.Int(end)) + m.Push(m.Count(), start, end)
	}
	return m.Push(max(m.Count(), 1), start, end)
}

func match(s *lua.State) int {
	subject, wanted, from := searchArgs(s)
	return search(s, subject, wanted, from, false)
}

func find(s *lua.State) int {
	subject, wanted, from := searchArgs(s)
	if s.Work(len(wanted) / 8); !s.Arg(4).Truthy() && strings.ContainsAny(lua.CString(wanted), "^$*+?.([%-") {
		return search(s, subject, wanted, from, true)
	}
	// Search a window at a time, to poll in between.
	for stride := max(16<<10, len(wanted)); from <= len(subject); from += stride {
		window := subject[from:min(from+stride+len(wanted), len(subject))]
		if i := strings.Index(window, wanted); i >= 0 {
			s.Work(i / 8)
			return s.Return(lua.Int(from+i+1), lua.Int(from+i+len(wanted)))
		}
		s.Work(len(window) / 8)
	}
	return s.Return(lua.Value{})
}

func gmatch(s *lua.State) int {
	subject, wanted, from := s.StringArg(1), s.StringArg(2), 0
	held := s.NewTable(2, 0)
	held.SetAt(1, s.Arg(1))
	held.SetAt(2, s.Arg(2))
	return s.Return(s.NewNative(func(s *lua.State) int {
		m := pattern.New(s, subject, wanted)
		start, end := firstMatch(&m, from, len(subject))
		if end == pattern.None {
			return 0
		}
		from = max(end, start+1)
		return m.Push(max(m.Count(), 1), start, end)
	}, held.Value()))
}

func gsub(s *lua.State) int {
	subject := s.StringArg(1)
	wanted, anchored := strings.CutPrefix(s.StringArg(2), "^")
	with, limit := s.Arg(3), s.OptionalInt(4, len(subject)+1)
	template, isTemplate := with.Text()
	s.Require(isTemplate || with.Kind() == lua.KindTable || with.Kind() == lua.KindFunction,
		3, "string/function/table expected")
	m, b := pattern.New(s, subject, wanted), s.NewBuffer()
	count, copied := 0, 0
	for at := 0; count < limit && at <= len(subject); {
		last := len(subject)
		if anchored {
			last, limit = 0, 1
		}
		start, end := firstMatch(&m, at, last)
		if end == pattern.None {
			break
		}
		if b.Add(subject[copied:start]); isTemplate {
			expand(b, &m, template, subject, start, end)
		} else if v := replacement(s, &m, with, start, end); !v.Truthy() {
			b.Add(subject[start:end])
		} else if !b.AddValue(v) {
			s.Errorf("invalid replacement value (a %s)", v.Kind())
		}
		count, copied, at = count+1, end, max(end, start+1)
	}
	b.Add(subject[copied:])
	return s.Return(b.Finish(), lua.Int(count))
}

func replacement(s *lua.State, m *pattern.Matcher, with lua.Value, start, end int) lua.Value {
	if with.Kind() == lua.KindTable {
		return s.Index(with, m.Capture(0, start, end))
	}
	s.Push(with)
	s.Call(m.Push(max(m.Count(), 1), start, end), 1)
	return s.Pop()
}

func expand(b lua.Buffer, m *pattern.Matcher, template, subject string, start, end int) {
	for {
		literal, rest, found := strings.Cut(template, "%")
		switch b.Add(literal); {
		case !found:
			return
		case rest == "":
			b.AddByte(0) // Lua reads the C string's terminator
			return
		case rest[0] == '0':
			b.Add(subject[start:end])
		case rest[0]-'1' < 9:
			b.AddValue(m.Capture(int(rest[0]-'1'), start, end))
		default:
			b.AddByte(rest[0])
		}
		template = rest[1:]
	}
}
