package lua

import "github.com/copsedb/copse/internal/lua/internal/syntax"

func fetch(registers, constants []Value, x int32) Value {
	if x >= 0 {
		return registers[x]
	}
	return constants[^x]
}

// execute runs Lua code until it returns to the frame outer, or yields.
//
// It is one function because a call per instruction would double its cost. A
// case that cannot have moved the stack continues; any other falls out of the
// switch, where the registers are found again.
func (s *State) execute(outer *frame) {
frames:
	for s.frame != outer {
		f := s.frame
		code, k, pc := f.fn.chunk.code, f.fn.chunk.constants, f.pc
		r, end := s.stack[f.base:], f.base+f.fn.chunk.registers
		for {
			in := &code[pc]
			pc++
			f.pc = pc
			if s.fuel--; s.fuel < 0 {
				s.poll()
			}
			switch in.op {
			case opMove:
				r[in.a] = fetch(r, k, in.b)
				continue
			case opNil:
				clear(r[in.a : in.a+in.b])
			case opGetUpvalue:
				r[in.a] = *f.fn.upvalues[in.b].at
				continue
			case opSetUpvalue:
				*f.fn.upvalues[in.a].at = fetch(r, k, in.c)
				continue
			case opGetGlobal:
				s.store(in.a, s.index(s.Globals.Value(), k[^in.c], -1))
			case opSetGlobal:
				s.assign(s.Globals.Value(), k[^in.b], fetch(r, k, in.c), -1)
			case opGet:
				s.store(in.a, s.index(fetch(r, k, in.b), fetch(r, k, in.c), 0))
			case opSet:
				s.assign(fetch(r, k, in.a), fetch(r, k, in.b), fetch(r, k, in.c), 0)
			case opMethod:
				object := fetch(r, k, in.b)
				r[in.a+1] = object
				s.store(in.a, s.index(object, k[^in.c], 0))
			case opTable:
				r[in.a] = s.NewTable(int(in.b), int(in.c)).Value()
			case opItems:
				s.storeItems(f.base+int(in.a), int(in.b), int(in.c))
				s.top = end
			case opAdd:
				x, y := fetch(r, k, in.b), fetch(r, k, in.c)
				if x.isNumber() && y.isNumber() {
					r[in.a] = Number(x.Float() + y.Float())
					continue
				}
				s.store(in.a, s.arithmetic(syntax.Add, x, y))
			case opSub, opMul, opDiv, opMod:
				x, y, op := fetch(r, k, in.b), fetch(r, k, in.c), syntax.Add+syntax.Kind(in.op-opAdd)
				if x.isNumber() && y.isNumber() {
					r[in.a] = Number(syntax.Arithmetic(op, x.Float(), y.Float()))
					continue
				}
				s.store(in.a, s.arithmetic(op, x, y))
			case opPow:
				s.fuel -= 64
				s.store(in.a, s.arithmetic(syntax.Pow, fetch(r, k, in.b), fetch(r, k, in.c)))
			case opNegate:
				s.store(in.a, s.arithmetic(syntax.Negate, fetch(r, k, in.b), fetch(r, k, in.b)))
			case opNot:
				r[in.a] = Bool(!fetch(r, k, in.b).Truthy())
			case opLength:
				r[in.a] = s.length(fetch(r, k, in.b))
			case opConcat:
				s.store(in.a, s.concat(f.base+int(in.b), f.base+int(in.c)))
			case opJump:
				pc = int(in.a)
				continue
			case opTest:
				if fetch(r, k, in.b).Truthy() == in.when {
					pc = int(in.a)
				}
				continue
			case opEq:
				if s.equal(fetch(r, k, in.b), fetch(r, k, in.c)) == in.when {
					pc = int(in.a)
				}
			case opLt:
				if s.Less(fetch(r, k, in.b), fetch(r, k, in.c)) == in.when {
					pc = int(in.a)
				}
			case opLe:
				if s.lessOrEqual(fetch(r, k, in.b), fetch(r, k, in.c)) == in.when {
					pc = int(in.a)
				}
			case opCall, opTailCall:
				at := f.base + int(in.a)
				if in.b != All {
					s.top = at + 1 + int(in.b)
				}
				if in.op == opTailCall && s.callable(at, 0).native == nil {
					s.replace(at)
					continue frames
				}
				if s.enter(at, int(in.c), 0) {
					continue frames
				}
				if s.frame != f {
					return // the callee has yielded
				}
				if in.c != All {
					s.top = end
				}
			case opReturn:
				from, n := f.base+int(in.a), int(in.b)
				if n == All {
					n = s.top - from
				}
				s.closeUpvalues(f.base)
				if s.leave(from, n); s.frame != outer && f.wanted != All {
					s.top = s.frame.base + s.frame.fn.chunk.registers
				}
				continue frames
			case opForStart:
				s.startLoop(r[in.b : in.b+3])
				pc = int(in.a)
			case opForStep:
				control := r[in.b : in.b+4]
				limit, step := control[1].Float(), control[2].Float()
				i := control[0].Float() + step
				if step > 0 && i <= limit || !(step > 0) && limit <= i {
					control[0].bits, control[3] = Number(i).bits, Number(i)
					pc = int(in.a)
				}
				continue
			case opIterate:
				if s.iterate(f.base+int(in.b), int(in.c)) {
					pc = int(in.a)
				}
				s.top = end
			case opClose:
				s.closeUpvalues(f.base + int(in.a))
			case opClosure:
				r[in.a] = s.newClosure(f.fn.chunk.children[in.b])
			case opVararg:
				s.spread(f.base+int(in.a), int(in.b))
			}
			r = s.stack[f.base:]
		}
	}
}

// store sets a register after an operation that may have moved the stack.
func (s *State) store(register int32, v Value) { s.stack[s.frame.base+int(register)] = v }

func (s *State) storeItems(at, n, stored int) {
	if n == All {
		n = s.top - at - 1
	}
	t := s.stack[at].Table()
	if stored+n > len(t.array) {
		t.resize(stored+n, len(t.slots))
	}
	copy(t.array[stored:], s.stack[at+1:at+1+n])
}

func (s *State) startLoop(control []Value) {
	for i, what := range [...]string{"initial value", "limit", "step"} {
		f, ok := s.ToNumber(control[i])
		if !ok {
			s.fault("'for' " + what + " must be a number")
		}
		control[i] = Number(f)
	}
	control[0] = Number(control[0].Float() - control[2].Float())
}

func (s *State) iterate(control, variables int) bool {
	s.top = control + 3
	s.Return(s.stack[control : control+3]...)
	s.Call(2, variables)
	s.stack[control+2] = s.stack[control+3]
	return !s.stack[control+2].IsNil()
}

func (s *State) newClosure(k *chunk) Value {
	s.Charge(functionSize + len(k.captures)*upvalueSize)
	fn := &function{chunk: k, upvalues: make([]*upvalue, len(k.captures))}
	for i, c := range k.captures {
		if c.Register {
			fn.upvalues[i] = s.capture(s.frame.base + c.Slot)
		} else {
			fn.upvalues[i] = s.frame.fn.upvalues[c.Slot]
		}
	}
	return fn.value()
}

// spread copies the extra arguments of the running function to a stack index.
func (s *State) spread(to, wanted int) {
	f := s.frame
	if wanted == All {
		wanted = f.varargs
		s.ensure(to + wanted)
		s.top = to + wanted
		s.fuel -= wanted
	}
	n := copy(s.stack[to:to+wanted], s.stack[f.base-f.varargs:f.base])
	clear(s.stack[to+n : to+wanted])
}
