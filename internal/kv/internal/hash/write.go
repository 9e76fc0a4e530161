package hash

import (
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/longdouble"
)

func hset(c *handler.Context, args [][]byte) {
	if added, ok := putPairs(c, args); ok {
		c.Int(added)
	}
}

func hmset(c *handler.Context, args [][]byte) {
	if _, ok := putPairs(c, args); ok {
		c.OK()
	}
}

func putPairs(c *handler.Context, args [][]byte) (added int64, ok bool) {
	key, pairs := args[1], args[2:]
	if len(pairs)%2 != 0 {
		c.Error(command.WrongArity(strings.ToLower(string(args[0]))))
		return 0, false
	}
	h, ok := inspect(c, key)
	if !ok {
		return 0, false
	}
	d := edit(c, key, h)
	if d.table == nil && len(pairs) > 2*maxPackedFields {
		d.unpack()
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if d.Put(pairs[0], pairs[1]) {
			added++
		}
	}
	d.save(c, key, "hset")
	return added, true
}

func putOne(c *handler.Context, key []byte, h Hash, field, value []byte, event string) {
	d := edit(c, key, h)
	d.Put(field, value)
	d.save(c, key, event)
}

func hsetNX(c *handler.Context, args [][]byte) {
	h, ok := inspect(c, args[1])
	if !ok {
		return
	}
	_, taken := h.Get(args[2])
	if !taken {
		putOne(c, args[1], h, args[2], args[3], "hset")
	}
	c.Flag(!taken)
}

func hdel(c *handler.Context, args [][]byte) {
	key, fields := args[1], args[2:]
	h, ok := inspect(c, key)
	if !ok {
		return
	}
	for ; len(fields) > 0; fields = fields[1:] {
		if _, found := h.Get(fields[0]); found {
			break
		}
	}
	var removed int64
	if len(fields) > 0 {
		d := edit(c, key, h)
		for _, field := range fields {
			if d.delete(field) {
				removed++
			}
		}
		d.save(c, key, "hdel")
	}
	c.Int(removed)
}

func hincrBy(c *handler.Context, args [][]byte) {
	key, field := args[1], args[2]
	amount, ok := c.ParseInt(args[3])
	if !ok {
		return
	}
	h, ok := inspect(c, key)
	if !ok {
		return
	}
	var old int64
	if text, found := h.Get(field); found {
		if old, ok = command.ParseInt(text); !ok {
			c.Error("ERR hash value is not an integer")
			return
		}
	}
	sum := old + amount
	if (sum < old) != (amount < 0) {
		c.Error("ERR increment or decrement would overflow")
		return
	}
	var digits [20]byte
	putOne(c, key, h, field, strconv.AppendInt(digits[:0], sum, 10), "hincrby")
	c.Int(sum)
}

func hincrByFloat(c *handler.Context, args [][]byte) {
	key, field := args[1], args[2]
	amount, ok := longdouble.Parse(args[3])
	if !ok {
		c.Error(command.ErrNotFloat)
		return
	}
	if amount.IsInf() {
		c.Error("ERR value is NaN or Infinity")
		return
	}
	h, ok := inspect(c, key)
	if !ok {
		return
	}
	text, found := h.Get(field)
	if !found {
		text = []byte("0")
	}
	old, ok := longdouble.Parse(text)
	if !ok {
		c.Error("ERR hash value is not a float")
		return
	}
	sum, ok := longdouble.AppendSum(nil, old, amount)
	if !ok {
		c.Error("ERR increment would produce NaN or Infinity")
		return
	}
	putOne(c, key, h, field, sum, "hincrbyfloat")
	c.Bulk(sum)
}
