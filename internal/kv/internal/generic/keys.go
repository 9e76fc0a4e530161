package generic

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

const errSameObject = "ERR source and destination objects are the same"

func del(c *handler.Context, args [][]byte) {
	var n int64
	for _, key := range args[1:] {
		if c.Delete(key) {
			c.Notify(keyspace.GenericEvent, "del", key)
			n++
		}
	}
	c.Int(n)
}

func exists(c *handler.Context, args [][]byte) { countFound(c, args[1:], true) }

func touch(c *handler.Context, args [][]byte) { countFound(c, args[1:], false) }

func countFound(c *handler.Context, keys [][]byte, noTouch bool) {
	defer func(was bool) { c.NoTouch = was }(c.NoTouch)
	c.NoTouch = noTouch
	var n int64
	for _, key := range keys {
		if c.Get(key).Exists() {
			n++
		}
	}
	c.Int(n)
}

func typeOf(c *handler.Context, args [][]byte) { c.Simple(c.TypeName(c.Glance(args[1]).Type)) }

func rename(c *handler.Context, args [][]byte) {
	if !c.Peek(args[1]).Exists() {
		c.Error(command.ErrNoSuchKey)
		return
	}
	if !bytes.Equal(args[1], args[2]) {
		renameKey(c, args[1], args[2])
	}
	c.OK()
}

func renameNX(c *handler.Context, args [][]byte) {
	switch {
	case !c.Peek(args[1]).Exists():
		c.Error(command.ErrNoSuchKey)
	case c.Peek(args[2]).Exists():
		c.Int(0)
	default:
		renameKey(c, args[1], args[2])
		c.Int(1)
	}
}

func renameKey(c *handler.Context, from, to []byte) {
	c.Move(from, c.DB, to)
	c.Notify(keyspace.GenericEvent, "rename_from", from)
	c.Notify(keyspace.GenericEvent, "rename_to", to)
}

func move(c *handler.Context, args [][]byte) {
	key := args[1]
	db, ok := parseDB(c, args[2])
	switch {
	case !ok:
	case db == c.DB:
		c.Error(errSameObject)
	case !c.Peek(key).Exists() || existsIn(c, db, key):
		c.Int(0)
	default:
		c.Move(key, db, key)
		c.Notify(keyspace.GenericEvent, "move_from", key)
		notifyIn(c, db, "move_to", key)
		c.Int(1)
	}
}

func copyKey(c *handler.Context, args [][]byte) {
	from, to, db, replace := args[1], args[2], c.DB, false
	for i := 3; i < len(args); i++ {
		switch {
		case command.Is(args[i], "replace"):
			replace = true
		case command.Is(args[i], "db") && i+1 < len(args):
			i++
			var ok bool
			if db, ok = parseDB(c, args[i]); !ok {
				return
			}
		default:
			c.Error(command.ErrSyntax)
			return
		}
	}
	switch {
	case db == c.DB && bytes.Equal(from, to):
		c.Error(errSameObject)
	case !c.Get(from).Exists() || existsIn(c, db, to) && !replace:
		c.Int(0)
	default:
		c.Copy(from, db, to)
		notifyIn(c, db, "copy_to", to)
		c.Int(1)
	}
}

func existsIn(c *handler.Context, db int, key []byte) bool {
	c.DB, db = db, c.DB
	found := c.Peek(key).Exists()
	c.DB = db
	return found
}

func notifyIn(c *handler.Context, db int, event string, key []byte) {
	c.DB, db = db, c.DB
	c.Notify(keyspace.GenericEvent, event, key)
	c.DB = db
}
