package stream

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/reply"
)

func xack(c *handler.Context, args [][]byte) {
	s, ok := readStream(c, args[1])
	g := s.group(args[2])
	if g == nil {
		if ok {
			c.Int(0)
		}
		return
	}
	ids, ok := parseIDs(c, make([]ID, 0, 16), args[3:])
	if !ok {
		return
	}
	var released int64
	for _, id := range ids {
		if released == 0 {
			if _, ok := g.findPending(id); !ok {
				continue
			}
			_, g = modifyGroup(c, args[1], args[2])
		}
		if g.release(id) {
			released++
		}
	}
	c.Int(released)
}

// idle is how long ago the latest delivery was. The clock may have gone back.
func (d Delivery) idle(now int64) int64 { return max(now-d.Time, 0) }

func xpending(c *handler.Context, args [][]byte) {
	switch {
	case len(args) == 3:
		if g := requireGroup(c, args); g != nil {
			summarisePending(c, g)
		}
	case len(args) < 6 || len(args) > 9:
		c.Error(command.ErrSyntax)
	default:
		listPending(c, args)
	}
}

func summarisePending(c *handler.Context, g *group) {
	c.Array(4)
	c.Int(int64(g.pending.Len()))
	lowest, ok := g.pending.Min()
	if !ok {
		c.Null()
		c.Null()
		c.NullArray()
		return
	}
	highest, _ := g.pending.Max()
	replyID(c, lowest.ID)
	replyID(c, highest.ID)
	mark, n := c.Mark(), 0
	g.eachConsumer(func(who consumer) bool {
		if who.pending > 0 {
			c.Array(2)
			c.BulkString(who.Name)
			c.Call.Reply = reply.BulkInt(c.Call.Reply, who.pending)
			n++
		}
		return true
	})
	c.ArrayAt(mark, n)
}

func listPending(c *handler.Context, args [][]byte) {
	rest, minIdle := args[3:], int64(0)
	if command.Is(rest[0], "idle") {
		var ok bool
		if minIdle, ok = c.ParseInt(rest[1]); !ok {
			return
		}
		if rest = rest[2:]; len(rest) < 3 {
			c.Error(command.ErrSyntax)
			return
		}
	}
	limit, ok := c.ParseInt(rest[2])
	if !ok {
		return
	}
	start, end, ok := parseRange(c, rest[0], rest[1])
	if !ok {
		return
	}
	g := requireGroup(c, args)
	if g == nil {
		return
	}
	mark, n := c.Mark(), 0
	visit := func(p pending) bool {
		if int64(n) >= limit || end.less(p.ID) {
			return false
		}
		if p.idle(c.Now) >= minIdle {
			c.Array(4)
			replyID(c, p.ID)
			c.BulkString(g.numbered(p.holder).Name)
			c.Int(p.idle(c.Now))
			c.Int(p.Count)
			n++
		}
		return true
	}
	if len(rest) == 3 {
		g.eachPending(start, visit)
	} else if who, ok := g.consumer(rest[3]); ok {
		g.eachHeld(who.number, start, visit)
	}
	c.ArrayAt(mark, n)
}
