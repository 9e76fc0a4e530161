// Package stdlib is the part of Lua's standard library that Redis offers to
// scripts. Nothing in it reaches a file, a process or the network.
package stdlib

import (
	"math"
	"strings"
	"time"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/lua/internal/numeral"
)

// Open adds the libraries to the globals. Calling reset undoes what a script
// may have changed in them.
func Open(s *lua.State) (reset func()) {
	var random generator
	var gc collector
	g := s.Globals
	g.SetField("_G", g.Value())
	g.SetField("_VERSION", lua.String("Lua 5.1"))
	g.Register([]lua.Export{
		{Name: "assert", Func: assert}, {Name: "collectgarbage", Func: gc.control}, {Name: "error", Func: raise},
		{Name: "gcinfo", Func: gcinfo},
		{Name: "getmetatable", Func: getmetatable}, {Name: "load", Func: load}, {Name: "loadstring", Func: loadstring},
		{Name: "next", Func: next},
		{Name: "pcall", Func: pcall}, {Name: "rawequal", Func: rawequal}, {Name: "rawget", Func: rawget},
		{Name: "rawset", Func: rawset},
		{Name: "select", Func: choose}, {Name: "setmetatable", Func: setmetatable}, {Name: "tonumber", Func: tonumber},
		{Name: "tostring", Func: tostring}, {Name: "type", Func: typeOf}, {Name: "unpack", Func: unpack},
		{Name: "xpcall", Func: xpcall},
		{Name: "pairs", Func: iteration(s.NewNative(next, lua.Value{}), lua.Value{})},
		{Name: "ipairs", Func: iteration(s.NewNative(nextItem, lua.Value{}), lua.Int(0))},
	})
	g.SetField("coroutine", coroutineLibrary(s).Value())
	g.SetField("table", tableLibrary(s).Value())
	g.SetField("string", stringLibrary(s).Value())
	g.SetField("math", mathLibrary(s, &random).Value())
	started := time.Now()
	g.SetField("os", s.NewLibrary([]lua.Export{{Name: "clock", Func: func(s *lua.State) int {
		return s.Return(lua.Number(float64(time.Since(started).Microseconds()) / 1e6))
	}}}).Value())
	s.StringMeta.SetField("__index", g.Field("string"))
	random.state = firstRandomState
	reset = func() {
		random.unseed()
		gc = collector{pause: 200, multiplier: 200}
	}
	reset()
	return reset
}

func assert(s *lua.State) int {
	if !s.AnyArg(1).Truthy() {
		s.Errorf("%s", lua.CString(s.OptionalString(2, "assertion failed!")))
	}
	return s.Top()
}

// collector remembers the tuning that scripts ask for. Go's collector needs none.
type collector struct{ pause, multiplier int }

func (c *collector) control(s *lua.State) int {
	result := lua.Int(0)
	switch option, n := s.OptionalString(1, "collect"), s.OptionalInt(2, 0); option {
	case "stop", "restart":
	case "collect":
		s.Collect()
	case "count":
		result = lua.Number(float64(s.Collect()) / 1024)
	case "step":
		s.Collect()
		result = lua.Bool(true)
	case "setpause":
		result, c.pause = lua.Int(c.pause), n
	case "setstepmul":
		result, c.multiplier = lua.Int(c.multiplier), n
	default:
		s.ArgError(1, "invalid option '"+option+"'")
	}
	return s.Return(result)
}

func gcinfo(s *lua.State) int { return s.Return(lua.Int(s.Collect() / 1024)) }

func raise(s *lua.State) int {
	v, level := s.Arg(1), s.OptionalInt(2, 1)
	if text, ok := v.Text(); ok && level > 0 {
		v = s.NewString(s.Where(level) + text)
	}
	s.Raise(v)
	return 0
}

func getmetatable(s *lua.State) int {
	meta := s.Metatable(s.AnyArg(1))
	if cover := meta.Field("__metatable"); meta == nil || !cover.IsNil() {
		return s.Return(cover)
	}
	return s.Return(meta.Value())
}

func setmetatable(s *lua.State) int {
	t, meta := s.TableArg(1), s.Arg(2)
	s.Require(s.Top() >= 2 && (meta.IsNil() || meta.Table() != nil), 2, "nil or table expected")
	if !s.Metatable(t.Value()).Field("__metatable").IsNil() {
		s.Errorf("cannot change a protected metatable")
	}
	t.SetMetatable(meta.Table())
	return s.Return(t.Value())
}

func compile(s *lua.State, source, name string) int {
	fn, _, err := s.Compile(source, strings.Clone(name))
	if err != nil {
		return s.Return(lua.Value{}, s.NewString(err.Error()))
	}
	return s.Return(fn)
}

func loadstring(s *lua.State) int {
	source := s.StringArg(1)
	return compile(s, source, s.OptionalString(2, source))
}

func load(s *lua.State) int {
	name, reader := s.OptionalString(2, "=(load)"), s.KindArg(1, lua.KindFunction)
	for source := s.NewBuffer(); ; {
		s.Push(reader)
		problem, ok := s.ProtectedCall(0, 1, nil)
		if ok {
			piece, before := s.Pop(), source.Len()
			if ok = piece.IsNil() || source.AddValue(piece); ok && source.Len() > before {
				continue
			}
			problem = s.NewString(s.Where(1) + "reader function must return a string")
		}
		if s.Push(source.Finish()); !ok {
			return s.Return(lua.Value{}, problem)
		}
		return compile(s, s.StringArg(s.Top()), name)
	}
}

func next(s *lua.State) int {
	key, v := s.TableArg(1).Next(s.Arg(2))
	if key.IsNil() {
		return s.Return(key)
	}
	return s.Return(key, v)
}

func nextItem(s *lua.State) int {
	i := s.IntArg(2) + 1
	if v := s.TableArg(1).At(i); !v.IsNil() {
		return s.Return(lua.Int(i), v)
	}
	return 0
}

func iteration(step, start lua.Value) lua.Native {
	return func(s *lua.State) int { return s.Return(step, s.TableArg(1).Value(), start) }
}

// withStatus returns the whole stack behind a leading true.
func withStatus(s *lua.State) int {
	s.Push(lua.Value{})
	for i := s.Top(); i > 1; i-- {
		s.SetArg(i, s.Arg(i-1))
	}
	s.SetArg(1, lua.Bool(true))
	return s.Top()
}

// pcall is Redis's, which turns the error tables of redis.call into their text.
func pcall(s *lua.State) int {
	if s.Top() == 0 {
		return s.Return(lua.Bool(false), lua.String("attempt to call a boolean value"))
	}
	problem, ok := s.ProtectedCall(s.Top()-1, lua.All, nil)
	if ok {
		return withStatus(s)
	}
	if s.Return(lua.Bool(false), problem); problem.Table() != nil {
		field := s.Index(problem, lua.String("err"))
		if _, ok := field.Text(); ok {
			s.Pop()
		}
		s.Push(field)
	}
	return s.Top()
}

func xpcall(s *lua.State) int {
	handler := s.AnyArg(2)
	s.SetTop(2)
	s.Push(s.Arg(1))
	problem, ok := s.ProtectedCall(0, lua.All, func(v lua.Value) lua.Value {
		if handler.Kind() != lua.KindFunction {
			return lua.String("error in error handling")
		}
		return s.Apply(handler, v)
	})
	if s.SetArg(2, lua.Bool(ok)); !ok {
		s.Push(problem)
	}
	return s.Top() - 1
}

func rawequal(s *lua.State) int { return s.Return(lua.Bool(s.RawEqual(s.AnyArg(1), s.AnyArg(2)))) }
func rawget(s *lua.State) int   { return s.Return(s.TableArg(1).Get(s.AnyArg(2))) }
func typeOf(s *lua.State) int   { return s.Return(lua.String(s.AnyArg(1).Kind().String())) }

func rawset(s *lua.State) int {
	s.TableArg(1).Set(s.AnyArg(2), s.AnyArg(3))
	return s.Return(s.Arg(1))
}

func choose(s *lua.State) int {
	n := s.Top()
	if s.Arg(1).Kind() == lua.KindString && strings.HasPrefix(s.StringArg(1), "#") {
		return s.Return(lua.Int(n - 1))
	}
	i := s.IntArg(1)
	if i < 0 {
		i += n
	}
	s.Require(i >= 1, 1, "index out of range")
	return n - min(i, n)
}

func tonumber(s *lua.State) int {
	var f float64
	var ok bool
	if base := s.OptionalInt(2, 10); base == 10 {
		f, ok = s.ToNumber(s.AnyArg(1))
	} else {
		text := s.StringArg(1)
		s.Require(base >= 2 && base <= 36, 2, "base out of range")
		s.Work(len(text))
		f, ok = parseInBase(text, uint64(base))
	}
	if !ok {
		return s.Return(lua.Value{})
	}
	return s.Return(lua.Number(f))
}

// parseInBase follows strtoul: overflow saturates and negative numbers wrap.
func parseInBase(text string, base uint64) (float64, bool) {
	text, negative := strings.CutPrefix(strings.Trim(lua.CString(text), numeral.Space), "-")
	if !negative {
		text = strings.TrimPrefix(text, "+")
	}
	if base == 16 && numeral.HasPrefixFold(text, "0x") {
		text = text[2:]
	}
	var n uint64
	for i := range len(text) {
		digit := uint64(numeral.Digit(text[i]))
		switch {
		case digit >= base:
			return 0, false
		case n > (math.MaxUint64-digit)/base:
			n, negative = math.MaxUint64, false
		default:
			n = n*base + digit
		}
	}
	if negative {
		n = -n
	}
	return float64(n), text != ""
}

func tostring(s *lua.State) int {
	v := s.AnyArg(1)
	if handler := s.Metatable(v).Field("__tostring"); !handler.IsNil() {
		return s.Return(s.Apply(handler, v))
	}
	if v.Kind() == lua.KindString {
		return s.Return(v)
	}
	s.Work(16)
	text := v.String()
	s.Charge(len(text))
	return s.Return(lua.String(text))
}

func unpack(s *lua.State) int {
	t := s.TableArg(1)
	first, last := s.OptionalInt(2, 1), s.OptionalInt(3, t.Len())
	n := max(last-first+1, 0)
	if n > 0 && !s.Fits(n) {
		s.Errorf("too many results to unpack")
	}
	for i := first; i <= last; i++ {
		s.Push(t.At(i))
	}
	return n
}
