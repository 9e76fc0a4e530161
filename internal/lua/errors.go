package lua

import (
	"fmt"
	"strings"
)

// Error is an error that a script can catch.
type Error struct{ Value Value }

func (e *Error) Error() string { return e.Value.String() }

// abort unwinds a whole run.
type abort struct{ cause error }

// Abort ends the run with err. A script cannot catch it.
func (s *State) Abort(err error) { panic(abort{err}) }

// Raise raises v as an error.
func (s *State) Raise(v Value) {
	s.fuel -= 256
	panic(&Error{v})
}

// Errorf raises a message that starts with the position of the native function's caller.
func (s *State) Errorf(format string, args ...any) {
	s.Raise(s.NewString(s.Where(1) + fmt.Sprintf(format, args...)))
}

// fault raises an error of the language itself.
func (s *State) fault(message string) { s.Raise(s.NewString(s.Where(0) + message)) }

// typeFault reports that the nth operand of the current instruction is unfit.
// A negative n means that v is no operand.
func (s *State) typeFault(action string, v Value, n int) {
	if o, ok := s.frame.origin(n); ok {
		s.fault(fmt.Sprintf("attempt to %s %s '%s' (a %s value)", action, o.kind, o.name, v.Kind()))
	}
	s.fault(fmt.Sprintf("attempt to %s a %s value", action, v.Kind()))
}

func (f *frame) isLua() bool { return f.fn != nil && f.fn.chunk != nil }

func (f *frame) origin(n int) (origin, bool) {
	if !f.isLua() {
		return origin{}, false
	}
	o, ok := f.fn.chunk.origins[operandAt{f.pc - 1, n}]
	return o, ok
}

// Position is a place in the stack of calls. Only Lua code has a Line above zero.
type Position struct {
	Source string
	Line   int
	Native bool
}

// Position describes the call that is level steps up from the running one.
func (s *State) Position(level int) (Position, bool) {
	f := s.frame
	for ; level > 0 && f.caller != nil; f = f.caller {
		s.fuel--
		level -= 1 + f.tailCalls
	}
	switch {
	case level < 0:
		return Position{Source: "=(tail call)", Line: -1}, true
	case f.caller == nil:
		return Position{}, false
	case !f.isLua():
		return Position{Source: "=[C]", Line: -1, Native: true}, true
	}
	return Position{Source: f.fn.chunk.source, Line: int(f.fn.chunk.lines[max(f.pc-1, 0)])}, true
}

// Where returns the prefix for an error at the given level, such as "name:3: ".
func (s *State) Where(level int) string {
	if p, _ := s.Position(level); p.Line > 0 {
		return fmt.Sprintf("%s:%d: ", shortSource(p.Source, 60), p.Line)
	}
	return ""
}

// shortSource fits the name of a chunk into a C buffer of the given size.
func shortSource(name string, size int) string {
	name = CString(name)
	if rest, ok := strings.CutPrefix(name, "="); ok {
		return rest[:min(len(rest), size-1)]
	}
	if rest, ok := strings.CutPrefix(name, "@"); ok {
		if room := size - 8; len(rest) > room {
			return "..." + rest[len(rest)-room:]
		}
		return rest
	}
	shown := name[:min(len(name), size-17)]
	if i := strings.IndexAny(shown, "\r\n"); i >= 0 {
		shown = shown[:i]
	}
	if len(shown) < len(name) {
		shown += "..."
	}
	return `[string "` + shown + `"]`
}

// CString cuts text at its first zero byte, as passing through C does.
func CString(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return text
}

// ProtectedCall is Call, but an error takes the place of the function and its
// arguments and is returned. If there is a handler, it runs first, while the
// failed calls can still be inspected, and its result replaces the error.
func (s *State) ProtectedCall(args, wanted int, handler func(Value) Value) (Value, bool) {
	at, frame, depth, buffered := s.top-args-1, s.frame, s.depth, len(s.buffer)
	failure := catch(func() { s.Call(args, wanted) })
	if failure == nil {
		return Value{}, true
	}
	v := failure.Value
	if handler != nil {
		v = s.handle(v, handler)
	}
	s.closeUpvalues(at)
	s.top, s.frame, s.depth, s.buffer = at, frame, depth, s.buffer[:buffered]
	return v, false
}

// handle runs an error handler, which is also given its own errors.
func (s *State) handle(v Value, handler func(Value) Value) Value {
	lent := s.handing
	s.handing = maxFrames / 2
	defer func() { s.handing = lent }()
	for range maxDepth {
		failure := catch(func() { v = handler(v) })
		if failure == nil {
			return v
		}
		v = failure.Value
	}
	return String("error in error handling")
}

func catch(body func()) (failure *Error) {
	defer func() {
		switch e := recover().(type) {
		case nil:
		case *Error:
			failure = e
		default:
			panic(e)
		}
	}()
	body()
	return nil
}
