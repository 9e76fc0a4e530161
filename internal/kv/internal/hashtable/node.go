package hashtable

import "slices"

// maxWidth is the most children or entries in a node. Entries with one hash are
// never parted, so a leaf that holds nothing else may exceed it.
const maxWidth = 128

// node is a branch if it has children, and otherwise a leaf.
type node struct {
	owner *owner

	// lows[i] is the lowest hash that belongs to children[i]. The first is the
	// node's own bound, which a merge with its left neighbour needs.
	lows     []uint32
	children []child

	leaf
}

type child struct {
	node  *node
	count int // of the entries below
}

func childOf(n *node) child {
	c := child{n, len(n.slots)}
	for _, below := range n.children {
		c.count += below.count
	}
	return c
}

func (n *node) isLeaf() bool { return len(n.children) == 0 }

func (n *node) width() int { return len(n.children) + len(n.slots) }

func (n *node) childFor(hash uint32) int {
	i, found := slices.BinarySearch(n.lows, hash)
	if found {
		return i
	}
	return i - 1
}

// own returns n if the table may change it, and otherwise a copy.
func (t *Table) own(n *node) *node {
	if n.owner == t.owner {
		return n
	}
	return &node{owner: t.owner, lows: slices.Clone(n.lows), children: slices.Clone(n.children), leaf: pack(0, n.leaf)}
}

func (t *Table) put(n *node, hash uint32, key, value []byte) {
	if n.isLeaf() {
		i, found := n.find(hash, key)
		if found {
			_, old := n.entry(i)
			t.bytes += int64(len(value) - len(old))
			n.replace(i, key, value)
			return
		}
		t.count++
		t.bytes += int64(len(key) + len(value))
		n.insert(i, hash, key, value)
		return
	}
	i, before := n.childFor(hash), t.count
	c := &n.children[i]
	c.node = t.own(c.node)
	t.put(c.node, hash, key, value)
	c.count += t.count - before
	n.splitChild(i)
}

func (t *Table) delete(n *node, hash uint32, key []byte) {
	if n.isLeaf() {
		if i, found := n.find(hash, key); found {
			_, old := n.entry(i)
			t.count--
			t.bytes -= int64(len(key) + len(old))
			n.remove(i)
		}
		return
	}
	i, before := n.childFor(hash), t.count
	c := &n.children[i]
	c.node = t.own(c.node)
	t.delete(c.node, hash, key)
	c.count += t.count - before
	if c.node.width() < maxWidth/4 && len(n.children) > 1 {
		n.mergeChildren(max(i-1, 0))
	}
}

// split takes the upper half off a node that is too wide, and returns it with
// its lowest hash. Otherwise right is nil.
func (n *node) split() (right *node, low uint32) {
	if n.width() <= maxWidth {
		return nil, 0
	}
	half := n.width() / 2
	if !n.isLeaf() {
		right = &node{owner: n.owner, lows: slices.Clone(n.lows[half:]), children: slices.Clone(n.children[half:])}
		n.lows, n.children = n.lows[:half], slices.Delete(n.children, half, len(n.children))
		return right, right.lows[0]
	}
	for half < len(n.slots) && n.slots[half].hash == n.slots[half-1].hash {
		half++
	}
	if half == len(n.slots) {
		half = n.seek(n.slots[half-1].hash)
	}
	if half == 0 {
		return nil, 0
	}
	lower, upper := n.leaf, n.leaf
	lower.slots, upper.slots = n.slots[:half], n.slots[half:]
	n.leaf = pack(0, lower)
	return &node{owner: n.owner, leaf: pack(0, upper)}, upper.slots[0].hash
}

func (n *node) splitChild(i int) {
	if right, low := n.children[i].node.split(); right != nil {
		c := childOf(right)
		n.children[i].count -= c.count
		n.lows, n.children = slices.Insert(n.lows, i+1, low), slices.Insert(n.children, i+1, c)
	}
}

// mergeChildren joins children i and i+1, and parts them evenly if the result
// is too wide.
func (n *node) mergeChildren(i int) {
	a, b := n.children[i].node, n.children[i+1].node
	n.children[i] = childOf(&node{
		owner:    n.owner,
		lows:     slices.Concat(a.lows, b.lows),
		children: slices.Concat(a.children, b.children),
		leaf:     pack(0, a.leaf, b.leaf),
	})
	n.lows, n.children = slices.Delete(n.lows, i+1, i+2), slices.Delete(n.children, i+1, i+2)
	n.splitChild(i)
}

// walk visits the entries from a hash on, until visit returns false.
func (n *node) walk(from uint32, visit func(hash uint32, key, value []byte) bool) bool {
	if n.isLeaf() {
		for i := n.seek(from); i < len(n.slots); i++ {
			if key, value := n.entry(i); !visit(n.slots[i].hash, key, value) {
				return false
			}
		}
		return true
	}
	for _, c := range n.children[max(n.childFor(from), 0):] {
		if !c.node.walk(from, visit) {
			return false
		}
	}
	return true
}
