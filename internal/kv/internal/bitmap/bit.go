package bitmap

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// parseOffset reads a count of units of so many bits, and returns it in bits. If
// ok is false it has replied with the error.
func parseOffset(c *handler.Context, arg []byte, unit int) (offset int, ok bool) {
	last := 8*int64(c.MaxLength) - 1
	n, ok := command.ParseInt(arg)
	if !ok || n < 0 || n > last/int64(unit) {
		c.Error("ERR bit offset is not an integer or out of range")
		return 0, false
	}
	return int(n) * unit, true
}

func mask(offset int) byte { return 0x80 >> (offset % 8) }

// bitAt reads a bit. Those past the end are zero.
func bitAt(b []byte, offset int) bool { return offset/8 < len(b) && b[offset/8]&mask(offset) != 0 }

func putBit(b []byte, offset int, bit bool) {
	if b[offset/8] &^= mask(offset); bit {
		b[offset/8] |= mask(offset)
	}
}

func getBit(c *handler.Context, args [][]byte) {
	offset, ok := parseOffset(c, args[2], 1)
	if !ok {
		return
	}
	if v, ok := c.Read(args[1], keyspace.String); ok {
		c.Flag(bitAt(v.Bytes, offset))
	}
}

func setBit(c *handler.Context, args [][]byte) {
	offset, ok := parseOffset(c, args[2], 1)
	if !ok {
		return
	}
	bit := string(args[3]) == "1"
	if !bit && string(args[3]) != "0" {
		c.Error("ERR bit is not an integer or out of range")
		return
	}
	v, ok := c.Inspect(args[1], keyspace.String)
	if !ok {
		return
	}
	old, at := bitAt(v.Bytes, offset), offset/8
	if old != bit || at >= len(v.Bytes) {
		putBit(c.Edit(args[1], keyspace.String, at, at+1), offset%8, bit)
		c.Notify(keyspace.StringEvent, "setbit", args[1])
	}
	c.Flag(old)
}
