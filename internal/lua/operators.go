package lua

import "github.com/copsedb/copse/internal/lua/internal/syntax"

// How many __index or __newindex tables one access may pass through.
const maxDelegation = 100

// Metatable returns the metatable of v, or nil.
func (s *State) Metatable(v Value) *Table {
	switch v.Kind() {
	case KindTable:
		return v.Table().meta
	case KindString:
		return s.StringMeta
	}
	return nil
}

// Index returns object[key], with metamethods.
func (s *State) Index(object, key Value) Value { return s.index(object, key, -1) }

func (s *State) index(object, key Value, operand int) Value {
	for range maxDelegation {
		t := object.Table()
		if t != nil {
			if v := t.Get(key); !v.IsNil() || t.meta == nil {
				return v
			}
		}
		handler := s.Metatable(object).Field("__index")
		switch {
		case handler.is(KindFunction):
			return s.Apply(handler, object, key)
		case !handler.IsNil():
			object, operand = handler, -1
			s.fuel -= 4
		case t == nil:
			s.typeFault("index", object, operand)
		default:
			return Value{}
		}
	}
	s.fault("loop in gettable")
	return Value{}
}

func (s *State) assign(object, key, v Value, operand int) {
	for range maxDelegation {
		var handler Value
		if t := object.Table(); t != nil {
			t.requireWritable()
			place := t.place(key)
			if t.meta != nil && place.IsNil() {
				handler = t.meta.Field("__newindex")
			}
			if handler.IsNil() {
				*place = v
				return
			}
		} else if handler = s.Metatable(object).Field("__newindex"); handler.IsNil() {
			s.typeFault("index", object, operand)
		}
		if handler.is(KindFunction) {
			s.Apply(handler, object, key, v)
			return
		}
		object, operand = handler, -1
		s.fuel -= 4
	}
	s.fault("loop in settable")
}

// eitherHandler returns the metamethod of a, or else that of b.
func (s *State) eitherHandler(a, b Value, event string) Value {
	if handler := s.Metatable(a).Field(event); !handler.IsNil() {
		return handler
	}
	return s.Metatable(b).Field(event)
}

// sharedHandler returns the metamethod on which a and b agree, or nil.
func (s *State) sharedHandler(a, b Value, event string) Value {
	if handler := s.Metatable(a).Field(event); s.RawEqual(handler, s.Metatable(b).Field(event)) {
		return handler
	}
	return Value{}
}

func (s *State) arithmetic(op syntax.Kind, a, b Value) Value {
	x, leftOK := s.ToNumber(a)
	y, rightOK := s.ToNumber(b)
	if leftOK && rightOK {
		return Number(syntax.Arithmetic(op, x, y))
	}
	event := "__unm"
	if op != syntax.Negate {
		event = [...]string{"__add", "__sub", "__mul", "__div", "__mod", "__pow"}[op-syntax.Add]
	}
	handler := s.eitherHandler(a, b, event)
	if handler.IsNil() {
		if leftOK {
			s.typeFault("perform arithmetic on", b, 1)
		}
		s.typeFault("perform arithmetic on", a, 0)
	}
	return s.Apply(handler, a, b)
}

func (s *State) length(v Value) Value {
	if t := v.Table(); t != nil {
		return Int(t.Len())
	}
	if !v.is(KindString) {
		s.typeFault("get length of", v, 0)
	}
	return Int(v.size())
}

func (s *State) equal(a, b Value) bool {
	if s.RawEqual(a, b) {
		return true
	}
	if !a.is(KindTable) || !b.is(KindTable) {
		return false
	}
	handler := s.sharedHandler(a, b, "__eq")
	return !handler.IsNil() && s.Apply(handler, a, b).Truthy()
}

// Less is Lua's < operator. Strings compare by bytes, as in the C locale.
func (s *State) Less(a, b Value) bool {
	switch {
	case a.isNumber() && b.isNumber():
		return a.Float() < b.Float()
	case a.is(KindString) && b.is(KindString):
		s.Work(min(a.size(), b.size()) / bytesPerUnit)
		return a.text() < b.text()
	}
	handler := s.sharedHandler(a, b, "__lt")
	if handler.IsNil() {
		s.orderFault(a, b)
	}
	return s.Apply(handler, a, b).Truthy()
}

func (s *State) lessOrEqual(a, b Value) bool {
	switch {
	case a.isNumber() && b.isNumber():
		return a.Float() <= b.Float()
	case a.is(KindString) && b.is(KindString):
		return !s.Less(b, a)
	}
	if handler := s.sharedHandler(a, b, "__le"); !handler.IsNil() {
		return s.Apply(handler, a, b).Truthy()
	}
	if s.sharedHandler(a, b, "__lt").IsNil() {
		s.orderFault(a, b)
	}
	return !s.Less(b, a)
}

func (s *State) orderFault(a, b Value) {
	x, y := a.Kind().String(), b.Kind().String()
	// Lua tells types apart by their third letter, and so confuses "string" with "thread".
	if x[2] == y[2] {
		s.fault("attempt to compare two " + x + " values")
	}
	s.fault("attempt to compare " + x + " with " + y)
}

func (v Value) isText() bool { return v.isNumber() || v.is(KindString) }

// concat joins the stack values from first to last, from the right.
func (s *State) concat(first, last int) Value {
	for last > first {
		a, b := s.stack[last-1], s.stack[last]
		if a.isText() && b.isText() {
			from := last - 1
			for from > first && s.stack[from-1].isText() {
				from--
			}
			s.stack[from], last = s.join(s.stack[from:last+1]), from
			continue
		}
		handler := s.eitherHandler(a, b, "__concat")
		if handler.IsNil() {
			if a.isText() {
				s.typeFault("concatenate", b, last-first)
			}
			s.typeFault("concatenate", a, last-1-first)
		}
		last--
		v := s.Apply(handler, a, b)
		s.stack[last] = v
	}
	return s.stack[first]
}

// join clears the parts, which are temporaries that would count as live.
func (s *State) join(parts []Value) Value {
	size := 32 * len(parts)
	for _, v := range parts {
		if !v.isNumber() {
			size += v.size()
		}
	}
	b := s.NewBuffer()
	b.Grow(size)
	for _, v := range parts {
		b.AddValue(v)
	}
	clear(parts)
	return b.Finish()
}
