// Package ranktree is the B+tree behind a large sorted set. It finds an item by
// key or by rank in logarithmic time, is copied in constant time, and gives the
// collector a few pointers per node instead of one per item.
//
// No result depends on the shape of the tree, which differs between replicas.
package ranktree

import "slices"

const (
	maxItems = 63 // in a node; one more fills its array and splits it
	minItems = maxItems / 4
)

// Tree is a sorted collection of distinct items.
type Tree struct {
	root  *node
	count int
	order Order
	owner *owner
}

// owner marks the nodes that one tree may change in place. It has a size so
// that each has an address of its own.
type owner struct{ _ byte }

// node is a leaf, whose run holds items, or a branch. In a branch, item i of
// the run sorts after all that is under child i, and not after anything under
// child i+1.
type node struct {
	run
	children []child
	owner    *owner
}

type child struct {
	*node
	count int // of the items under it
}

func (n *node) leaf() bool { return n.children == nil }

// New returns an empty tree.
func New(order Order) Tree {
	o := new(owner)
	return Tree{root: &node{owner: o}, order: order, owner: o}
}

// Len counts the items.
func (t *Tree) Len() int { return t.count }

// Copy returns a tree that shares each node with t until either changes it.
func (t *Tree) Copy() Tree {
	t.owner = new(owner)
	return Tree{t.root, t.count, t.order, new(owner)}
}

// Get returns the score of the item that sorts the same as key.
func (t *Tree) Get(key Item) (score float64, found bool) {
	n := t.root
	for !n.leaf() {
		n = n.children[n.childFor(t.order, key)].node
	}
	if i, found := n.search(t.order, key); found {
		return n.slots[i].score, true
	}
	return 0, false
}

// Rank counts the items that sort before key, and reports whether key is next.
func (t *Tree) Rank(key Item) (rank int, found bool) {
	n := t.root
	for !n.leaf() {
		i := n.childFor(t.order, key)
		for _, c := range n.children[:i] {
			rank += c.count
		}
		n = n.children[i].node
	}
	i, found := n.search(t.order, key)
	return rank + i, found
}

// At returns the item of a rank that exists.
func (t *Tree) At(rank int) Item {
	n, i := t.leafAt(rank)
	return n.item(i)
}

// Walk visits the ranks from:to, upwards or downwards, until visit returns false.
func (t *Tree) Walk(from, to int, reverse bool, visit func(Item) bool) {
	for from < to && !reverse {
		for n, i := t.leafAt(from); i < len(n.slots) && from < to; i, from = i+1, from+1 {
			if !visit(n.item(i)) {
				return
			}
		}
	}
	for from < to {
		for n, i := t.leafAt(to - 1); i >= 0 && from < to; i, to = i-1, to-1 {
			if !visit(n.item(i)) {
				return
			}
		}
	}
}

func (t *Tree) leafAt(rank int) (*node, int) {
	n := t.root
	for !n.leaf() {
		var i int
		i, rank = n.childAt(rank)
		n = n.children[i].node
	}
	return n, rank
}

func (n *node) childFor(order Order, key Item) int {
	i, found := n.search(order, key)
	if found {
		i++
	}
	return i
}

// childAt returns the child that holds a rank, and the rank within that child.
func (n *node) childAt(rank int) (i, within int) {
	for ; rank >= n.children[i].count; i++ {
		rank -= n.children[i].count
	}
	return i, rank
}

// own returns *link for changing, after replacing it with a copy if it is shared.
func (t *Tree) own(link **node) *node {
	if n := *link; n.owner != t.owner {
		*link = &node{n.clone(), slices.Clone(n.children), t.owner}
	}
	return *link
}

// Put adds an item. If one that sorts the same is there, Put changes its score
// instead and returns the old one.
func (t *Tree) Put(it Item) (old float64, replaced bool) {
	if old, replaced = t.put(t.own(&t.root), it, true); !replaced {
		t.count++
	}
	if len(t.root.slots) > maxItems {
		t.root = &node{children: []child{{t.root, t.count}}, owner: t.owner}
		t.split(t.root, 0, maxItems/2)
	}
	return old, replaced
}

// put may leave n one item too full. Last says that n is the last of its level.
func (t *Tree) put(n *node, it Item, last bool) (old float64, replaced bool) {
	if n.leaf() {
		i, found := n.search(t.order, it)
		if found {
			old, n.slots[i].score = n.slots[i].score, it.Score
		} else {
			n.insert(i, it)
		}
		return old, found
	}
	i := n.childFor(t.order, it)
	c := &n.children[i]
	last = last && i == len(n.slots)
	if old, replaced = t.put(t.own(&c.node), it, last); !replaced {
		c.count++
	}
	if len(c.slots) > maxItems {
		keep := maxItems / 2
		if last {
			// Items often come in rising order, and halving would waste half the room.
			keep = maxItems - minItems
		}
		t.split(n, i, keep)
	}
	return old, replaced
}

// split moves all but keep items of child i, which t owns, to a new child.
func (t *Tree) split(parent *node, i, keep int) {
	left := parent.children[i].node
	right := child{node: &node{run: left.empty(), owner: t.owner}}
	if left.leaf() {
		right.extend(&left.run, keep)
		right.count = len(right.slots)
	} else {
		right.extend(&left.run, keep+1)
		right.children = slices.Clone(left.children[keep+1:])
		left.children = slices.Delete(left.children, keep+1, len(left.children))
		for _, c := range right.children {
			right.count += c.count
		}
	}
	parent.insert(i, left.item(keep))
	left.remove(keep, len(left.slots))
	parent.children[i].count -= right.count
	parent.children = slices.Insert(parent.children, i+1, right)
}

// Delete removes the item that sorts the same as key, and returns its score.
func (t *Tree) Delete(key Item) (score float64, found bool) {
	if score, found = t.delete(t.own(&t.root), key); found {
		t.shrink(1)
	}
	return score, found
}

func (t *Tree) delete(n *node, key Item) (score float64, found bool) {
	if n.leaf() {
		i, found := n.search(t.order, key)
		if found {
			score = n.slots[i].score
			n.remove(i, i+1)
		}
		return score, found
	}
	i := n.childFor(t.order, key)
	if score, found = t.delete(t.own(&n.children[i].node), key); found {
		t.refill(n, i, 1)
	}
	return score, found
}

// DeleteRange removes the ranks from:to.
func (t *Tree) DeleteRange(from, to int) {
	for from < to {
		removed := t.deleteInLeaf(t.own(&t.root), from, to-from)
		t.shrink(removed)
		to -= removed
	}
}

// deleteInLeaf removes up to limit items from a rank on, as far as its leaf goes.
func (t *Tree) deleteInLeaf(n *node, rank, limit int) (removed int) {
	if n.leaf() {
		removed = min(limit, len(n.slots)-rank)
		n.remove(rank, rank+removed)
		return removed
	}
	i, within := n.childAt(rank)
	removed = t.deleteInLeaf(t.own(&n.children[i].node), within, limit)
	t.refill(n, i, removed)
	return removed
}

func (t *Tree) shrink(removed int) {
	t.count -= removed
	if len(t.root.children) == 1 {
		t.root = t.root.children[0].node
	}
}

// refill notes that child i has lost items. If it has too few left, it is joined
// with a neighbor, and the two are split evenly again if that makes too many.
func (t *Tree) refill(parent *node, i, removed int) {
	parent.children[i].count -= removed
	if len(parent.children[i].slots) >= minItems {
		return
	}
	i = max(i-1, 0)
	left, right := t.own(&parent.children[i].node), parent.children[i+1]
	if !left.leaf() {
		left.insert(len(left.slots), parent.item(i))
		left.children = append(left.children, right.children...)
	}
	left.extend(&right.run, 0)
	parent.children[i].count += right.count
	parent.children = slices.Delete(parent.children, i+1, i+2)
	parent.remove(i, i+1)
	if len(left.slots) > maxItems {
		t.split(parent, i, len(left.slots)/2)
	}
}
