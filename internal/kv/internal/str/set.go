package str

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func store(c *handler.Context, key, value []byte, deadline int64) {
	c.Set(key, keyspace.String, value, deadline)
	c.Notify(keyspace.StringEvent, "set", key)
	if deadline <= 0 {
		return
	}
	c.Notify(keyspace.GenericEvent, "expire", key)
	if deadline < c.Now {
		c.Peek(key) // meeting the key expires it, so that not even a pinned read finds it
	}
}

func set(c *handler.Context, args [][]byte) {
	key := args[1]
	o, ok := parseOptions(args[3:], true)
	if !ok {
		c.Error(command.ErrSyntax)
		return
	}
	deadline, ok := o.deadline(c, args[0])
	if !ok {
		return
	}
	var old keyspace.Value
	if o.get || o.when.compares() {
		if old, ok = c.Read(key, keyspace.String); !ok {
			return
		}
	} else if o.when != always {
		old = c.Peek(key)
	}
	holds := o.when.holds(old, o.operand)
	switch {
	case o.get:
		replyValue(c, old)
	case holds:
		c.OK()
	default:
		c.Null()
	}
	if holds {
		store(c, key, args[2], deadline)
	}
}

func setFor(millis int64) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		o := options{timed: true, unit: handler.TimeUnit{Millis: millis}, amount: args[2]}
		if deadline, ok := o.deadline(c, args[0]); ok {
			store(c, args[1], args[3], deadline)
			c.OK()
		}
	}
}

func setNX(c *handler.Context, args [][]byte) {
	free := !c.Peek(args[1]).Exists()
	if free {
		store(c, args[1], args[2], keyspace.NoDeadline)
	}
	c.Flag(free)
}

func getSet(c *handler.Context, args [][]byte) {
	if old, ok := c.Read(args[1], keyspace.String); ok {
		replyValue(c, old)
		store(c, args[1], args[2], keyspace.NoDeadline)
	}
}

func mset(c *handler.Context, args [][]byte) {
	if len(args)%2 == 0 {
		c.Error(command.WrongArity("mset"))
		return
	}
	storePairs(c, args[1:])
	c.OK()
}

func msetNX(c *handler.Context, args [][]byte) {
	if len(args)%2 == 0 {
		c.Error(command.WrongArity("msetnx"))
		return
	}
	for i := 1; i < len(args); i += 2 {
		if c.Peek(args[i]).Exists() {
			c.Int(0)
			return
		}
	}
	storePairs(c, args[1:])
	c.Int(1)
}

func storePairs(c *handler.Context, pairs [][]byte) {
	for i := 0; i < len(pairs); i += 2 {
		store(c, pairs[i], pairs[i+1], keyspace.NoDeadline)
	}
}

func delEx(c *handler.Context, args [][]byte) {
	switch {
	case len(args) == 2:
		c.Flag(remove(c, args[1]))
	case len(args) != 4:
		c.Error(command.WrongArity("delex"))
	case !parseCondition(args[2]).compares():
		c.Error("ERR Invalid condition. Use IFEQ or IFNE")
	default:
		if v := c.Peek(args[1]); v.Exists() && v.Type != keyspace.String {
			c.Error("ERR Key should be of string type if conditions are specified")
		} else {
			c.Flag(parseCondition(args[2]).holds(v, args[3]) && remove(c, args[1]))
		}
	}
}

func delIfEq(c *handler.Context, args [][]byte) {
	if v, ok := c.Inspect(args[1], keyspace.String); ok {
		c.Flag(ifEqual.holds(v, args[2]) && remove(c, args[1]))
	}
}

func remove(c *handler.Context, key []byte) bool {
	found := c.Delete(key)
	if found {
		c.Notify(keyspace.GenericEvent, "del", key)
	}
	return found
}
