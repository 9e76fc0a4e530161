package lua

import (
	"strings"
	"unsafe"
)

// budget bounds live data. Go's collector frees memory but cannot say whose it
// is, so allocations are counted, and when they could have used up the budget
// the state measures what is still reachable.
type budget struct {
	limit     int
	allowance int // what may be allocated before the next measurement
	compiling int // held by a syntax tree
	epoch     uint32
}

const (
	frameSize = int(unsafe.Sizeof(frame{}))
	// Strings up to this length are counted once per reference, which is
	// cheaper than remembering them.
	sharedString = 64
)

// Charge accounts for n bytes that are about to be allocated. Values under
// construction must be on the stack to stay accounted for.
func (s *State) Charge(n int) {
	s.fuel -= 4 + n/bytesPerUnit
	if s.allowance -= n; s.allowance < 0 {
		s.review(n)
	}
}

func (s *State) review(n int) {
	s.allowance += n // in case Poll ends the measurement
	if n > s.limit {
		s.Abort(ErrMemory)
	}
	room := s.limit - s.Collect() - n
	if room < 0 {
		s.Abort(ErrMemory)
	}
	// The floor keeps a script that is close to the limit from doing nothing
	// but measure, and bounds how far it can overshoot.
	s.allowance = max(room, s.limit/8)
}

// census is one measurement of live data.
type census struct {
	*State
	bytes   int
	pending []Value
	strings map[unsafe.Pointer]struct{}
	weak    []*Table
}

// Collect returns the size of the live data, and drops from weak tables what
// nothing else refers to.
func (s *State) Collect() int {
	s.epoch++
	c := census{State: s, bytes: cap(s.buffer) + s.compiling, strings: map[unsafe.Pointer]struct{}{}}
	c.add(s.Globals.Value())
	for _, v := range s.Roots {
		c.add(v)
	}
	c.add(s.StringMeta.Value())
	c.add(s.running.Value())
	c.addThread(&s.thread)
	for len(c.pending) > 0 {
		v := c.pending[len(c.pending)-1]
		c.pending = c.pending[:len(c.pending)-1]
		switch v.Kind() {
		case KindTable:
			c.addTable(v.Table())
		case KindFunction:
			c.addFunction(v.function())
		default:
			co := v.Coroutine()
			if c.addThread(&co.thread); co.resumer != nil {
				c.add(co.resumer.Value())
			}
		}
	}
	for _, t := range c.weak {
		c.sweep(t)
	}
	return c.bytes
}

func markOf(v Value) *uint32 {
	switch v.Kind() {
	case KindTable:
		return &v.Table().mark
	case KindFunction:
		return &v.function().mark
	case KindCoroutine:
		return &v.Coroutine().mark
	}
	return nil
}

func (c *census) unseen(v Value) bool {
	mark := markOf(v)
	return mark != nil && *mark != c.epoch
}

func (c *census) add(v Value) {
	c.Work(1)
	switch {
	case c.unseen(v):
		*markOf(v) = c.epoch
		c.pending = append(c.pending, v)
	case !v.is(KindString):
	case v.size() <= sharedString:
		c.bytes += v.size()
	default:
		if _, ok := c.strings[v.p]; !ok {
			c.strings[v.p] = struct{}{}
			c.bytes += v.size()
		}
	}
}

func (c *census) addThread(t *thread) {
	clear(t.stack[t.top:]) // or Go would keep what is not counted
	c.bytes += 128 + len(t.stack)*valueSize
	for _, v := range t.stack[:t.top] {
		c.add(v)
	}
	if t.frame != nil {
		t.frame.spare = nil
		c.bytes += (t.frame.height + 1) * frameSize
	}
}

func (c *census) addTable(t *Table) {
	c.bytes += tableSize + len(t.array)*valueSize + len(t.slots)*slotSize
	var weakKeys, weakValues bool
	if t.meta != nil {
		c.add(t.meta.Value())
		if mode := t.meta.Field("__mode"); mode.is(KindString) {
			c.Work(mode.size() / bytesPerUnit)
			weakKeys, weakValues = strings.Contains(mode.text(), "k"), strings.Contains(mode.text(), "v")
		}
	}
	if weakKeys || weakValues {
		c.weak = append(c.weak, t)
	}
	hold := func(v Value, weak bool) {
		if !weak || v.is(KindString) {
			c.add(v)
		}
	}
	for _, v := range t.array {
		hold(v, weakValues)
	}
	for i := range t.slots {
		// A removed entry keeps its key, which is therefore counted.
		hold(t.slots[i].key, weakKeys)
		hold(t.slots[i].value, weakValues)
	}
}

func (c *census) sweep(t *Table) {
	for i, v := range t.array {
		if c.unseen(v) {
			t.array[i] = Value{}
		}
	}
	for i := range t.slots {
		at := &t.slots[i]
		if c.unseen(at.key) {
			// No script can name this key, and it keeps the slot in its chain.
			at.key, at.value = Value{bits: Null().bits | 1}, Value{}
		} else if c.unseen(at.value) {
			at.value = Value{}
		}
	}
}

func (c *census) addFunction(f *function) {
	c.bytes += functionSize + len(f.upvalues)*upvalueSize
	c.add(f.holds)
	for _, u := range f.upvalues {
		if c.add(*u.at); u.owner != nil {
			c.add(u.owner.Value())
		}
	}
	c.addChunk(f.chunk)
}

func (c *census) addChunk(k *chunk) {
	if k == nil || k.mark == c.epoch {
		return
	}
	k.mark = c.epoch
	c.bytes += k.ownSize()
	c.add(String(k.source))
	for _, v := range k.constants {
		c.add(v)
	}
	for _, child := range k.children {
		c.addChunk(child)
	}
}
