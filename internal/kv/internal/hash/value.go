package hash

import (
	"iter"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hashtable"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Hash is a hash in either form. The zero value is empty.
type Hash struct {
	packed packed
	table  *hashtable.Table // nil while the hash is packed
}

// Of returns, for reading only, the hash in a value that is one or is absent.
func Of(v keyspace.Value) Hash {
	table, _ := v.Collection.(*hashtable.Table)
	return Hash{v.Bytes, table}
}

// Len counts the fields.
func (h *Hash) Len() (n int) {
	if h.table != nil {
		return h.table.Len()
	}
	for p := h.packed; len(p) > 0; n++ {
		_, _, p = p.next()
	}
	return n
}

// Get looks a field up.
func (h *Hash) Get(field []byte) (value []byte, ok bool) {
	if h.table != nil {
		return h.table.Get(field)
	}
	start, end, _ := h.packed.find(field)
	if start == end {
		return nil, false
	}
	return h.packed[start+2+len(field) : end], true
}

// All yields the fields and values in the order of HGETALL.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) {
		if h.table != nil {
			h.table.All()(yield)
			return
		}
		for p := h.packed; len(p) > 0; {
			field, value, rest := p.next()
			if p = rest; !yield(field, value) {
				return
			}
		}
	}
}

// Put stores a copy of a field and its value, and reports whether the field is new.
func (h *Hash) Put(field, value []byte) (added bool) {
	if h.table == nil {
		if added, ok := h.packed.put(field, value); ok {
			return added
		}
		h.unpack()
	}
	return h.table.Put(field, value)
}

// Store puts a hash that was built with Put at a key, in place of whatever it
// held. The hash must not be empty, nor be used afterwards.
func (h *Hash) Store(c *handler.Context, key []byte, deadline int64) {
	if h.table != nil {
		c.SetCollection(key, keyspace.Hash, h.table, deadline)
	} else {
		c.Set(key, keyspace.Hash, h.packed, deadline)
	}
}

func (h *Hash) unpack() {
	table := hashtable.New()
	for field, value := range h.All() {
		table.Put(field, value)
	}
	h.table = table
}

func (h *Hash) delete(field []byte) bool {
	if h.table != nil {
		return h.table.Delete(field)
	}
	start, end, _ := h.packed.find(field)
	h.packed = slices.Delete(h.packed, start, end)
	return start < end
}

// byRank returns a function that finds the pair of a rank without a scan.
func (h *Hash) byRank() func(rank int) (field, value []byte) {
	if h.table != nil {
		return h.table.At
	}
	var pairs [][2][]byte
	for field, value := range h.All() {
		pairs = append(pairs, [2][]byte{field, value})
	}
	return func(rank int) (field, value []byte) { return pairs[rank][0], pairs[rank][1] }
}

func read(c *handler.Context, key []byte) (h Hash, ok bool) {
	v, ok := c.Read(key, keyspace.Hash)
	return Of(v), ok
}

func inspect(c *handler.Context, key []byte) (h Hash, ok bool) {
	v, ok := c.Inspect(key, keyspace.Hash)
	return Of(v), ok
}

// draft is a key's hash while a command changes it.
type draft struct {
	Hash
	inPlace bool // the table is the one that the key holds
	oldSize int  // of the packed form
}

// edit starts to change the hash that inspect found. It takes c.Scratch.
func edit(c *handler.Context, key []byte, h Hash) draft {
	if h.table != nil {
		return draft{Hash: Hash{table: c.Modify(key).(*hashtable.Table)}, inPlace: true}
	}
	return draft{Hash: Hash{packed: append(c.Scratch[:0], h.packed...)}, oldSize: len(h.packed)}
}

// save stores the draft, or removes the key if it is empty, and announces the event.
func (d *draft) save(c *handler.Context, key []byte, event string) {
	empty := d.table == nil && len(d.packed) == 0 || d.table != nil && d.table.Len() == 0
	switch {
	case empty:
		c.Delete(key)
	case d.inPlace:
	case d.table == nil && d.oldSize > 0 && len(d.packed) >= d.oldSize:
		// Set would allocate anew for a value too long for the slabs.
		copy(c.Edit(key, keyspace.Hash, 0, len(d.packed)), d.packed)
	default:
		d.Store(c, key, keyspace.KeepDeadline)
	}
	if !d.inPlace {
		c.Scratch = d.packed
	}
	c.Notify(keyspace.HashEvent, event, key)
	if empty {
		c.Notify(keyspace.GenericEvent, "del", key)
	}
}
