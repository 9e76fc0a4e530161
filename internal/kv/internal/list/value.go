package list

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// A packed list is a run of entries followed by their count. Every write copies
// it, which is what keeps maxPacked low.
const (
	maxPacked = 1 << 10 // bytes of entries
	countSize = 2
)

func checkPacked(packed []byte) error {
	if len(packed) < countSize || len(packed) > maxPacked+countSize {
		return errors.New("bad size")
	}
	n := unpack(packed)
	count, err := checkRun(n.run())
	if err == nil && count != n.count {
		return errors.New("wrong count of elements")
	}
	return err
}

// unpack returns a node that shares the bytes of a packed list.
func unpack(packed []byte) node {
	if len(packed) == 0 {
		return node{}
	}
	size := len(packed) - countSize
	return node{buf: packed[:size], count: int(binary.LittleEndian.Uint16(packed[size:]))}
}

// Len returns the length of a list, which is 0 for an absent key.
func Len(v keyspace.Value) int {
	if v.Collection != nil {
		return v.Collection.(*deque).count
	}
	return unpack(v.Bytes).count
}

// All yields the elements of a list from the left. They are good as long as v.
func All(v keyspace.Value) iter.Seq[[]byte] { return Range(v, 0, Len(v)) }

// Range is All for count elements from index first, all of which must exist.
func Range(v keyspace.Value, first, count int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if count == 0 {
			return
		}
		elements := seek(v, first)
		for range count {
			if !yield(elements.next()) {
				return
			}
		}
	}
}

// Store makes a key a list of copies of the elements, whatever it held, and
// returns its length. With no elements it removes the key. It uses c.Scratch
// and announces no list event.
func Store(c *handler.Context, key []byte, elements iter.Seq[[]byte], deadline int64) int {
	d := new(deque)
	for element := range elements {
		d.push(right, element)
	}
	switch {
	case d.count == 0:
		c.Delete(key)
	case d.bytes <= maxPacked:
		storePacked(c, key, d, deadline)
	default:
		c.SetCollection(key, keyspace.List, d, deadline)
	}
	return d.count
}

func storePacked(c *handler.Context, key []byte, d *deque, deadline int64) {
	c.Scratch = c.Scratch[:0]
	for i := range d.nodes.len {
		c.Scratch = append(c.Scratch, d.nodes.at(left, i).run()...)
	}
	storeScratch(c, key, d.count, deadline)
}

// storeScratch stores the run of count entries that is in c.Scratch.
func storeScratch(c *handler.Context, key []byte, count int, deadline int64) {
	c.Scratch = binary.LittleEndian.AppendUint16(c.Scratch, uint16(count))
	c.Set(key, keyspace.List, c.Scratch, deadline)
}

// cursor reads the elements of a list in turn.
type cursor struct {
	from  end
	run   []byte
	nodes *ring
	ahead int // the node after run
}

// walk returns a cursor at one end.
func walk(v keyspace.Value, from end) cursor {
	if v.Collection != nil {
		return cursor{from: from, nodes: &v.Collection.(*deque).nodes}
	}
	return cursor{from: from, run: unpack(v.Bytes).buf}
}

// seek returns a cursor that goes right from an element that exists.
func seek(v keyspace.Value, index int) cursor {
	if v.Collection == nil {
		n := unpack(v.Bytes)
		return cursor{run: n.run()[n.offset(index):]}
	}
	d := v.Collection.(*deque)
	i, within := d.locate(index)
	n := d.nodes.at(left, i)
	return cursor{run: n.run()[n.offset(within):], nodes: &d.nodes, ahead: i + 1}
}

// next returns the next element, which must exist.
func (c *cursor) next() (element []byte) {
	if len(c.run) == 0 {
		c.run = c.nodes.at(c.from, c.ahead).run()
		c.ahead++
	}
	element, c.run = cut(c.run, c.from)
	return element
}

// editor changes a list in either form. It holds c.Scratch until it is saved.
type editor struct {
	large *deque // nil while the list is packed
	small node
}

// edit starts a change to the list v, or to an absent key, that adds at most
// growth bytes of entries.
func edit(c *handler.Context, key []byte, v keyspace.Value, growth int) editor {
	if v.Collection != nil {
		return editor{large: c.Modify(key).(*deque)}
	}
	n := unpack(v.Bytes)
	if n.size()+growth <= maxPacked {
		c.Scratch = slices.Grow(c.Scratch[:0], maxPacked+countSize)
		n.buf = append(c.Scratch[:0:maxPacked], n.buf...)
		return editor{small: n}
	}
	d := &deque{count: n.count, bytes: n.size()}
	if n.count > 0 {
		d.nodes.insert(left, 0, d.newNode(n.run(), n.count))
	}
	c.SetCollection(key, keyspace.List, d, keyspace.KeepDeadline)
	return editor{large: d}
}

// save finishes the change and announces it. It removes a list left empty.
func (e *editor) save(c *handler.Context, key []byte, event string) {
	empty := e.large == nil && e.small.count == 0 || e.large != nil && e.large.count == 0
	switch {
	case empty:
		c.Delete(key)
	case e.large == nil:
		c.Scratch = append(c.Scratch[:0], e.small.run()...)
		storeScratch(c, key, e.small.count, keyspace.KeepDeadline)
	case e.large.bytes <= maxPacked/2: // well below the limit, so that the form does not flap
		storePacked(c, key, e.large, keyspace.KeepDeadline)
	}
	c.Notify(keyspace.ListEvent, event, key)
	if empty {
		c.Notify(keyspace.GenericEvent, "del", key)
	}
}

func (e *editor) push(at end, element []byte) {
	if e.large != nil {
		e.large.push(at, element)
	} else {
		e.small.put(e.small.edge(at), element)
	}
}

func (e *editor) drop(from end, count int) {
	if e.large != nil {
		e.large.drop(from, count)
	} else {
		e.small.drop(from, count)
	}
}

func (e *editor) insert(index int, element []byte) {
	if e.large != nil {
		e.large.insert(index, element)
	} else {
		e.small.put(e.small.offset(index), element)
	}
}

func (e *editor) remove(index int) {
	if e.large != nil {
		e.large.remove(index)
	} else {
		e.small.remove(index)
	}
}

func (e *editor) removeEqual(from end, target []byte, limit int) int {
	if e.large != nil {
		return e.large.removeEqual(from, target, limit)
	}
	return e.small.removeEqual(from, target, limit)
}
