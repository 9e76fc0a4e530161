package str

import (
	"math"
	"strconv"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/longdouble"
)

func incr(c *handler.Context, args [][]byte) { add(c, args[1], 1) }

func decr(c *handler.Context, args [][]byte) { add(c, args[1], -1) }

func incrBy(c *handler.Context, args [][]byte) {
	if amount, ok := c.ParseInt(args[2]); ok {
		add(c, args[1], amount)
	}
}

func decrBy(c *handler.Context, args [][]byte) {
	switch amount, ok := c.ParseInt(args[2]); {
	case !ok:
	case amount == math.MinInt64:
		c.Error("ERR decrement would overflow")
	default:
		add(c, args[1], -amount)
	}
}

func add(c *handler.Context, key []byte, amount int64) {
	v, ok := c.Inspect(key, keyspace.String)
	var old int64
	if v.Exists() {
		old, ok = c.ParseInt(v.Bytes)
	}
	if !ok {
		return
	}
	sum := old + amount
	if (sum < old) != (amount < 0) {
		c.Error("ERR increment or decrement would overflow")
		return
	}
	c.Scratch = strconv.AppendInt(c.Scratch[:0], sum, 10)
	c.Set(key, keyspace.String, c.Scratch, keyspace.KeepDeadline)
	c.Notify(keyspace.StringEvent, "incrby", key)
	c.Int(sum)
}

func incrByFloat(c *handler.Context, args [][]byte) {
	key := args[1]
	v, ok := c.Inspect(key, keyspace.String)
	if !ok {
		return
	}
	if !v.Exists() {
		v.Bytes = []byte("0")
	}
	old, okOld := longdouble.Parse(v.Bytes)
	amount, okAmount := longdouble.Parse(args[2])
	if !okOld || !okAmount {
		c.Error(command.ErrNotFloat)
		return
	}
	if c.Scratch, ok = longdouble.AppendSum(c.Scratch[:0], old, amount); !ok {
		c.Error("ERR increment would produce NaN or Infinity")
		return
	}
	c.Set(key, keyspace.String, c.Scratch, keyspace.KeepDeadline)
	c.Notify(keyspace.StringEvent, "incrbyfloat", key)
	c.Bulk(c.Scratch)
}
