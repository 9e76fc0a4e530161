package list

import (
	"bytes"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// deque is a long list. None of its nodes is empty, and where one ends and the
// next begins shows in no reply and no snapshot.
type deque struct {
	nodes ring
	count int
	bytes int // of all entries

	// epoch goes up when the nodes become shared with a copy. A node from an
	// earlier epoch is cloned before it changes.
	epoch uint64

	// spare is the last node that drop emptied. Reusing it lets a queue or a
	// stack run without allocating.
	spare *node
}

// own returns the i-th node from one end, for changing.
func (d *deque) own(from end, i int) *node {
	slot := d.nodes.slot(from, i)
	if n := *slot; n.epoch != d.epoch {
		*slot = d.newNode(n.run(), n.count)
	}
	return *slot
}

func (d *deque) newNode(run []byte, count int) *node {
	return &node{buf: bytes.Clone(run), count: count, epoch: d.epoch}
}

func (d *deque) emptyNode() *node {
	n := d.spare
	if n == nil {
		return d.newNode(nil, 0)
	}
	*n, d.spare = node{buf: n.buf[:0], epoch: d.epoch}, nil
	return n
}

// locate finds an element: its node, counted from the left, and its index there.
func (d *deque) locate(index int) (i, within int) {
	from := left
	if index > d.count/2 {
		from, index = right, d.count-1-index
	}
	for ; index >= d.nodes.at(from, i).count; i++ {
		index -= d.nodes.at(from, i).count
	}
	if from == left {
		return i, index
	}
	return d.nodes.len - 1 - i, d.nodes.at(right, i).count - 1 - index
}

func (d *deque) push(at end, element []byte) {
	if d.nodes.len == 0 || !d.nodes.at(at, 0).fits(element) {
		d.nodes.insert(at, 0, d.emptyNode())
	}
	n := d.own(at, 0)
	d.put(n, n.edge(at), element)
}

func (d *deque) put(n *node, offset int, element []byte) {
	n.put(offset, element)
	d.count++
	d.bytes += entrySize(element)
}

// insert puts an element at an index, which may be the list's length.
func (d *deque) insert(index int, element []byte) {
	if index == d.count {
		d.push(right, element)
		return
	}
	i, within := d.locate(index)
	if d.nodes.at(left, i).fits(element) {
		n := d.own(left, i)
		d.put(n, n.offset(within), element)
		return
	}
	if within > 0 {
		n := d.own(left, i)
		moved := n.count - within
		i++
		d.insertNode(i, d.newNode(n.run()[n.offset(within):], moved))
		n.drop(right, moved)
	}
	// The element now belongs just before node i.
	if i > 0 && d.nodes.at(left, i-1).fits(element) {
		i--
	} else {
		d.insertNode(i, d.emptyNode())
	}
	n := d.own(left, i)
	d.put(n, n.size(), element)
}

func (d *deque) insertNode(i int, n *node) {
	if i <= d.nodes.len/2 {
		d.nodes.insert(left, i, n)
	} else {
		d.nodes.insert(right, d.nodes.len-i, n)
	}
}

func (d *deque) remove(index int) {
	i, within := d.locate(index)
	d.count--
	d.bytes -= d.nodes.at(left, i).size()
	switch {
	case d.nodes.at(left, i).count > 1:
		n := d.own(left, i)
		n.remove(within)
		d.bytes += n.size()
	case i <= d.nodes.len/2:
		d.nodes.remove(left, i, 1)
	default:
		d.nodes.remove(right, d.nodes.len-1-i, 1)
	}
}

// drop removes count elements from one end.
func (d *deque) drop(from end, count int) {
	d.count -= count
	for count > 0 {
		n := d.nodes.at(from, 0)
		d.bytes -= n.size()
		if n.count > count {
			n = d.own(from, 0)
			n.drop(from, count)
			d.bytes += n.size()
			return
		}
		count -= n.count
		if n.epoch == d.epoch && cap(n.buf) <= nodeSize {
			d.spare = n
		}
		d.nodes.remove(from, 0, 1)
	}
}

// removeEqual is as for a node. It joins the nodes that it leaves small.
func (d *deque) removeEqual(from end, target []byte, limit int) (removed int) {
	seen, kept := 0, 0
	for ; seen < d.nodes.len && removed < limit; seen++ {
		n := d.nodes.at(from, seen)
		if occurrences(n.run(), target) > 0 {
			n = d.own(from, seen)
			removed += n.removeEqual(from, target, limit-removed)
		}
		switch {
		case n.count == 0:
		case kept > 0 && d.nodes.at(from, kept-1).size()+n.size() <= nodeSize/2:
			d.own(from, kept-1).absorb(from.opposite(), n)
		default:
			*d.nodes.slot(from, kept) = n
			kept++
		}
	}
	d.nodes.remove(from, kept, seen-kept)
	d.count -= removed
	d.bytes -= removed * entrySize(target)
	return removed
}

// share returns a copy that has the same nodes until either changes them.
func (d *deque) share() *deque {
	d.epoch++
	twin := *d
	twin.nodes.slots, twin.spare = slices.Clone(d.nodes.slots), nil
	return &twin
}

// Encoding goes by the size at which Redis outgrows a single listpack.
func (d *deque) Encoding() string {
	const listpackLimit, listpackHeader = 8 << 10, 7
	if d.bytes+listpackHeader <= listpackLimit {
		return "listpack"
	}
	return "quicklist"
}

// Size leaves out the nodes' real spare room, which differs between replicas.
func (d *deque) Size() int64 {
	const overhead = 128
	return int64(overhead + d.bytes + d.bytes/32)
}

func (d *deque) Copy() keyspace.Collection { return d.share() }

func (d *deque) Freeze() keyspace.Frozen { return &frozen{rest: d.share().nodes} }

func (d *deque) Load(chunk []byte, _ bool) error {
	if _, err := checkRun(chunk); err != nil {
		return err
	}
	for len(chunk) > 0 {
		var element []byte
		element, chunk = cutFirst(chunk)
		d.push(right, element)
	}
	return nil
}

// frozen lets go of each node once it has read it out.
type frozen struct {
	run  []byte
	rest ring
}

func (f *frozen) Next(dst []byte) (out []byte, more bool) {
	full := len(dst) + keyspace.ChunkSize
	for len(dst) < full && f.more() {
		if len(f.run) == 0 {
			f.run = f.rest.at(left, 0).run()
			f.rest.remove(left, 0, 1)
		}
		var rest []byte
		if room := full - len(dst); len(f.run) > room {
			for rest = f.run; len(f.run)-len(rest) < room; {
				_, rest = cutFirst(rest)
			}
		}
		dst, f.run = append(dst, f.run[:len(f.run)-len(rest)]...), rest
	}
	return dst, f.more()
}

func (f *frozen) more() bool { return len(f.run) > 0 || f.rest.len > 0 }

func (f *frozen) Close() {}
