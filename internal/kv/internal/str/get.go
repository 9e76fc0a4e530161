package str

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// replyValue replies with a string, and with null for anything else.
func replyValue(c *handler.Context, v keyspace.Value) {
	if v.Type == keyspace.String {
		c.Bulk(v.Bytes)
	} else {
		c.Null()
	}
}

func get(c *handler.Context, args [][]byte) {
	if v, ok := c.Read(args[1], keyspace.String); ok {
		replyValue(c, v)
	}
}

func mget(c *handler.Context, args [][]byte) {
	c.Array(len(args) - 1)
	for _, key := range args[1:] {
		replyValue(c, c.Get(key))
	}
}

func getDel(c *handler.Context, args [][]byte) {
	if v, ok := c.Read(args[1], keyspace.String); ok {
		replyValue(c, v)
		remove(c, args[1])
	}
}

func getEx(c *handler.Context, args [][]byte) {
	key := args[1]
	o, ok := parseOptions(args[2:], false)
	if !ok {
		c.Error(command.ErrSyntax)
		return
	}
	v, ok := c.Read(key, keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Null()
		return
	}
	deadline, ok := o.deadline(c, args[0])
	if !ok {
		return
	}
	c.Bulk(v.Bytes)
	if o.timed {
		c.ExpireAt(key, deadline)
	} else if o.untimed {
		c.Persist(key)
	}
}

func strLen(c *handler.Context, args [][]byte) {
	if v, ok := c.Read(args[1], keyspace.String); ok {
		c.Int(int64(len(v.Bytes)))
	}
}
