package zset

import (
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/reply"
)

func zscan(c *handler.Context, args [][]byte) {
	cursor, ok := c.ParseCursor(args[2])
	if !ok {
		return
	}
	s, ok := Read(c, args[1])
	if !ok {
		return
	}
	if s.Len() == 0 {
		c.ScanPageAt(c.Mark(), 0, 0) // Redis does not look at the options
		return
	}
	options, ok := c.ParseScanOptions(args[3:], false)
	if !ok {
		return
	}
	mark, n, next := c.Mark(), 0, uint64(0)
	visit := func(e Entry) {
		if options.Matches(e.Member) {
			var text [40]byte
			c.Bulk(e.Member)
			c.Bulk(reply.AppendFloat(text[:0], e.Score))
			n += 2
		}
	}
	if s.large != nil {
		next = s.large.scan(c.Page(cursor, options.Count), visit)
	} else {
		for e := range s.All() {
			visit(e)
		}
	}
	c.ScanPageAt(mark, n, next)
}
