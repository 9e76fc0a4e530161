package list

import "bytes"

const (
	// nodeSize limits the entries of a node, unless it has only one.
	nodeSize = 8 << 10

	minNodeCapacity = 256
)

// node is a run of entries with room to grow at either end.
type node struct {
	buf   []byte // the run is buf[head:]
	head  int
	count int
	epoch uint64 // see deque.epoch
}

func (n *node) run() []byte { return n.buf[n.head:] }

func (n *node) size() int { return len(n.buf) - n.head }

func (n *node) fits(element []byte) bool { return n.size()+entrySize(element) <= nodeSize }

// offset returns where in the run the entry at index starts, or would start.
func (n *node) offset(index int) int {
	if index <= n.count/2 {
		return n.size() - len(skip(n.run(), left, index))
	}
	return len(skip(n.run(), right, n.count-index))
}

// edge returns the offset of one end of the run.
func (n *node) edge(at end) int {
	if at == left {
		return 0
	}
	return n.size()
}

// gap opens size bytes at an offset of the run, and returns them for filling.
func (n *node) gap(offset, size int) []byte {
	run := n.run()
	atFront := offset == 0 && len(run) > 0
	switch {
	case atFront && n.head >= size:
		n.head -= size
	case !atFront && len(n.buf)+size <= cap(n.buf):
		n.buf = n.buf[:len(n.buf)+size]
		copy(n.run()[offset+size:], run[offset:])
	default:
		need, buf := len(run)+size, n.buf[:cap(n.buf)]
		if need > len(buf) {
			buf = make([]byte, max(need, minNodeCapacity, min(2*need, nodeSize)))
		}
		// All the spare room goes to the end that is growing.
		if n.head = 0; atFront {
			n.head = len(buf) - need
		}
		n.buf = buf[:n.head+need]
		copy(n.run(), run[:offset])
		copy(n.run()[offset+size:], run[offset:])
	}
	return n.run()[offset : offset+size]
}

func (n *node) put(offset int, element []byte) {
	putEntry(n.gap(offset, entrySize(element)), element)
	n.count++
}

// absorb adds the entries of another node at one end.
func (n *node) absorb(at end, other *node) {
	copy(n.gap(n.edge(at), other.size()), other.run())
	n.count += other.count
}

// drop removes count entries from one end.
func (n *node) drop(from end, count int) {
	kept := len(skip(n.run(), from, count))
	if from == left {
		n.head = len(n.buf) - kept
	} else {
		n.buf = n.buf[:n.head+kept]
	}
	n.count -= count
}

func (n *node) remove(index int) {
	run := n.run()[n.offset(index):]
	_, rest := cutFirst(run)
	copy(run, rest)
	n.buf = n.buf[:len(n.buf)-len(run)+len(rest)]
	n.count--
}

// removeEqual removes the limit elements equal to target that are nearest to
// one end, and returns how many there were.
func (n *node) removeEqual(from end, target []byte, limit int) int {
	spared := 0
	if from == right {
		spared = occurrences(n.run(), target) - limit
	}
	kept, removed := n.buf[:n.head], 0
	for run := n.run(); len(run) > 0; {
		element, rest := cutFirst(run)
		equal := removed < limit && bytes.Equal(element, target)
		if equal {
			spared--
		}
		if equal && spared < 0 {
			removed++
		} else {
			kept = append(kept, run[:len(run)-len(rest)]...)
		}
		run = rest
	}
	n.buf, n.count = kept, n.count-removed
	return removed
}
