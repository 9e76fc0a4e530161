package lua

// Call calls the function that lies below args values on the stack, and
// replaces them all with wanted results, or with All of them.
func (s *State) Call(args, wanted int) {
	if s.depth++; s.depth == maxDepth {
		s.fault("C stack overflow")
	} else if s.depth >= maxDepth+maxDepth/8 {
		s.Raise(String("error in error handling"))
	}
	s.Work(4)
	if caller := s.frame; s.enter(s.top-args-1, wanted, -1) {
		s.execute(caller)
	}
	s.depth--
}

// Apply calls fn and returns its first result.
func (s *State) Apply(fn Value, args ...Value) Value {
	s.Push(fn)
	s.Call(s.Return(args...), 1)
	return s.Pop()
}

// callable returns the function to run for the value at a stack index,
// inserting its __call metamethod if it is not one.
func (s *State) callable(at, operand int) *function {
	v := s.stack[at]
	if fn := v.function(); fn != nil {
		return fn
	}
	handler := s.Metatable(v).Field("__call")
	if !handler.is(KindFunction) {
		s.typeFault("call", v, operand)
	}
	s.Push(Value{})
	copy(s.stack[at+1:s.top], s.stack[at:])
	s.stack[at] = handler
	return handler.function()
}

// enter starts a call whose arguments reach to the top of the stack. It
// reports whether there is Lua code to execute; a native function has already
// returned, or yielded.
func (s *State) enter(at, wanted, operand int) bool {
	fn := s.callable(at, operand)
	if s.frame.height >= maxFrames-1+s.handing {
		s.fault("stack overflow")
	}
	f := s.frame.spare
	if f == nil {
		s.Charge(frameSize)
		f = &frame{caller: s.frame, height: s.frame.height + 1}
		s.frame.spare = f
	}
	f.fn, f.at, f.base, f.pc, f.wanted, f.tailCalls = fn, at, at+1, 0, wanted, 0
	s.frame = f
	if fn.native == nil {
		s.arrange(f)
		return true
	}
	if n := fn.native(s); n != yielded {
		s.leave(s.top-n, n)
	}
	return false
}

// arrange turns the arguments of a Lua function into its registers.
func (s *State) arrange(f *frame) {
	k := f.fn.chunk
	s.ensure(s.top + k.params + k.registers)
	for ; s.top < f.base+k.params; s.top++ {
		s.stack[s.top] = Value{}
	}
	if k.vararg {
		var arg Value
		extra := s.stack[f.base+k.params : s.top]
		if s.fuel -= len(extra); k.fillsArg {
			t := s.NewTable(len(extra), 1)
			copy(t.array, extra)
			t.SetField("n", Int(len(extra)))
			arg = t.Value()
		}
		copy(s.stack[s.top:], s.stack[f.base:f.base+k.params])
		f.base, f.varargs = s.top, len(extra)
		s.stack[f.base+k.params] = arg
	}
	s.top = f.base + k.registers
}

// leave ends the running call with the n results that start at from.
func (s *State) leave(from, n int) {
	f := s.frame
	wanted := f.wanted
	if wanted == All {
		wanted = n
		s.fuel -= n
	}
	s.ensure(f.at + wanted)
	for i := range wanted {
		if i < n {
			s.stack[f.at+i] = s.stack[from+i]
		} else {
			s.stack[f.at+i] = Value{}
		}
	}
	s.top, s.frame = f.at+wanted, f.caller
}

// replace turns the running call into a call of the Lua function at a stack index.
func (s *State) replace(at int) {
	f := s.frame
	s.closeUpvalues(f.base)
	s.top = f.at + copy(s.stack[f.at:], s.stack[at:s.top])
	f.fn, f.base, f.pc = s.stack[f.at].function(), f.at+1, 0
	f.tailCalls++
	s.arrange(f)
}
