package lua

import "unsafe"

// Coroutine is a Lua thread. Lua 5.1 cannot yield across a native call, so
// suspending one only takes returning from the interpreter.
type Coroutine struct {
	thread
	root      *frame
	resumer   *Coroutine // set while it is running or waiting for another
	depth     int        // State.depth when it was resumed
	mark      uint32
	suspended bool
}

// yielded is the result count of a native function that suspends its coroutine.
const yielded = -1

// NewCoroutine returns a coroutine that will run a Lua function.
func (s *State) NewCoroutine(body Value) *Coroutine {
	s.Charge(512)
	co := &Coroutine{thread: newThread(16), suspended: true}
	co.stack[0], co.top = body, 1
	return co
}

// Value returns co as a value.
func (co *Coroutine) Value() Value { return object(KindCoroutine, unsafe.Pointer(co)) }

// Running returns the running coroutine, or nil outside any.
func (s *State) Running() Value {
	if s.running == &s.main {
		return Value{}
	}
	return s.running.Value()
}

// Status returns what coroutine.status does.
func (s *State) Status(co *Coroutine) string {
	switch {
	case co == s.running:
		return "running"
	case co.suspended:
		return "suspended"
	case co.resumer != nil:
		return "normal"
	}
	return "dead"
}

// Yield suspends the running coroutine, and hands the native function's
// arguments to the resumer. That function must return what Yield returns.
func (s *State) Yield() int {
	if s.running == &s.main || s.depth > s.running.depth {
		s.fault("attempt to yield across metamethod/C-call boundary")
	}
	s.running.suspended = true
	return yielded
}

// Resume pops args values and runs co with them. It pushes what co yields or
// returns, or else one error, and says how many values that is.
func (s *State) Resume(co *Coroutine, args int) (n int, ok bool) {
	if !co.suspended {
		return s.Return(String("cannot resume " + s.Status(co) + " coroutine")), false
	}
	if s.depth >= maxDepth {
		return s.Return(String("C stack overflow")), false
	}
	depth, buffered := s.depth, len(s.buffer)
	failure := catch(func() { s.switchTo(co, args) })
	s.depth, s.buffer = depth, s.buffer[:buffered]
	if failure != nil {
		return s.Return(failure.Value), false
	}
	results := co.stack[co.frame.base:co.top]
	if !s.Fits(len(results) + 1) {
		s.Errorf("too many results to resume")
	}
	s.Work(8 + len(results))
	if n = s.Return(results...); !co.suspended {
		co.thread, co.root = thread{}, nil
	}
	return n, true
}

func (s *State) switchTo(co *Coroutine, args int) {
	resumer, values, failed := s.running, s.stack[s.top-args:s.top], true
	s.depth++
	co.resumer, co.depth, co.suspended = resumer, s.depth, false
	resumer.thread, s.thread, co.thread, s.running = s.thread, co.thread, thread{}, co
	defer func() {
		if failed {
			s.closeUpvalues(0)
			s.thread, co.root, co.suspended = thread{}, nil, false
		}
		co.thread, s.thread, resumer.thread, s.running = s.thread, resumer.thread, thread{}, resumer
		co.resumer = nil
		s.top -= args
	}()
	s.Return(values...)
	if f := s.frame; f.caller == nil {
		co.root = f
		s.enter(0, All, -1)
	} else if s.leave(s.top-args, args); f.wanted != All {
		s.top = s.frame.base + s.frame.fn.chunk.registers
	}
	s.execute(co.root)
	failed = false
}
