package stdlib

import "github.com/copsedb/copse/internal/lua"

func tableLibrary(s *lua.State) *lua.Table {
	return s.NewLibrary([]lua.Export{
		{Name: "concat", Func: concat}, {Name: "foreach", Func: foreach}, {Name: "foreachi", Func: foreachi},
		{Name: "getn", Func: getn}, {Name: "maxn", Func: maxn},
		{Name: "insert", Func: insert}, {Name: "remove", Func: remove}, {Name: "setn", Func: setn},
		{Name: "sort", Func: sort},
	})
}

func concat(s *lua.State) int {
	separator, t := s.OptionalString(2, ""), s.TableArg(1)
	first, last := s.OptionalInt(3, 1), s.OptionalInt(4, t.Len())
	b := s.NewBuffer()
	for i := first; i <= last; i++ {
		if v := t.At(i); !b.AddValue(v) {
			s.Errorf("invalid value (%s) at index %d in table for 'concat'", v.Kind(), i)
		}
		if i < last {
			b.Add(separator)
		}
	}
	return s.Return(b.Finish())
}

func foreach(s *lua.State) int {
	t, visit := s.TableArg(1), s.KindArg(2, lua.KindFunction)
	for key, v := t.Next(lua.Value{}); !key.IsNil(); key, v = t.Next(key) {
		if result := s.Apply(visit, key, v); !result.IsNil() {
			return s.Return(result)
		}
	}
	return 0
}

func foreachi(s *lua.State) int {
	t, visit := s.TableArg(1), s.KindArg(2, lua.KindFunction)
	for i := range t.Len() {
		if result := s.Apply(visit, lua.Int(i+1), t.At(i+1)); !result.IsNil() {
			return s.Return(result)
		}
	}
	return 0
}

func getn(s *lua.State) int { return s.Return(lua.Int(s.TableArg(1).Len())) }

func setn(s *lua.State) int {
	s.TableArg(1)
	s.Errorf("'setn' is obsolete")
	return 0
}

func maxn(s *lua.State) int {
	t, largest := s.TableArg(1), 0.0
	for key, _ := t.Next(lua.Value{}); !key.IsNil(); key, _ = t.Next(key) {
		if key.Kind() == lua.KindNumber {
			largest = max(largest, key.Float())
		}
	}
	return s.Return(lua.Number(largest))
}

func insert(s *lua.State) int {
	t := s.TableArg(1)
	at := t.Len() + 1
	if s.Top() == 3 {
		for position := s.IntArg(2); at > position; at-- {
			s.Work(1)
			t.SetAt(at, t.At(at-1))
		}
		at = s.IntArg(2)
	} else if s.Top() != 2 {
		s.Errorf("wrong number of arguments to 'insert'")
	}
	t.SetAt(at, s.Arg(s.Top()))
	return 0
}

func remove(s *lua.State) int {
	t := s.TableArg(1)
	last := t.Len()
	at := s.OptionalInt(2, last)
	if at < 1 || at > last {
		return 0
	}
	for s.Push(t.At(at)); at < last; at++ {
		s.Work(1)
		t.SetAt(at, t.At(at+1))
	}
	t.SetAt(last, lua.Value{})
	return 1
}

// sorter is a median-of-three quicksort that compares and swaps in the order
// Lua's does, since that decides where equal items end up.
type sorter struct {
	s       *lua.State
	t       *lua.Table
	compare lua.Value
}

func sort(s *lua.State) int {
	q := sorter{s, s.TableArg(1), s.Arg(2)}
	if !q.compare.IsNil() {
		s.KindArg(2, lua.KindFunction)
	}
	q.sort(1, q.t.Len())
	return 0
}

func (q *sorter) less(a, b lua.Value) bool {
	if q.s.Work(2); q.compare.IsNil() {
		return q.s.Less(a, b)
	}
	return q.s.Apply(q.compare, a, b).Truthy()
}

func (q *sorter) swap(i, j int) {
	a, b := q.t.At(i), q.t.At(j)
	q.t.SetAt(i, b)
	q.t.SetAt(j, a)
}

// order swaps the items at i and j if the second is less, and says if it did.
func (q *sorter) order(i, j int) bool {
	wrong := q.less(q.t.At(j), q.t.At(i))
	if wrong {
		q.swap(i, j)
	}
	return wrong
}

func (q *sorter) sort(low, high int) {
	for low < high {
		if q.order(low, high); high-low == 1 {
			return
		}
		middle := (low + high) / 2
		if !q.order(low, middle) {
			q.order(middle, high)
		}
		if high-low == 2 {
			return
		}
		// Recursing into the smaller side bounds the depth.
		if split := q.partition(low, middle, high); split-low < high-split {
			q.sort(low, split-1)
			low = split + 1
		} else {
			q.sort(split+1, high)
			high = split - 1
		}
	}
}

func (q *sorter) partition(low, middle, high int) int {
	pivot := q.t.At(middle)
	q.swap(middle, high-1)
	for i, j := low+1, high-2; ; i, j = i+1, j-1 {
		for ; q.less(q.t.At(i), pivot); i++ {
			q.require(i <= high)
		}
		for ; q.less(pivot, q.t.At(j)); j-- {
			q.require(j >= low)
		}
		if j < i {
			q.swap(high-1, i)
			return i
		}
		q.swap(i, j)
	}
}

func (q *sorter) require(inRange bool) {
	if !inRange {
		q.s.Errorf("invalid order function for sorting")
	}
}
