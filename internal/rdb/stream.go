package rdb

import (
	"encoding/binary"
	"errors"
	"strconv"
)

// A stream's node is a listpack of
//
//	live count, deleted count, number of names, the names, 0
//
// and then, for each entry,
//
//	flags, the id's two differences from the node's key,
//	values for the node's names | number of pairs and the pairs,
//	the number of elements in this entry so far
const (
	entryDeleted   = 1
	entrySameNames = 2

	rawIDSize   = 16
	unknownRead = -1
)

var errStreamNode = errors.New("a node of a stream is damaged")

func rawID(p []byte) ID { return ID{binary.BigEndian.Uint64(p), binary.BigEndian.Uint64(p[8:])} }

func (in *input) id() ID { return ID{in.length(), in.length()} }

// entryReader passes on the entries of one node after another.
type entryReader struct {
	sink          Sink
	count         uint64
	first, last   ID
	names, fields [][]byte
}

func (c *cursor) listpackInt() int64 {
	n, err := strconv.ParseInt(string(c.listpackElement()), 10, 64)
	c.bad = c.bad || err != nil
	return n
}

// listpackString returns an element that stays good while others are read.
func (c *cursor) listpackString() []byte {
	element := c.listpackElement()
	if len(element) > 0 && &element[0] == &c.digits[0] {
		return append([]byte(nil), element...)
	}
	return element
}

func (r *entryReader) node(base ID, packed []byte) error {
	c, _ := openListpack(packed)
	live, deleted := c.listpackInt(), c.listpackInt()
	r.names = r.names[:0]
	for n := c.listpackInt(); n > 0 && !c.bad; n-- {
		r.names = append(r.names, c.listpackString())
	}
	if c.listpackInt() != 0 || c.bad {
		return errStreamNode
	}
	for !c.atEnd() {
		flags := c.listpackInt()
		id := ID{base.Millis + uint64(c.listpackInt()), base.Seq + uint64(c.listpackInt())}
		if size := r.readFields(c, flags); c.listpackInt() != int64(size) || c.bad || len(r.fields) == 0 {
			return errStreamNode
		}
		if flags&entryDeleted != 0 {
			deleted--
			continue
		}
		live--
		if err := r.add(id); err != nil {
			return err
		}
	}
	if live != 0 || deleted != 0 {
		return errStreamNode
	}
	return nil
}

// readFields returns the number of elements that the entry has had.
func (r *entryReader) readFields(c *cursor, flags int64) int {
	const head = 3
	r.fields = r.fields[:0]
	if flags&entrySameNames != 0 {
		for _, name := range r.names {
			r.fields = append(r.fields, name, c.listpackString())
		}
		return head + len(r.names)
	}
	for n := c.listpackInt(); n > 0 && !c.bad; n-- {
		r.fields = append(r.fields, c.listpackString(), c.listpackString())
	}
	return head + 1 + len(r.fields)
}

func (r *entryReader) add(id ID) error {
	if !r.last.less(id) {
		return errors.New("the entries of a stream are out of order")
	}
	if r.count == 0 {
		r.first = id
	}
	r.count, r.last = r.count+1, id
	return r.sink.Entry(id, r.fields)
}

func (in *input) stream(encoding byte, sink Sink) {
	entries := entryReader{sink: sink}
	for range in.each {
		if key, packed := in.string(&in.first), in.string(&in.blob); len(key) != rawIDSize {
			in.fail(errStreamNode)
		} else if in.err == nil {
			in.fail(entries.node(rawID(key), packed))
		}
	}
	length := in.length()
	tail := &StreamTail{LastID: in.id(), Added: int64(length)}
	if encoding != encStream {
		in.id() // of the first entry
		tail.MaxDeleted, tail.Added = in.id(), int64(in.length())
	}
	if length != entries.count || tail.LastID.less(entries.last) || tail.Added < int64(length) {
		in.failf("the counters of a stream do not fit its entries")
	}
	for range in.each {
		g := Group{Name: string(in.string(&in.first)), LastID: in.id()}
		if encoding == encStream {
			g.EntriesRead = entries.readUpTo(g.LastID, tail.LastID)
		} else {
			g.EntriesRead = max(int64(in.length()), unknownRead)
		}
		g.Consumers = in.consumers(encoding)
		tail.Groups = append(tail.Groups, g)
	}
	if in.err == nil {
		in.fail(sink.Tail(tail))
	}
}

// readUpTo works out a group's count of entries read, which the oldest encoding lacks.
func (r *entryReader) readUpTo(id, lastID ID) int64 {
	switch {
	case r.count == 0 || id.less(r.first):
		return 0
	case id == lastID:
		return int64(r.count)
	case id == r.first:
		return 1
	}
	return unknownRead
}

// consumers reads a group's pending entries, and the consumers that share them out.
func (in *input) consumers(encoding byte) (consumers []Consumer) {
	unclaimed := map[ID]Delivery{}
	for range in.each {
		d := Delivery{ID: rawID(in.take(rawIDSize)), Time: in.int64(), Count: int64(in.length())}
		if _, twice := unclaimed[d.ID]; twice {
			in.failf("entry %v is pending twice", d.ID)
		}
		unclaimed[d.ID] = d
	}
	for range in.each {
		who := Consumer{Name: string(in.string(&in.first)), Seen: in.int64()}
		if who.Active = who.Seen; encoding == encStreamActive {
			who.Active = in.int64()
		}
		for range in.each {
			id := rawID(in.take(rawIDSize))
			d, ok := unclaimed[id]
			if !ok {
				in.failf("a consumer holds entry %v, which is not pending", id)
			}
			delete(unclaimed, id)
			who.Pending = append(who.Pending, d)
		}
		consumers = append(consumers, who)
	}
	if len(unclaimed) > 0 {
		in.failf("a pending entry has no consumer")
	}
	return consumers
}
