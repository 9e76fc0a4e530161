package hash

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/sample"
)

func replyValue(c *handler.Context, h Hash, field []byte) {
	if value, found := h.Get(field); found {
		c.Bulk(value)
	} else {
		c.Null()
	}
}

func hget(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		replyValue(c, h, args[2])
	}
}

func hmget(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		c.Array(len(args) - 2)
		for _, field := range args[2:] {
			replyValue(c, h, field)
		}
	}
}

func hexists(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		_, found := h.Get(args[2])
		c.Flag(found)
	}
}

func hstrLen(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		value, _ := h.Get(args[2])
		c.Int(int64(len(value)))
	}
}

func hlen(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		c.Int(int64(h.Len()))
	}
}

func hgetAll(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		c.Map(h.Len())
		for field, value := range h.All() {
			c.Bulk(field)
			c.Bulk(value)
		}
	}
}

func hkeys(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		c.Array(h.Len())
		for field := range h.All() {
			c.Bulk(field)
		}
	}
}

func hvals(c *handler.Context, args [][]byte) {
	if h, ok := read(c, args[1]); ok {
		c.Array(h.Len())
		for _, value := range h.All() {
			c.Bulk(value)
		}
	}
}

func hscan(c *handler.Context, args [][]byte) {
	cursor, ok := c.ParseCursor(args[2])
	if !ok {
		return
	}
	h, ok := read(c, args[1])
	if !ok {
		return
	}
	var options handler.ScanOptions
	if h.Len() > 0 { // Redis does not look at the options of an absent key
		if options, ok = c.ParseScanOptions(args[3:], false); !ok {
			return
		}
	}
	mark, n, next := c.Mark(), 0, uint64(0)
	visit := func(field, value []byte) {
		if options.Matches(field) {
			c.Bulk(field)
			c.Bulk(value)
			n += 2
		}
	}
	if h.table != nil {
		next = h.table.Scan(c.Page(cursor, options.Count), visit)
	} else {
		for field, value := range h.All() {
			visit(field, value)
		}
	}
	c.ScanPageAt(mark, n, next)
}

func hrandField(c *handler.Context, args [][]byte) {
	if len(args) > 2 {
		randomFields(c, args)
		return
	}
	switch h, ok := read(c, args[1]); {
	case !ok:
	case h.Len() == 0:
		c.Null()
	default:
		field, _ := h.byRank()(c.Rand().IntN(h.Len()))
		c.Bulk(field)
	}
}

func randomFields(c *handler.Context, args [][]byte) {
	count, ok := sample.ParseCount(c, args[2])
	if !ok {
		return
	}
	withValues := len(args) > 3
	if withValues && (len(args) > 4 || !command.Is(args[3], "withvalues")) {
		c.Error(command.ErrSyntax)
		return
	}
	if withValues && max(count, -count) > math.MaxInt64/2 {
		c.Error(sample.ErrRange)
		return
	}
	h, ok := read(c, args[1])
	if !ok {
		return
	}
	at := h.byRank()
	ranks, ok := sample.Ranks(c, h.Len(), count, func(rank int) int {
		field, value := at(rank)
		if withValues {
			return len(field) + len(value)
		}
		return len(field)
	})
	if !ok {
		return
	}
	if withValues && !c.RESP3 {
		c.Array(2 * len(ranks))
	} else {
		c.Array(len(ranks))
	}
	for _, rank := range ranks {
		field, value := at(rank)
		if withValues && c.RESP3 {
			c.Array(2)
		}
		c.Bulk(field)
		if withValues {
			c.Bulk(value)
		}
	}
}
