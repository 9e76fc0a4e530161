package dump

import (
	"bytes"
	"errors"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hash"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/list"
	"github.com/copsedb/copse/internal/kv/internal/set"
	"github.com/copsedb/copse/internal/kv/internal/stream"
	"github.com/copsedb/copse/internal/kv/internal/zset"
	"github.com/copsedb/copse/internal/rdb"
)

const (
	event = "restore"

	// maxGrowth is a little over the best that compression can do. Only the names
	// that a stream's entries share can make a payload grow by more.
	maxGrowth = 100
)

var (
	errRepeated = errors.New("an element appears twice")
	errEmpty    = errors.New("the collection is empty")
	errTooLarge = errors.New("the value is too large")
)

// decoded is a value that is built and checked apart from the keyspace.
type decoded struct {
	typ  rdb.Type
	room int // bytes that may still be added

	elements [][]byte // a string or a list
	set      set.Set
	hash     hash.Hash
	members  []zset.Entry
	builder  *stream.Builder
	stream   keyspace.Collection
}

func decode(payload []byte) (*decoded, error) {
	d := &decoded{room: handler.MaxString + maxGrowth*len(payload)}
	if err := rdb.ReadPayload(payload, d); err != nil {
		return nil, err
	}
	if len(d.elements)+d.set.Len()+d.hash.Len()+len(d.members) == 0 && d.stream == nil {
		return nil, errEmpty
	}
	slices.SortFunc(d.members, func(a, b zset.Entry) int { return bytes.Compare(a.Member, b.Member) })
	for i := 1; i < len(d.members); i++ {
		if bytes.Equal(d.members[i-1].Member, d.members[i].Member) {
			return nil, errRepeated
		}
	}
	return d, nil
}

func (d *decoded) Begin(t rdb.Type) error {
	if d.typ = t; t == rdb.Stream {
		d.builder = stream.NewBuilder()
	}
	return nil
}

func (d *decoded) admit(parts ...[]byte) error {
	for _, part := range parts {
		if d.room -= len(part); d.room < 0 || len(part) > handler.MaxString {
			return errTooLarge
		}
	}
	return nil
}

func (d *decoded) Element(element []byte) error {
	if err := d.admit(element); err != nil {
		return err
	}
	if d.typ != rdb.Set {
		d.elements = append(d.elements, bytes.Clone(element))
	} else if !d.set.Add(element) {
		return errRepeated
	}
	return nil
}

func (d *decoded) Field(name, value []byte) error {
	if err := d.admit(name, value); err != nil {
		return err
	}
	if !d.hash.Put(name, value) {
		return errRepeated
	}
	return nil
}

func (d *decoded) Member(member []byte, score float64) error {
	d.members = append(d.members, zset.Entry{Member: bytes.Clone(member), Score: score})
	return d.admit(member)
}

func (d *decoded) Entry(id rdb.ID, fields [][]byte) error {
	if err := d.admit(fields...); err != nil {
		return err
	}
	return d.builder.Entry(stream.ID(id), fields)
}

func (d *decoded) Tail(tail *rdb.StreamTail) (err error) {
	for _, g := range tail.Groups {
		if err := d.group(g); err != nil {
			return err
		}
	}
	d.stream, err = d.builder.Finish(stream.Counters{
		LastID: stream.ID(tail.LastID), MaxDeleted: stream.ID(tail.MaxDeleted), Added: tail.Added})
	return err
}

func (d *decoded) group(g rdb.Group) error {
	if err := d.builder.Group(stream.Group{Name: g.Name, LastID: stream.ID(g.LastID), EntriesRead: g.EntriesRead}); err != nil {
		return err
	}
	for _, who := range g.Consumers {
		if err := d.builder.Consumer(stream.Consumer{Name: who.Name, Seen: who.Seen, Active: who.Active}); err != nil {
			return err
		}
		for _, p := range who.Pending {
			if err := d.builder.Delivery(stream.Delivery{ID: stream.ID(p.ID), Time: p.Time, Count: p.Count}); err != nil {
				return err
			}
		}
	}
	return nil
}

// store puts the value at a key, in place of whatever it held, and announces it.
func (d *decoded) store(c *handler.Context, key []byte, deadline int64) {
	switch d.typ {
	case rdb.String:
		c.Set(key, keyspace.String, d.elements[0], deadline)
	case rdb.List:
		list.Store(c, key, slices.Values(d.elements), deadline)
	case rdb.Set:
		d.set.Store(c, key, deadline)
	case rdb.Hash:
		d.hash.Store(c, key, deadline)
	case rdb.Stream:
		c.SetCollection(key, keyspace.Stream, d.stream, deadline)
	case rdb.SortedSet:
		zset.Store(c, key, d.members, deadline, "")
	}
	c.Notify(keyspace.GenericEvent, event, key)
}
