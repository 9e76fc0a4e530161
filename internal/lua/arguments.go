package lua

import "github.com/copsedb/copse/internal/lua/internal/numeral"

// Arg returns the ith value of the running native function, counting from 1,
// or nil if there is none.
func (s *State) Arg(i int) Value {
	if i > s.Top() {
		return Value{}
	}
	return s.stack[s.frame.base+i-1]
}

// SetArg replaces the ith value, which must exist.
func (s *State) SetArg(i int, v Value) { s.stack[s.frame.base+i-1] = v }

// ArgError raises an error about the ith argument.
func (s *State) ArgError(i int, problem string) {
	o := origin{name: "?"}
	if caller := s.frame.caller; caller.isLua() {
		switch caller.fn.chunk.code[caller.pc-1].op {
		case opIterate:
			o.name = "(for generator)"
		case opCall, opTailCall:
			if known, ok := caller.origin(0); ok {
				o = known
			}
		}
	}
	if o.kind == "method" {
		if i--; i == 0 {
			s.Errorf("calling '%s' on bad self (%s)", o.name, problem)
		}
	}
	s.Errorf("bad argument #%d to '%s' (%s)", i, o.name, problem)
}

// Require raises an error about the ith argument unless ok.
func (s *State) Require(ok bool, i int, problem string) {
	if !ok {
		s.ArgError(i, problem)
	}
}

func (s *State) wrongKind(i int, want Kind) {
	got := "no value"
	if i <= s.Top() {
		got = s.Arg(i).Kind().String()
	}
	s.ArgError(i, want.String()+" expected, got "+got)
}

// AnyArg returns an argument that must be present.
func (s *State) AnyArg(i int) Value {
	s.Require(i <= s.Top(), i, "value expected")
	return s.Arg(i)
}

// KindArg returns an argument that must be of the given kind.
func (s *State) KindArg(i int, want Kind) Value {
	v := s.Arg(i)
	if v.Kind() != want {
		s.wrongKind(i, want)
	}
	return v
}

// TableArg returns an argument that must be a table.
func (s *State) TableArg(i int) *Table { return s.KindArg(i, KindTable).Table() }

// StringArg returns an argument that must be a string or a number.
func (s *State) StringArg(i int) string {
	text, ok := s.Arg(i).Text()
	if !ok {
		s.wrongKind(i, KindString)
	}
	return text
}

// OptionalString is StringArg with a default for nil.
func (s *State) OptionalString(i int, fallback string) string {
	if s.Arg(i).IsNil() {
		return fallback
	}
	return s.StringArg(i)
}

// NumberArg returns an argument that must be a number or a numeric string.
func (s *State) NumberArg(i int) float64 {
	f, ok := s.ToNumber(s.Arg(i))
	if !ok {
		s.wrongKind(i, KindNumber)
	}
	return f
}

// IntArg truncates a numeric argument to a C int.
func (s *State) IntArg(i int) int { return int(int32(Truncate(s.NumberArg(i)))) }

// OptionalInt is IntArg with a default for nil.
func (s *State) OptionalInt(i, fallback int) int {
	if s.Arg(i).IsNil() {
		return fallback
	}
	return s.IntArg(i)
}

// OptionalLong truncates a numeric argument to 64 bits, with a default for nil.
func (s *State) OptionalLong(i, fallback int) int {
	if s.Arg(i).IsNil() {
		return fallback
	}
	return int(Truncate(s.NumberArg(i)))
}

// Truncate converts f as C does on x86-64: what does not fit becomes the smallest integer.
func Truncate(f float64) int64 { return numeral.Int64(f) }

// Fits reports whether the running native function may push n more values.
func (s *State) Fits(n int) bool { return n <= MaxValues-s.Top() }

// RequireRoom raises an error unless n more values fit.
func (s *State) RequireRoom(n int, why string) {
	if !s.Fits(n) {
		s.Errorf("stack overflow (%s)", why)
	}
}
