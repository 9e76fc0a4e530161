package list

// ring is a sequence of nodes that grows and shrinks at either end in
// amortized constant time.
type ring struct {
	slots []*node // a power of two of them
	first int
	len   int
}

// slot returns the place of the i-th node from one end.
func (r *ring) slot(from end, i int) **node {
	if from == right {
		i = r.len - 1 - i
	}
	return &r.slots[(r.first+i)&(len(r.slots)-1)]
}

func (r *ring) at(from end, i int) *node { return *r.slot(from, i) }

// insert makes n the i-th node from one end, moving the i before it.
func (r *ring) insert(from end, i int, n *node) {
	if r.len == len(r.slots) {
		r.resize(max(1, 2*r.len))
	}
	if r.len++; from == left {
		r.first = (r.first - 1) & (len(r.slots) - 1)
	}
	for j := range i {
		*r.slot(from, j) = r.at(from, j+1)
	}
	*r.slot(from, i) = n
}

// remove takes out count nodes from the i-th on, moving the i before them.
func (r *ring) remove(from end, i, count int) {
	for j := i - 1; j >= 0; j-- {
		*r.slot(from, j+count) = r.at(from, j)
	}
	for j := range count {
		*r.slot(from, j) = nil
	}
	if r.len -= count; from == left {
		r.first = (r.first + count) & (len(r.slots) - 1)
	}
	for len(r.slots) > 4 && r.len < len(r.slots)/4 {
		r.resize(len(r.slots) / 2)
	}
}

func (r *ring) resize(size int) {
	slots := make([]*node, size)
	copy(slots[copy(slots[:r.len], r.slots[r.first:]):r.len], r.slots)
	r.slots, r.first = slots, 0
}
