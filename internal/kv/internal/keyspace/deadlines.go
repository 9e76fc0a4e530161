package keyspace

import (
	"bytes"
	"math/bits"
)

// A deadline is the last Unix millisecond in which a key lives, or one of these.
const (
	NoDeadline   int64 = 0
	KeepDeadline int64 = -1 // when setting a value: whatever the key had
)

// timer is an element of a table's heap of deadlines. Ties are broken by hash
// and key, so the order of expiry does not depend on the heap's shape.
type timer struct {
	deadline int64
	hash     uint32
	ref      ref
}

const (
	timerSize = 24
	fanOut    = 4 // each level passed costs a write to a record, so keep them few
)

func (t *table) deadline(r record) int64 {
	if n := r.timer(); n != 0 {
		return t.timers.at(n - 1).deadline
	}
	return NoDeadline
}

func (t *table) due(now int64) bool { return t.timers.len > 0 && t.timers.at(0).deadline < now }

// overdue asks the top of the heap first, which is in cache and mostly says no.
func (t *table) overdue(r record, now int64) bool {
	return r.timer() != 0 && t.due(now) && t.deadline(r) < now
}

func (t *table) meanDeadline() int64 {
	mean, _ := bits.Div64(t.sumHi, t.sumLo, uint64(t.timers.len))
	return int64(mean)
}

func (t *table) setDeadline(hash uint32, r record, deadline int64) {
	old := t.deadline(r)
	if deadline == old || deadline == KeepDeadline {
		return
	}
	var carry, borrow uint64
	t.sumLo, carry = bits.Add64(t.sumLo, uint64(deadline), 0)
	t.sumLo, borrow = bits.Sub64(t.sumLo, uint64(old), 0)
	t.sumHi += carry - borrow

	switch i := r.timer() - 1; {
	case old == NoDeadline:
		t.timers.push(timer{})
		t.settle(t.timers.len-1, timer{deadline, hash, t.refOf(hash, r)})
	case deadline == NoDeadline:
		r.setTimer(0)
		if last := t.timers.pop(); i < t.timers.len {
			t.settle(i, last)
		}
	default:
		t.settle(i, timer{deadline, hash, t.timers.at(i).ref})
	}
}

// settle puts item into the heap, starting from the hole at i.
func (t *table) settle(i uint32, item timer) {
	for i > 0 && t.before(&item, t.timers.at((i-1)/fanOut)) {
		t.placeTimer(i, *t.timers.at((i - 1) / fanOut))
		i = (i - 1) / fanOut
	}
	for uint64(i)*fanOut+1 < uint64(t.timers.len) {
		first := i*fanOut + 1
		least := first
		for child := first + 1; child < min(first+fanOut, t.timers.len); child++ {
			if t.before(t.timers.at(child), t.timers.at(least)) {
				least = child
			}
		}
		if !t.before(t.timers.at(least), &item) {
			break
		}
		t.placeTimer(i, *t.timers.at(least))
		i = least
	}
	t.placeTimer(i, item)
}

func (t *table) placeTimer(i uint32, item timer) {
	*t.timers.at(i) = item
	record(t.slab.cell(item.ref)).setTimer(i + 1)
}

func (t *table) before(a, b *timer) bool {
	if a.deadline != b.deadline {
		return a.deadline < b.deadline
	}
	if a.hash != b.hash {
		return a.hash < b.hash
	}
	return bytes.Compare(t.key(t.slab.cell(a.ref)), t.key(t.slab.cell(b.ref))) < 0
}
