package zset

import (
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// editor changes the sorted set at a key. It writes nothing until something
// changes, and uses the context's Scratch from then until finish.
type editor struct {
	Set
	c       *handler.Context
	key     []byte
	changed bool
}

// edit opens a key for changing. If ok is false it has replied WRONGTYPE.
func edit(c *handler.Context, key []byte) (ed editor, ok bool) {
	v, ok := c.Inspect(key, keyspace.SortedSet)
	return editor{Set: Of(v), c: c, key: key}, ok
}

func (ed *editor) begin() {
	switch {
	case ed.changed:
	case ed.large != nil:
		ed.c.Modify(ed.key)
	case ed.Len() == 0:
		ed.packed = append(ed.c.Scratch[:0], 0)
	default:
		ed.packed = append(ed.c.Scratch[:0], ed.packed...)
	}
	ed.changed = true
}

// put adds an entry or changes its score.
func (ed *editor) put(e Entry) {
	ed.begin()
	if ed.large == nil {
		if _, from, to, found := ed.packed.find(e.Member); found {
			ed.packed = ed.packed.cut(from, to, 1)
		}
		if ed.Len() < maxPackedEntries && len(e.Member) <= maxPackedMember {
			_, at := ed.packed.seek(e)
			ed.packed = ed.packed.insertAt(at, e)
			return
		}
		ed.unpack()
	}
	ed.large.put(e)
}

// unpack turns to the large form, which a set keeps however it shrinks.
func (ed *editor) unpack() {
	l := newLarge()
	for e := range ed.All() {
		l.put(e)
	}
	ed.c.SetCollection(ed.key, keyspace.SortedSet, l, keyspace.KeepDeadline)
	ed.Set = Set{large: l}
}

func (ed *editor) remove(member []byte) bool {
	if ed.large == nil {
		_, from, to, found := ed.packed.find(member)
		if found {
			ed.begin()
			ed.packed = ed.packed.cut(from, to, 1)
		}
		return found
	}
	_, found := ed.Score(member)
	if found {
		ed.begin()
		ed.large.remove(member)
	}
	return found
}

func (ed *editor) removeRange(r span) {
	switch {
	case r.len() == 0:
	case r.len() == ed.Len():
		ed.Set, ed.changed = Set{}, true
	case ed.large != nil:
		ed.begin()
		ed.large.removeRange(r.from, r.to)
	default:
		ed.begin()
		from := ed.packed.skip(1, r.from)
		ed.packed = ed.packed.cut(from, ed.packed.skip(from, r.len()), r.len())
	}
}

// finish stores what has changed, if anything, and announces it as event.
func (ed *editor) finish(event string) {
	if !ed.changed {
		return
	}
	if ed.packed != nil {
		ed.c.Scratch = ed.packed
	}
	if ed.Len() == 0 {
		ed.c.Delete(ed.key)
	} else if ed.large == nil {
		ed.c.Set(ed.key, keyspace.SortedSet, ed.packed, keyspace.KeepDeadline)
	}
	ed.c.Notify(keyspace.SortedSetEvent, event, ed.key)
	if ed.Len() == 0 {
		ed.c.Notify(keyspace.GenericEvent, "del", ed.key)
	}
}
