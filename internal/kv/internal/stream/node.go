package stream

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/copsedb/copse/internal/command"
)

// The limits of a node: Redis's stream-node-max-entries and -bytes.
const (
	nodeEntries = 100
	nodeBytes   = 4096
)

// node is a run of entries. It ends where Redis would end its listpack, since
// approximate trimming shows the boundaries.
//
// Each entry in data is four uvarints and a body of length-prefixed strings:
//
//	millis - base.Millis | seq | pairs | len(body) | body
//
// If pairs is 0 the entry has the node's names, and the body is its values alone.
type node struct {
	owner *owner

	base, last ID  // of the first and the latest entry added, even if since deleted
	live       int // entries in data
	added      int // entries ever added
	weight     int // what the listpack would take, up to nodeBytes; deleting leaves it

	width int    // how many names there are
	names []byte // of the first entry's fields; never changed
	data  []byte
}

// entry is a view into a node.
type entry struct {
	id    ID
	pairs int
	names []byte // nil if they are in the body
	body  []byte
}

// nextPair takes the first field off a view.
func (e *entry) nextPair() (name, value []byte) {
	if e.names != nil {
		name, e.names = cutString(e.names)
	} else {
		name, e.body = cutString(e.body)
	}
	value, e.body = cutString(e.body)
	return name, value
}

func appendString(dst, s []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func cutString(b []byte) (s, rest []byte) {
	size, b := cutUint(b)
	return b[:size], b[size:]
}

func cutUint(b []byte) (v uint64, rest []byte) {
	if b[0] < 0x80 {
		return uint64(b[0]), b[1:]
	}
	v, n := binary.Uvarint(b)
	return v, b[n:]
}

func newNode(o *owner, id ID, fields [][]byte) *node {
	const frame = 13 // a listpack's header and end, two counters and a terminator
	n := &node{owner: o, base: id, width: len(fields) / 2}
	n.weight = frame + intWeight(int64(n.width))
	for i := 0; i < len(fields); i += 2 {
		n.names = appendString(n.names, fields[i])
		n.weight += stringWeight(fields[i])
	}
	return n
}

func (n *node) size() int64 {
	const overhead = 160
	return int64(overhead + len(n.names) + len(n.data))
}

func (n *node) hasRoom(fields [][]byte) bool {
	return n.added < nodeEntries && n.weight+totalLength(fields) < nodeBytes
}

func totalLength(fields [][]byte) (total int) {
	for _, f := range fields {
		total += len(f)
	}
	return total
}

func (n *node) sharesNames(fields [][]byte) bool {
	if len(fields) != 2*n.width {
		return false
	}
	for i, rest := 0, n.names; i < len(fields); i += 2 {
		var name []byte
		if name, rest = cutString(rest); !bytes.Equal(name, fields[i]) {
			return false
		}
	}
	return true
}

func (n *node) add(id ID, fields [][]byte) {
	pairs := len(fields) / 2
	weight := 2 + intWeight(int64(id.Millis-n.base.Millis)) + intWeight(int64(id.Seq-n.base.Seq))
	first, step := 0, 1
	if n.sharesNames(fields) {
		weight += intWeight(int64(pairs + 3))
		pairs, first, step = 0, 1, 2
	} else {
		weight += intWeight(int64(pairs)) + intWeight(int64(2*pairs+4))
	}
	size := 0
	for i := first; i < len(fields); i += step {
		var prefix [binary.MaxVarintLen64]byte
		size += binary.PutUvarint(prefix[:], uint64(len(fields[i]))) + len(fields[i])
		weight += stringWeight(fields[i])
	}
	n.data = appendUints(n.data, id.Millis-n.base.Millis, id.Seq, uint64(pairs), uint64(size))
	for i := first; i < len(fields); i += step {
		n.data = appendString(n.data, fields[i])
	}
	n.last, n.live, n.added, n.weight = id, n.live+1, n.added+1, min(n.weight+weight, nodeBytes)
}

func appendUints(dst []byte, values ...uint64) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, v)
	}
	return dst
}

// entryAt decodes the entry at an offset, and returns the offset of the next.
func (n *node) entryAt(at int) (e entry, next int) {
	millis, b := cutUint(n.data[at:])
	seq, b := cutUint(b)
	pairs, b := cutUint(b)
	body, b := cutString(b)
	e = entry{id: ID{n.base.Millis + millis, seq}, pairs: int(pairs), body: body}
	if pairs == 0 {
		e.pairs, e.names = n.width, n.names
	}
	return e, len(n.data) - len(b)
}

// seek returns the offset of the first entry that is not below id, and how many
// entries come before it.
func (n *node) seek(id ID) (at, skipped int) {
	for ; at < len(n.data); skipped++ {
		millis, b := cutUint(n.data[at:])
		seq, b := cutUint(b)
		if !(ID{n.base.Millis + millis, seq}).less(id) {
			break
		}
		_, b = cutUint(b)
		_, b = cutString(b)
		at = len(n.data) - len(b)
	}
	return at, skipped
}

// intWeight is the bytes that an integer takes in a listpack.
func intWeight(v int64) int {
	switch {
	case 0 <= v && v < 1<<7:
		return 2
	case -1<<12 <= v && v < 1<<12:
		return 3
	case math.MinInt16 <= v && v <= math.MaxInt16:
		return 4
	case -1<<23 <= v && v < 1<<23:
		return 5
	case math.MinInt32 <= v && v <= math.MaxInt32:
		return 6
	}
	return 10
}

// stringWeight is the bytes that a string takes in a listpack, if under nodeBytes.
func stringWeight(s []byte) int {
	if v, ok := command.ParseInt(s); ok {
		return intWeight(v)
	}
	switch {
	case len(s) < 64:
		return len(s) + 2
	case len(s) < 126:
		return len(s) + 3
	}
	return len(s) + 4
}
