package set

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/sample"
)

func read(c *handler.Context, key []byte) (s Set, ok bool) {
	v, ok := c.Read(key, keyspace.Set)
	return Of(v), ok
}

func replyEach(c *handler.Context, s Set) {
	for member := range s.All() {
		c.Bulk(member)
	}
}

func scard(c *handler.Context, args [][]byte) {
	if s, ok := read(c, args[1]); ok {
		c.Int(int64(s.Len()))
	}
}

func sisMember(c *handler.Context, args [][]byte) {
	if s, ok := read(c, args[1]); ok {
		c.Flag(s.Has(args[2]))
	}
}

func smisMember(c *handler.Context, args [][]byte) {
	if s, ok := read(c, args[1]); ok {
		c.Array(len(args) - 2)
		for _, member := range args[2:] {
			c.Flag(s.Has(member))
		}
	}
}

func smembers(c *handler.Context, args [][]byte) {
	if s, ok := read(c, args[1]); ok {
		c.SetOf(s.Len())
		replyEach(c, s)
	}
}

func sscan(c *handler.Context, args [][]byte) {
	cursor, ok := c.ParseCursor(args[2])
	if !ok {
		return
	}
	s, ok := read(c, args[1])
	if !ok {
		return
	}
	var options handler.ScanOptions
	if s.Len() > 0 { // Redis does not look at the options of an absent key
		if options, ok = c.ParseScanOptions(args[3:], false); !ok {
			return
		}
	}
	mark, n, next := c.Mark(), 0, uint64(0)
	visit := func(member, _ []byte) {
		if options.Matches(member) {
			c.Bulk(member)
			n++
		}
	}
	if s.table != nil {
		next = s.table.Scan(c.Page(cursor, options.Count), visit)
	} else {
		for member := range s.All() {
			visit(member, nil)
		}
	}
	c.ScanPageAt(mark, n, next)
}

func srandMember(c *handler.Context, args [][]byte) {
	if len(args) > 2 {
		randomMembers(c, args)
		return
	}
	switch s, ok := read(c, args[1]); {
	case !ok:
	case s.Len() == 0:
		c.Null()
	default:
		c.Bulk(s.at(c.Rand().IntN(s.Len()), new(digits)))
	}
}

func randomMembers(c *handler.Context, args [][]byte) {
	if len(args) > 3 {
		c.Error(command.ErrSyntax)
		return
	}
	count, ok := sample.ParseCount(c, args[2])
	if !ok {
		return
	}
	s, ok := read(c, args[1])
	if !ok {
		return
	}
	var room digits
	if ranks, ok := sample.Ranks(c, s.Len(), count, func(rank int) int { return len(s.at(rank, &room)) }); ok {
		c.Array(len(ranks))
		for _, rank := range ranks {
			c.Bulk(s.at(rank, &room))
		}
	}
}
