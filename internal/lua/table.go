package lua

import (
	"math"
	"math/bits"
	"unsafe"
)

// Table is a Lua table. Scripts see the layout of a table through next and the
// length operator, so it is Lua's: an array part, and a hash part whose
// collision chains run through the slots themselves. Its methods are raw.
type Table struct {
	array    []Value
	slots    []slot // none, or a power of two
	meta     *Table
	state    *State
	free     int32 // no slot from here up is unused
	mark     uint32
	readOnly bool
}

// slot keeps its key when the value becomes nil, so that a traversal can go on.
type slot struct {
	key, value Value
	next       int32 // one more than the index of the next slot in the chain
}

const (
	valueSize    = int(unsafe.Sizeof(Value{}))
	slotSize     = int(unsafe.Sizeof(slot{}))
	tableSize    = int(unsafe.Sizeof(Table{}))
	maxArrayBits = 26

	readOnlyMessage = "Attempt to modify a readonly table"
)

// NewTable returns a table with room for so many list items and other keys.
func (s *State) NewTable(items, keys int) *Table {
	s.Charge(tableSize + items*valueSize + slotsFor(keys)*slotSize)
	t := &Table{state: s}
	t.allocate(items, keys)
	return t
}

// Lend makes t, whatever it was, a list of strings that share the items' bytes.
// Those must not change until t and all that was taken from it are let go of,
// which Lend(nil) does for t.
func (t *Table) Lend(items [][]byte) {
	s, array := t.state, t.array[:0]
	if clear(t.array); cap(array) > idleStack {
		array = nil
	}
	if *t = (Table{state: s, array: array}); len(items) == 0 {
		return
	}
	s.Charge(len(items) * valueSize)
	if cap(array) < len(items) {
		t.array = make([]Value, 0, len(items))
	}
	for _, item := range items {
		if len(item) > MaxString {
			s.Abort(ErrMemory)
		}
		s.Charge(len(item))
		t.array = append(t.array, String(view(item)))
	}
}

func slotsFor(keys int) int {
	if keys == 0 {
		return 0
	}
	return 1 << bits.Len(uint(keys-1))
}

func (t *Table) allocate(items, keys int) {
	if items > 0 {
		t.array = make([]Value, items)
	}
	if keys > 0 {
		t.slots = make([]slot, slotsFor(keys))
		t.free = int32(len(t.slots))
	}
}

// Value returns t as a value.
func (t *Table) Value() Value { return object(KindTable, unsafe.Pointer(t)) }

// Freeze makes t, its metatable and the tables in it read-only.
func (t *Table) Freeze() {
	if t == nil || t.readOnly {
		return
	}
	t.readOnly = true
	t.meta.Freeze()
	for k, v := t.Next(Value{}); !k.IsNil(); k, v = t.Next(k) {
		v.Table().Freeze()
	}
}

func (t *Table) requireWritable() {
	if t.readOnly {
		t.state.fault(readOnlyMessage)
	}
}

// SetMetatable sets or, given nil, removes the metatable.
func (t *Table) SetMetatable(meta *Table) {
	t.requireWritable()
	t.meta = meta
}

// home returns the slot at which the chain for key starts.
func (t *Table) home(key Value) int {
	mask := uint32(len(t.slots) - 1)
	switch key.Kind() {
	case KindString:
		if key.size() > shortString {
			t.state.fuel -= min(key.size(), 1024) / 4
			return int(hashString(key.text()) & mask)
		}
		return int(uint32(key.bits>>hashShift) & mask)
	case KindNumber:
		if key.Float() == 0 {
			return 0
		}
		return int((uint32(key.bits) + uint32(key.bits>>32)) % (mask | 1))
	case KindBool:
		return int(uint32(key.bits) & mask)
	}
	return int(uint32(uintptr(key.p)) % (mask | 1))
}

// search returns the index of the slot that holds key, or -1.
func (t *Table) search(key Value) int {
	if len(t.slots) == 0 || key.IsNil() {
		return -1
	}
	i := t.home(key)
	for i >= 0 {
		at := &t.slots[i]
		if (at.key.bits == key.bits || key.bits<<1 == 0) && t.state.RawEqual(at.key, key) {
			break
		}
		t.state.fuel--
		i = int(at.next) - 1
	}
	return i
}

// arrayIndex returns key as a positive integer, or 0 if it is none.
func arrayIndex(key Value) int {
	if f := key.Float(); key.isNumber() && f >= 1 && f <= math.MaxInt32 && float64(int(f)) == f {
		return int(f)
	}
	return 0
}

func (t *Table) find(key Value) *Value {
	if i := arrayIndex(key) - 1; uint(i) < uint(len(t.array)) {
		return &t.array[i]
	}
	if i := t.search(key); i >= 0 {
		return &t.slots[i].value
	}
	return nil
}

// Get returns t[key].
func (t *Table) Get(key Value) Value {
	if v := t.find(key); v != nil {
		return *v
	}
	return Value{}
}

// At returns t[i].
func (t *Table) At(i int) Value {
	if uint(i-1) < uint(len(t.array)) {
		return t.array[i-1]
	}
	return t.Get(Int(i))
}

// Field returns t[name]. A nil table has no fields.
func (t *Table) Field(name string) Value {
	if t == nil || len(t.slots) == 0 {
		return Value{}
	}
	return t.Get(String(name))
}

// Set assigns t[key].
func (t *Table) Set(key, v Value) {
	t.requireWritable()
	*t.place(key) = v
}

// Override assigns t[key] even if t is read-only.
func (t *Table) Override(key, v Value) { *t.place(key) = v }

// SetAt assigns t[i].
func (t *Table) SetAt(i int, v Value) { t.Set(Int(i), v) }

// SetField assigns t[name].
func (t *Table) SetField(name string, v Value) { t.Set(String(name), v) }

// place returns where the value of key is kept, adding the key if need be.
func (t *Table) place(key Value) *Value {
	if v := t.find(key); v != nil {
		return v
	}
	if key.IsNil() {
		t.state.fault("table index is nil")
	}
	if key.isNumber() && math.IsNaN(key.Float()) {
		t.state.fault("table index is NaN")
	}
	if v := t.claim(key); v != nil {
		return v
	}
	t.rebalance(key)
	return t.place(key)
}

// claim finds a slot for a new key, or returns nil if the table is full. A key
// that is away from its own home gives way to one whose home it occupies.
func (t *Table) claim(key Value) *Value {
	if len(t.slots) == 0 {
		return nil
	}
	home := t.home(key)
	at := &t.slots[home]
	if !at.value.IsNil() {
		for t.free > 0 && !t.slots[t.free-1].key.IsNil() {
			t.free--
		}
		if t.free == 0 {
			return nil
		}
		link := t.free
		t.free--
		spare := &t.slots[t.free]
		if i := t.home(at.key); i == home {
			spare.next, at.next, at = at.next, link, spare
		} else {
			for int(t.slots[i].next)-1 != home {
				i = int(t.slots[i].next) - 1
				t.state.fuel--
			}
			t.slots[i].next, *spare, *at = link, *at, slot{}
		}
	}
	at.key = key
	return &at.value
}

// rebalance makes room for one more key. The array part becomes the largest
// power of two that would be more than half full.
func (t *Table) rebalance(added Value) {
	var byMagnitude [maxArrayBits + 1]int
	total, integers := 0, 0
	count := func(i int) {
		total++
		if i > 0 && i <= 1<<maxArrayBits {
			byMagnitude[bits.Len(uint(i-1))]++
			integers++
		}
	}
	count(arrayIndex(added))
	for i, v := range t.array {
		if t.state.Work(1); !v.IsNil() {
			count(i + 1)
		}
	}
	for i := range t.slots {
		if t.state.Work(1); !t.slots[i].value.IsNil() {
			count(arrayIndex(t.slots[i].key))
		}
	}
	size, inArray := 0, 0
	for b, below := 0, 0; b <= maxArrayBits && 1<<b/2 < integers; b++ {
		if below += byMagnitude[b]; below > 1<<b/2 {
			size, inArray = 1<<b, below
		}
	}
	t.resize(size, total-inArray)
}

// resize builds the new parts aside, so that an abort leaves t whole.
func (t *Table) resize(items, keys int) {
	s := t.state
	s.Charge(max(items-len(t.array), 0)*valueSize + max(slotsFor(keys)-len(t.slots), 0)*slotSize)
	fresh := Table{state: s}
	if items == len(t.array) {
		fresh.array = t.array
		fresh.allocate(0, keys)
	} else {
		fresh.allocate(items, keys)
		copy(fresh.array, t.array)
	}
	for i := items; i < len(t.array); i++ {
		if s.Work(1); !t.array[i].IsNil() {
			*fresh.place(Int(i + 1)) = t.array[i]
		}
	}
	for i := len(t.slots) - 1; i >= 0; i-- {
		if s.Work(2); !t.slots[i].value.IsNil() {
			*fresh.place(t.slots[i].key) = t.slots[i].value
		}
	}
	t.array, t.slots, t.free = fresh.array, fresh.slots, fresh.free
}

// Len returns the border that Lua's length operator finds.
func (t *Table) Len() int {
	present, absent := 0, len(t.array)
	if absent == 0 || !t.array[absent-1].IsNil() {
		if len(t.slots) == 0 {
			return absent
		}
		for present, absent = absent, absent+1; !t.At(absent).IsNil(); {
			if present, absent = absent, absent*2; absent > math.MaxInt32-2 {
				return t.firstBorder()
			}
		}
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; t.At(middle).IsNil() {
			absent = middle
		} else {
			present = middle
		}
	}
	return present
}

func (t *Table) firstBorder() int {
	n := 0
	for !t.At(n + 1).IsNil() {
		t.state.Work(1)
		n++
	}
	return n
}

// Next returns the entry after key: the first after nil, and nil after the last.
func (t *Table) Next(key Value) (Value, Value) {
	i := arrayIndex(key)
	if !key.IsNil() && (i == 0 || i > len(t.array)) {
		if i = t.search(key); i < 0 {
			t.state.fault("invalid key to 'next'")
		}
		i += len(t.array) + 1
	}
	for ; i < len(t.array); i++ {
		if t.state.Work(1); !t.array[i].IsNil() {
			return Int(i + 1), t.array[i]
		}
	}
	for i -= len(t.array); i < len(t.slots); i++ {
		if t.state.Work(1); !t.slots[i].value.IsNil() {
			return t.slots[i].key, t.slots[i].value
		}
	}
	return Value{}, Value{}
}
