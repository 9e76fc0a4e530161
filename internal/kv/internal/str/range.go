package str

import (
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func getRange(c *handler.Context, args [][]byte) {
	first, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	last, ok := c.ParseInt(args[3])
	if !ok {
		return
	}
	v, ok := c.Read(args[1], keyspace.String)
	if !ok {
		return
	}
	size, reversed := int64(len(v.Bytes)), first < 0 && first > last
	if first < 0 {
		first = max(0, first+size)
	}
	if last < 0 {
		last = max(0, last+size)
	}
	if last = min(last, size-1); reversed || first > last {
		c.Bulk(nil)
		return
	}
	c.Bulk(v.Bytes[first : last+1])
}

func setRange(c *handler.Context, args [][]byte) {
	offset, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	if offset < 0 {
		c.Error("ERR offset is out of range")
		return
	}
	switch v, ok := c.Inspect(args[1], keyspace.String); {
	case !ok:
	case len(args[3]) == 0:
		c.Int(int64(len(v.Bytes)))
	default:
		writeAt(c, "setrange", args[1], len(v.Bytes), offset, args[3])
	}
}

func appendTo(c *handler.Context, args [][]byte) {
	if v, ok := c.Inspect(args[1], keyspace.String); ok {
		writeAt(c, "append", args[1], len(v.Bytes), int64(len(v.Bytes)), args[2])
	}
}

// writeAt writes into a string of the given size, and replies with its new size.
func writeAt(c *handler.Context, event string, key []byte, size int, offset int64, data []byte) {
	if offset > int64(c.MaxLength-len(data)) {
		c.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return
	}
	end := int(offset) + len(data)
	copy(c.Edit(key, keyspace.String, int(offset), end), data)
	c.Notify(keyspace.StringEvent, event, key)
	c.Int(int64(max(size, end)))
}
