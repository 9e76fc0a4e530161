// Package hashtable is the large form of hashes and sets.
//
// A table is a wide B+ tree, ordered by the top 32 bits of each key's xxh3 hash
// and then by the key. That order follows from the content alone, so iteration,
// cursors and picks by rank are the same on every replica, whatever shape its
// tree has. Branches count the entries below them, and leaves pack theirs into
// bytes. Copies share nodes until one side changes them.
package hashtable

import (
	"iter"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/internal/kv/internal/cursor"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Table maps keys to values. The bytes that it returns must not be changed, and
// are good until it next changes.
type Table struct {
	root     *node
	owner    *owner // of the nodes that may change in place
	count    int
	bytes    int64 // of all keys and values
	keysOnly bool
}

// owner has a size so that each has its own address.
type owner struct{ _ byte }

// New returns an empty table.
func New() *Table {
	o := new(owner)
	return &Table{root: &node{owner: o}, owner: o}
}

// NewKeysOnly returns an empty table whose values must all be empty.
func NewKeysOnly() *Table {
	t := New()
	t.keysOnly = true
	return t
}

func hashOf(key []byte) uint32 { return uint32(xxh3.Hash(key) >> 32) }

// Len counts the entries.
func (t *Table) Len() int { return t.count }

// Get looks a key up.
func (t *Table) Get(key []byte) (value []byte, ok bool) {
	hash, n := hashOf(key), t.root
	for !n.isLeaf() {
		n = n.children[n.childFor(hash)].node
	}
	i, ok := n.find(hash, key)
	if ok {
		_, value = n.entry(i)
	}
	return value, ok
}

// At returns the entry of a rank, from 0 to Len()-1.
func (t *Table) At(rank int) (key, value []byte) {
	n := t.root
	for !n.isLeaf() {
		i := 0
		for ; rank >= n.children[i].count; i++ {
			rank -= n.children[i].count
		}
		n = n.children[i].node
	}
	return n.entry(rank)
}

// Put stores a copy of a key and its value, and reports whether the key is new.
func (t *Table) Put(key, value []byte) (added bool) {
	before := t.count
	t.root = t.own(t.root)
	t.put(t.root, hashOf(key), key, value)
	if right, low := t.root.split(); right != nil {
		t.root = &node{owner: t.owner, lows: []uint32{0, low}, children: []child{childOf(t.root), childOf(right)}}
	}
	return t.count > before
}

// Delete removes a key, and reports whether it was there. The key may be one
// that the table returned.
func (t *Table) Delete(key []byte) bool {
	before := t.count
	t.root = t.own(t.root)
	t.delete(t.root, hashOf(key), key)
	for len(t.root.children) == 1 {
		t.root = t.root.children[0].node
	}
	return t.count < before
}

// All yields the entries by rank.
func (t *Table) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		t.root.walk(0, func(_ uint32, key, value []byte) bool { return yield(key, value) })
	}
}

// Scan visits the entries of a page, and returns the next cursor, or 0 at the end.
func (t *Table) Scan(page cursor.Page, visit func(key, value []byte)) (next uint64) {
	t.root.walk(page.From(), func(hash uint32, key, value []byte) bool {
		if !page.Takes(hash) {
			return false
		}
		visit(key, value)
		return true
	})
	return page.Next()
}

// Encoding names the form.
func (t *Table) Encoding() string { return "hashtable" }

// Size estimates the bytes in use from the content, so that replicas agree.
func (t *Table) Size() int64 {
	const perTable, perEntry = 192, 16
	return perTable + perEntry*int64(t.count) + t.bytes + t.bytes/8
}

// Copy takes constant time.
func (t *Table) Copy() keyspace.Collection {
	twin := *t
	t.owner, twin.owner = new(owner), new(owner)
	return &twin
}
