package stream

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Counters is what a stream remembers beyond its entries and groups.
type Counters struct {
	LastID     ID // no entry is above it
	MaxDeleted ID // the highest id that XDEL has removed
	Added      int64
}

// owner marks the nodes and groups that one stream may change in place, and
// counts that stream's bytes. Copying a stream gives both sides a new owner, so
// each then copies a piece before it first changes it.
type owner struct{ bytes int64 }

// stream is the collection: a tree of nodes, and a tree of groups.
type stream struct {
	Counters
	owner  *owner
	length int64
	nodes  *btree.BTreeG[slot]
	groups *btree.Map[string, *group]

	loading *Builder // between the chunks of a snapshot
}

// slot files a node under its base. Only the first node can be empty.
type slot struct {
	base ID
	node *node
}

func newTree[T any](less func(a, b T) bool) *btree.BTreeG[T] {
	return btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})
}

func newStream() *stream {
	const overhead = 320
	return &stream{
		owner:  &owner{bytes: overhead},
		nodes:  newTree(func(a, b slot) bool { return a.base.less(b.base) }),
		groups: new(btree.Map[string, *group]),
	}
}

func (s *stream) Encoding() string          { return "stream" }
func (s *stream) Size() int64               { return s.owner.bytes }
func (s *stream) Copy() keyspace.Collection { return s.clone() }

func (s *stream) clone() *stream {
	s.owner = &owner{s.owner.bytes}
	return &stream{Counters: s.Counters, owner: &owner{s.owner.bytes}, length: s.length,
		nodes: s.nodes.Copy(), groups: s.groups.Copy()}
}

// ownNode returns n, or the copy that replaces it, for changing.
func (s *stream) ownNode(n *node) *node {
	if n.owner == s.owner {
		return n
	}
	own := *n
	own.owner, own.data = s.owner, slices.Clone(n.data)
	s.nodes.Set(slot{n.base, &own})
	return &own
}

func (s *stream) insertNode(n *node) {
	s.nodes.Load(slot{n.base, n})
	s.length += int64(n.live)
	s.owner.bytes += n.size()
}

func (s *stream) removeNode(n *node) {
	s.nodes.Delete(slot{base: n.base})
	s.length -= int64(n.live)
	s.owner.bytes -= n.size()
}

// add appends an entry whose id is above LastID.
func (s *stream) add(id ID, fields [][]byte) {
	tail, _ := s.nodes.Max()
	n := tail.node
	if n != nil && n.live == 0 && !n.base.less(id) {
		// XSETID has gone back to before this node.
		s.removeNode(n)
		n = nil
	}
	if n != nil && n.hasRoom(fields) {
		n = s.ownNode(n)
	} else {
		fresh := newNode(s.owner, id, fields)
		if n != nil && n.owner == s.owner && len(n.data) <= nodeBytes {
			// The full node keeps an exact copy, and passes on its grown buffer.
			fresh.data, n.data = n.data[:0], slices.Clone(n.data)
		}
		n = fresh
		s.insertNode(n)
	}
	before := n.size()
	n.add(id, fields)
	s.owner.bytes += n.size() - before
	s.length++
	s.Added++
	s.LastID = id
}

// nodeFor returns the only node that can hold id, or nil.
func (s *stream) nodeFor(id ID) (n *node) {
	s.nodes.Descend(slot{base: id}, func(at slot) bool { n = at.node; return false })
	return n
}

func (s *stream) find(id ID) (e entry, ok bool) {
	if n := s.nodeFor(id); n != nil {
		if at, _ := n.seek(id); at < len(n.data) {
			e, _ = n.entryAt(at)
			return e, e.id == id
		}
	}
	return e, false
}

// ascend visits the entries from start on, until visit returns false.
func (s *stream) ascend(start ID, visit func(entry) bool) {
	from := slot{base: start}
	if n := s.nodeFor(start); n != nil {
		from.base = n.base
	}
	s.nodes.Ascend(from, func(in slot) bool {
		for at, _ := in.node.seek(start); at < len(in.node.data); {
			var e entry
			if e, at = in.node.entryAt(at); !visit(e) {
				return false
			}
		}
		return true
	})
}

// descend visits the entries from end down, until visit returns false.
func (s *stream) descend(end ID, visit func(entry) bool) {
	s.nodes.Descend(slot{base: end}, func(in slot) bool {
		offsets := make([]int, 0, nodeEntries)
		for at := 0; at < len(in.node.data); {
			e, next := in.node.entryAt(at)
			if end.less(e.id) {
				break
			}
			offsets, at = append(offsets, at), next
		}
		for _, at := range slices.Backward(offsets) {
			if e, _ := in.node.entryAt(at); !visit(e) {
				return false
			}
		}
		return true
	})
}

// first returns the oldest entry. In an empty stream its id is zero.
func (s *stream) first() (first entry) {
	s.ascend(ID{}, func(e entry) bool { first = e; return false })
	return first
}

// last returns the newest entry. In an empty stream its id is zero.
func (s *stream) last() (last entry) {
	s.descend(maxID(), func(e entry) bool { last = e; return false })
	return last
}

// hasAfter reports whether any entry is above id.
func (s *stream) hasAfter(id ID) bool {
	if tail, ok := s.nodes.Max(); ok && tail.node.live > 0 && tail.node.live == tail.node.added {
		return id.less(tail.node.last)
	}
	return id.less(s.LastID) && id.less(s.last().id)
}

// remove deletes an entry that exists.
func (s *stream) remove(id ID) {
	if s.MaxDeleted.less(id) {
		s.MaxDeleted = id
	}
	n := s.nodeFor(id)
	if n.live == 1 {
		s.removeNode(n)
		return
	}
	at, _ := n.seek(id)
	_, next := n.entryAt(at)
	s.cut(n, at, next, 1)
}

// cut removes the count entries in n.data[from:to].
func (s *stream) cut(n *node, from, to, count int) {
	n = s.ownNode(n)
	n.data = slices.Delete(n.data, from, to)
	n.live -= count
	s.length -= int64(count)
	s.owner.bytes -= int64(to - from)
}
