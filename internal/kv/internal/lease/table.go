// Package lease keeps the cache leases of a store.
//
// Which leases exist is replicated state: log entries alone add and remove
// them. The rest belongs to one replica and is in no snapshot: when each lease
// runs out, whose holder has been asked for it, and which writers wait. Only
// the primary acts on that part, by what it puts into its entries.
package lease

import (
	"container/heap"
	"time"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/statemachine"
)

const (
	// MaxLength is the longest lease.
	MaxLength = time.Minute
	// MaxLeases and MaxBytes bound the number of leases and the size of their keys.
	MaxLeases = 1 << 17
	MaxBytes  = 16 << 20

	// A lease is kept for 1/drift longer than it was granted for, since the
	// holder's clock may run that much slower than this one.
	drift = 32
)

// Holder names a connection. The zero value is one that cannot be reached.
type Holder struct{ Server, Conn uint64 }

// Lease is the promise that a key does not change for a while.
type Lease struct {
	ID     uint64 // the index of the entry that granted it
	DB     int
	Key    string
	Length time.Duration
	Owner  uint64 // the user who may release it
	Holder Holder
}

// timed is a lease as one replica holds it.
type timed struct {
	Lease
	end           time.Duration // on this replica's clock
	asked         bool
	inHeap, inKey int
}

type leasedKey struct {
	leases  []*timed
	awaited bool // a writer is deferred on its token
}

type database struct {
	keys    map[string]*leasedKey
	awaited bool
}

// Table holds the leases. The zero value is empty.
type Table struct {
	byID    map[uint64]*timed
	byEnd   endHeap
	dbs     [keyspace.Databases]database
	bytes   int
	writers writers
}

// Len returns the number of leases.
func (t *Table) Len() int { return len(t.byEnd) }

// Idle reports whether writes may pass without a call to Admit.
func (t *Table) Idle() bool { return len(t.byEnd) == 0 && len(t.writers.byOp) == 0 }

// Covers reports whether a key is leased.
func (t *Table) Covers(db int, key []byte) bool { return t.dbs[db].keys[string(key)] != nil }

// Within returns the longest lease that, with its margin, is over after d.
func Within(d time.Duration) time.Duration { return d / (drift + 1) * drift }

// Add starts a lease now. It returns false if the table has no room for it.
func (t *Table) Add(l Lease, now time.Duration) bool {
	if t.Len() >= MaxLeases || t.bytes+len(l.Key) > MaxBytes || t.byID[l.ID] != nil {
		return false
	}
	if t.byID == nil {
		t.byID = map[uint64]*timed{}
	}
	db := &t.dbs[l.DB]
	if db.keys == nil {
		db.keys = map[string]*leasedKey{}
	}
	k := db.keys[l.Key]
	if k == nil {
		k = new(leasedKey)
		db.keys[l.Key] = k
	}
	added := &timed{Lease: l, end: now + l.Length + l.Length/drift, inKey: len(k.leases)}
	k.leases = append(k.leases, added)
	t.byID[l.ID] = added
	t.bytes += len(l.Key)
	heap.Push(&t.byEnd, added)
	return true
}

// Release is End for a lease that must be the owner's and on the given key, and reports whether it was.
func (t *Table) Release(owner, id uint64, key []byte, effects statemachine.Effects) bool {
	if l := t.byID[id]; l == nil || l.Owner != owner || l.Key != string(key) {
		return false
	}
	t.End(id, effects)
	return true
}

// End removes a lease, and wakes the writers that had nothing else to wait for.
func (t *Table) End(id uint64, effects statemachine.Effects) {
	l := t.byID[id]
	if l == nil {
		return
	}
	delete(t.byID, id)
	t.bytes -= len(l.Key)
	heap.Remove(&t.byEnd, l.inHeap)

	db := &t.dbs[l.DB]
	k := db.keys[l.Key]
	last := len(k.leases) - 1
	k.leases[l.inKey], k.leases[last].inKey = k.leases[last], l.inKey
	k.leases[last] = nil
	if k.leases = k.leases[:last]; last > 0 {
		return
	}
	delete(db.keys, l.Key)
	if k.awaited && effects != nil {
		effects.Wake(keyToken(l.DB, []byte(l.Key)))
	}
	if db.awaited && len(db.keys) == 0 {
		if db.awaited = false; effects != nil {
			effects.Wake(dbToken(l.DB))
		}
	}
}

// Due reports whether any lease has run out on this replica's clock.
func (t *Table) Due(now time.Duration) bool { return len(t.byEnd) > 0 && t.byEnd[0].end < now }

// AppendDue appends the ids of the leases that have run out, until dst is full.
func (t *Table) AppendDue(dst []uint64, now time.Duration) []uint64 {
	return t.byEnd.appendBefore(dst, 0, now)
}

// endHeap orders leases by their end.
type endHeap []*timed

func (h endHeap) appendBefore(dst []uint64, i int, now time.Duration) []uint64 {
	if i >= len(h) || h[i].end >= now || len(dst) == cap(dst) {
		return dst
	}
	dst = h.appendBefore(append(dst, h[i].ID), 2*i+1, now)
	return h.appendBefore(dst, 2*i+2, now)
}

func (h endHeap) Len() int           { return len(h) }
func (h endHeap) Less(i, j int) bool { return h[i].end < h[j].end }

func (h endHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].inHeap, h[j].inHeap = i, j
}

func (h *endHeap) Push(x any) {
	l := x.(*timed)
	l.inHeap = len(*h)
	*h = append(*h, l)
}

func (h *endHeap) Pop() any {
	last := len(*h) - 1
	l := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return l
}
