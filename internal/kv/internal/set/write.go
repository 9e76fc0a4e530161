package set

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hashtable"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func inspect(c *handler.Context, key []byte) (s Set, ok bool) {
	v, ok := c.Inspect(key, keyspace.Set)
	return Of(v), ok
}

// draft is a key's set while a command changes it.
type draft struct {
	Set
	inPlace bool // the table is the one that the key holds
}

// edit starts to change the set that inspect found. It takes c.Scratch.
func edit(c *handler.Context, key []byte, s Set) draft {
	if s.table != nil {
		return draft{Set{table: c.Modify(key).(*hashtable.Table)}, true}
	}
	return draft{Set: Set{packed: append(c.Scratch[:0], s.packed...)}}
}

// save stores the draft, or removes the key if it is empty, and announces the event.
func (d *draft) save(c *handler.Context, key []byte, event string) {
	if d.Len() == 0 {
		removeKey(c, key, event)
		return
	}
	if !d.inPlace {
		d.Store(c, key, keyspace.KeepDeadline)
		c.Scratch = d.packed
	}
	c.Notify(keyspace.SetEvent, event, key)
}

func removeKey(c *handler.Context, key []byte, event string) {
	c.Delete(key)
	c.Notify(keyspace.SetEvent, event, key)
	c.Notify(keyspace.GenericEvent, "del", key)
}

func addMembers(c *handler.Context, key []byte, s Set, members [][]byte) (added int64) {
	for len(members) > 0 && s.Has(members[0]) {
		members = members[1:]
	}
	if len(members) == 0 {
		return 0
	}
	d := edit(c, key, s)
	for _, member := range members {
		if d.Add(member) {
			added++
		}
	}
	d.save(c, key, "sadd")
	return added
}

func removeMembers(c *handler.Context, key []byte, s Set, members [][]byte) (removed int64) {
	for len(members) > 0 && !s.Has(members[0]) {
		members = members[1:]
	}
	if len(members) == 0 {
		return 0
	}
	d := edit(c, key, s)
	for _, member := range members {
		if d.remove(member) {
			removed++
		}
	}
	d.save(c, key, "srem")
	return removed
}

func sadd(c *handler.Context, args [][]byte) {
	if s, ok := inspect(c, args[1]); ok {
		c.Int(addMembers(c, args[1], s, args[2:]))
	}
}

func srem(c *handler.Context, args [][]byte) {
	if s, ok := inspect(c, args[1]); ok {
		c.Int(removeMembers(c, args[1], s, args[2:]))
	}
}

func smove(c *handler.Context, args [][]byte) {
	from, to := c.Peek(args[1]), c.Peek(args[2])
	if from.Exists() && (from.Type != keyspace.Set || to.Exists() && to.Type != keyspace.Set) {
		c.Error(command.ErrWrongType)
		return
	}
	source := Of(from)
	found := source.Has(args[3])
	if found && string(args[1]) != string(args[2]) {
		removeMembers(c, args[1], source, args[3:])
		addMembers(c, args[2], Of(to), args[3:])
	}
	c.Flag(found)
}

func spop(c *handler.Context, args [][]byte) {
	key, count, counted := args[1], int64(1), len(args) > 2
	if len(args) > 3 {
		c.Error(command.ErrSyntax)
		return
	}
	if counted {
		var ok bool
		if count, ok = command.ParseInt(args[2]); !ok || count < 0 {
			c.Error("ERR value is out of range, must be positive")
			return
		}
	}
	s, ok := inspect(c, key)
	if !ok {
		return
	}
	n := int(min(count, int64(s.Len())))
	if counted {
		c.SetOf(n)
	} else if n == 0 {
		c.Null()
	}
	switch n {
	case 0:
	case s.Len():
		replyEach(c, s)
		removeKey(c, key, "spop")
	default:
		var room digits
		d := edit(c, key, s)
		for range n {
			member := d.at(c.Rand().IntN(d.Len()), &room)
			c.Bulk(member)
			d.remove(member)
		}
		d.save(c, key, "spop")
	}
}
