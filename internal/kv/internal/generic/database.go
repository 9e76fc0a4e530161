package generic

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func dbSize(c *handler.Context, _ [][]byte) { c.Int(int64(c.Len())) }

func keys(c *handler.Context, args [][]byte) {
	mark, n := c.Mark(), 0
	c.Scan(c.Page(0, math.MaxInt), func(key []byte, _ keyspace.Type) {
		if glob.Match(args[1], key) {
			c.Bulk(key)
			n++
		}
	})
	c.ArrayAt(mark, n)
}

func scan(c *handler.Context, args [][]byte) {
	cursor, ok := c.ParseCursor(args[1])
	if !ok {
		return
	}
	options, ok := c.ParseScanOptions(args[2:], true)
	if !ok {
		return
	}
	mark, n := c.Mark(), 0
	cursor = c.Scan(c.Page(cursor, options.Count), func(key []byte, t keyspace.Type) {
		if options.Matches(key) && (!options.HasType || command.Is(options.TypeName, c.TypeName(t))) {
			c.Bulk(key)
			n++
		}
	})
	c.ScanPageAt(mark, n, cursor)
}

func randomKey(c *handler.Context, _ [][]byte) {
	if key, ok := c.RandomKey(c.Rand()); ok {
		c.Bulk(key)
	} else {
		c.Null()
	}
}

func flushDB(c *handler.Context, args [][]byte) { flush(c, args, c.DB, c.DB+1) }

func flushAll(c *handler.Context, args [][]byte) { flush(c, args, 0, keyspace.Databases) }

// flush treats SYNC and ASYNC alike: the keys go at once, their memory later.
func flush(c *handler.Context, args [][]byte, from, to int) {
	if len(args) > 2 || len(args) == 2 && !command.Is(args[1], "sync") && !command.Is(args[1], "async") {
		c.Error(command.ErrSyntax)
		return
	}
	for db := from; db < to; db++ {
		c.Flush(db)
	}
	c.OK()
}

func swapDB(c *handler.Context, args [][]byte) {
	a, okA := command.ParseInt(args[1])
	b, okB := command.ParseInt(args[2])
	switch {
	case !okA || !fitsInt32(a):
		c.Error("ERR invalid first DB index")
	case !okB || !fitsInt32(b):
		c.Error("ERR invalid second DB index")
	case min(a, b) < 0 || max(a, b) >= keyspace.Databases:
		c.Error(command.ErrDBRange)
	default:
		c.Swap(int(a), int(b))
		c.OK()
	}
}

// parseDB reads a database number. If ok is false it has replied with the error.
func parseDB(c *handler.Context, arg []byte) (db int, ok bool) {
	switch n, ok := c.ParseInt(arg); {
	case !ok:
	case !fitsInt32(n):
		c.Error("ERR value is out of range, value must between -2147483648 and 2147483647")
	case n < 0 || n >= keyspace.Databases:
		c.Error(command.ErrDBRange)
	default:
		return int(n), true
	}
	return 0, false
}

func fitsInt32(n int64) bool { return n == int64(int32(n)) }
