package ranktree

import (
	"bytes"
	"slices"
)

// MaxInline is the length of the longest member that a tree copies. It shares
// a longer one, which the caller must then never change.
const MaxInline = 128

// Item is one element of a tree. One that a tree returns is for reading only,
// and only until the tree changes.
type Item struct {
	Member []byte
	Score  float64
	Hash   uint32
}

// Order is what a tree sorts by. Ties go by the member's bytes.
type Order bool

// The two orders.
const (
	ByScore Order = false
	ByHash  Order = true
)

// run is a short sorted list of items that holds no pointer for any of them,
// unless a member is long.
type run struct {
	slots []slot
	data  []byte   // the short members, end to end
	long  [][]byte // nil, or for each slot its long member or nil
}

type slot struct {
	score float64
	hash  uint32
	end   uint32 // of its member in data
}

func (r *run) start(i int) uint32 {
	if i == 0 {
		return 0
	}
	return r.slots[i-1].end
}

func (r *run) member(i int) []byte {
	if r.long != nil && r.long[i] != nil {
		return r.long[i]
	}
	end := r.slots[i].end
	return r.data[r.start(i):end:end]
}

func (r *run) item(i int) Item { return Item{r.member(i), r.slots[i].score, r.slots[i].hash} }

// search returns the number of items that sort before it, and whether the next is it.
func (r *run) search(order Order, it Item) (i int, found bool) {
	for end := len(r.slots); i < end; {
		mid := int(uint(i+end) >> 1)
		s := &r.slots[mid]
		before, tie := s.score < it.Score, s.score == it.Score
		if order == ByHash {
			before, tie = s.hash < it.Hash, s.hash == it.Hash
		}
		if tie {
			sign := bytes.Compare(r.member(mid), it.Member)
			if sign == 0 {
				return mid, true
			}
			before = sign < 0
		}
		if before {
			i = mid + 1
		} else {
			end = mid
		}
	}
	return i, false
}

func (r *run) insert(i int, it Item) {
	short, long := it.Member, []byte(nil)
	if len(short) > MaxInline {
		short, long = nil, short
		if r.long == nil {
			r.long = make([][]byte, len(r.slots), len(r.slots)+1)
		}
	}
	if r.long != nil {
		r.long = slices.Insert(r.long, i, long)
	}
	at := r.start(i)
	r.data = slices.Insert(r.data, int(at), short...)
	r.slots = slices.Insert(r.slots, i, slot{it.Score, it.Hash, at})
	for rest := r.slots[i:]; len(rest) > 0; rest = rest[1:] {
		rest[0].end += uint32(len(short))
	}
}

func (r *run) remove(from, to int) {
	start, end := r.start(from), r.start(to)
	r.data = append(r.data[:start], r.data[end:]...)
	r.slots = append(r.slots[:from], r.slots[to:]...)
	for rest := r.slots[from:]; len(rest) > 0; rest = rest[1:] {
		rest[0].end -= end - start
	}
	if r.long != nil {
		r.long = slices.Delete(r.long, from, to)
	}
}

// extend appends the items of another run, from position from on.
func (r *run) extend(other *run, from int) {
	for i := from; i < len(other.slots); i++ {
		r.insert(len(r.slots), other.item(i))
	}
}

// empty returns a run with no items and as much room as this one.
func (r *run) empty() run {
	return run{slots: make([]slot, 0, maxItems+1), data: slices.Grow([]byte(nil), len(r.data))}
}

func (r *run) clone() run {
	c := r.empty()
	return run{append(c.slots, r.slots...), append(c.data, r.data...), slices.Clone(r.long)}
}
