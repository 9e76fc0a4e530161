package list

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func llen(c *handler.Context, args [][]byte) {
	if v, ok := c.Read(args[1], keyspace.List); ok {
		c.Int(int64(Len(v)))
	}
}

func lindex(c *handler.Context, args [][]byte) {
	v, ok := c.Read(args[1], keyspace.List)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Null()
		return
	}
	n, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	index := fromLeft(n, Len(v))
	if index < 0 || index >= Len(v) {
		c.Null()
		return
	}
	elements := seek(v, index)
	c.Bulk(elements.next())
}

func lset(c *handler.Context, args [][]byte) {
	v, ok := c.Inspect(args[1], keyspace.List)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Error(command.ErrNoSuchKey)
		return
	}
	n, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	index := fromLeft(n, Len(v))
	if index < 0 || index >= Len(v) {
		c.Error("ERR index out of range")
		return
	}
	e := edit(c, args[1], v, entrySize(args[3]))
	e.remove(index)
	e.insert(index, args[3])
	e.save(c, args[1], "lset")
	c.OK()
}

func lrange(c *handler.Context, args [][]byte) {
	s, ok := parseSpan(c, args[2], args[3])
	if !ok {
		return
	}
	v, ok := c.Read(args[1], keyspace.List)
	if !ok {
		return
	}
	first, count := s.within(Len(v))
	c.Array(count)
	for element := range Range(v, first, count) {
		c.Bulk(element)
	}
}

func ltrim(c *handler.Context, args [][]byte) {
	s, ok := parseSpan(c, args[2], args[3])
	if !ok {
		return
	}
	v, ok := c.Inspect(args[1], keyspace.List)
	if !ok {
		return
	}
	// As in Redis, a trim that removes nothing is still a write.
	if length := Len(v); length > 0 {
		first, count := s.within(length)
		e := edit(c, args[1], v, 0)
		e.drop(left, first)
		e.drop(right, length-first-count)
		e.save(c, args[1], "ltrim")
	}
	c.OK()
}
