package stream

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/reply"
)

// claim is the terms on which XCLAIM and XAUTOCLAIM hand entries over.
type claim struct {
	minIdle int64
	time    int64 // to record for the delivery
	retries int64 // the count to record; negative to go on counting
	justID  bool
	force   bool
	lastID  ID
}

// take gives a consumer an entry, and replies with it.
func (terms *claim) take(c *handler.Context, g *group, who consumerNumber, e entry, count int64) {
	if terms.retries >= 0 {
		count = terms.retries
	} else if !terms.justID {
		count++
	}
	g.assign(who, Delivery{e.id, terms.time, count})
	g.markActive(who, c.Now)
	if terms.justID {
		replyID(c, e.id)
	} else {
		replyEntry(c, e)
	}
}

func parseNumber(c *handler.Context, arg []byte, problem string) (n int64, ok bool) {
	if n, ok = command.ParseInt(arg); !ok {
		c.Error(problem)
	}
	return n, ok
}

func (terms *claim) parseOptions(c *handler.Context, args [][]byte) bool {
	for i, ok := 0, true; i < len(args); i++ {
		switch option, more := args[i], i+1 < len(args); {
		case command.Is(option, "force"):
			terms.force = true
		case command.Is(option, "justid"):
			terms.justID = true
		case command.Is(option, "idle") && more:
			i++
			terms.time, ok = parseNumber(c, args[i], "ERR Invalid IDLE option argument for XCLAIM")
			terms.time = c.Now - terms.time
		case command.Is(option, "time") && more:
			i++
			terms.time, ok = parseNumber(c, args[i], "ERR Invalid TIME option argument for XCLAIM")
		case command.Is(option, "retrycount") && more:
			i++
			terms.retries, ok = parseNumber(c, args[i], "ERR Invalid RETRYCOUNT option argument for XCLAIM")
		case command.Is(option, "lastid") && more:
			i++
			terms.lastID, ok = parseID(c, args[i], 0)
		default:
			c.Error("ERR Unrecognized XCLAIM option '" + string(cString(option)) + "'")
			return false
		}
		if !ok {
			return false
		}
	}
	if terms.time < 0 || terms.time > c.Now {
		terms.time = c.Now
	}
	return true
}

func xclaim(c *handler.Context, args [][]byte) {
	if requireGroup(c, args) == nil {
		return
	}
	minIdle, ok := parseNumber(c, args[4], "ERR Invalid min-idle-time argument for XCLAIM")
	if !ok {
		return
	}
	ids := make([]ID, 0, 16)
	for _, arg := range args[5:] {
		id, ok := scanID(arg, 0)
		if !ok {
			break
		}
		ids = append(ids, id)
	}
	terms := claim{minIdle: minIdle, time: c.Now, retries: -1}
	if !terms.parseOptions(c, args[5+len(ids):]) {
		return
	}

	s, g := modifyGroup(c, args[1], args[2])
	if g.LastID.less(terms.lastID) {
		g.LastID = terms.lastID
	}
	who, mark, n := greet(c, args[1], g, args[3]), c.Mark(), 0
	for _, id := range ids {
		e, exists := s.find(id)
		switch p, isPending := g.findPending(id); {
		case !exists:
			g.release(id)
		case isPending && p.idle(c.Now) >= terms.minIdle:
			terms.take(c, g, who, e, p.Count)
			n++
		case !isPending && terms.force:
			terms.take(c, g, who, e, 1)
			n++
		}
	}
	c.ArrayAt(mark, n)
}

func parseAutoClaim(c *handler.Context, args [][]byte) (terms claim, start ID, count int64, ok bool) {
	const errCount = "ERR COUNT must be > 0"
	terms, count = claim{time: c.Now, retries: -1}, 100
	if terms.minIdle, ok = parseNumber(c, args[4], "ERR Invalid min-idle-time argument for XAUTOCLAIM"); ok {
		start, ok = parseStart(c, args[5])
	}
	for i := 6; ok && i < len(args); i++ {
		switch {
		case command.Is(args[i], "justid"):
			terms.justID = true
		case command.Is(args[i], "count") && i+1 < len(args):
			i++
			if count, ok = command.ParseInt(args[i]); !ok || count < 1 || count > math.MaxInt64/16 {
				c.Error(errCount)
				ok = false
			}
		default:
			c.Error(command.ErrSyntax)
			ok = false
		}
	}
	return terms, start, count, ok
}

func xautoclaim(c *handler.Context, args [][]byte) {
	terms, start, count, ok := parseAutoClaim(c, args)
	if !ok || requireGroup(c, args) == nil {
		return
	}
	s, g := modifyGroup(c, args[1], args[2])
	who, mark, n := greet(c, args[1], g, args[3]), c.Mark(), 0
	var deleted []ID
	p, more := g.nextPending(start)
	for attempts := 10 * count; more && attempts > 0 && int64(n+len(deleted)) < count; attempts-- {
		if e, exists := s.find(p.ID); !exists {
			g.release(p.ID)
			deleted = append(deleted, p.ID)
		} else if p.idle(c.Now) >= terms.minIdle {
			terms.take(c, g, who, e, p.Count)
			n++
		}
		if start, more = p.ID.next(); more {
			p, more = g.nextPending(start)
		}
	}
	var cursor ID
	if more {
		cursor = p.ID
	}
	c.Scratch = reply.Array(reply.Bulk(reply.Array(c.Scratch[:0], 3), cursor.appendText(make([]byte, 0, 48))), n)
	c.Call.Reply = reply.Insert(c.Call.Reply, mark, c.Scratch)
	c.Array(len(deleted))
	for _, id := range deleted {
		replyID(c, id)
	}
}
