package stream

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/reply"
)

// source is one stream of an XREAD or XREADGROUP.
type source struct {
	key    []byte
	stream *stream // nil if the key is absent
	after  ID      // for a group, the highest id stands for ">"
}

// parseRead checks a whole request, and appends its streams to dst.
func parseRead(c *handler.Context, dst []source, args [][]byte, grouped bool) (command.StreamRead, []source) {
	r, problem := command.ParseStreamRead(args, grouped)
	for i := 0; problem == "" && i < r.Streams; i++ {
		from := source{key: args[r.FirstKey+i]}
		var ok bool
		if from.stream, ok = readStream(c, from.key); !ok {
			return r, nil
		}
		if grouped && from.stream.group(r.Group) == nil {
			problem = noKeyOrGroup(from.key, r.Group) + " in XREADGROUP with GROUP option"
		} else {
			from.after, problem = scanPosition(from.stream, args[r.FirstID+i], grouped)
		}
		dst = append(dst, from)
	}
	if problem != "" {
		c.Error(problem)
		return r, nil
	}
	return r, dst
}

func scanPosition(s *stream, arg []byte, grouped bool) (after ID, problem string) {
	switch {
	case string(arg) == "$" && grouped:
		return ID{}, "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of " +
			"this consumer by specifying a proper ID, or use the > ID to get new messages. " +
			"The $ ID would just return an empty result set."
	case string(arg) == "$" && s == nil:
		return ID{}, ""
	case string(arg) == "$":
		return s.LastID, ""
	case string(arg) == ">" && grouped:
		return maxID(), ""
	case string(arg) == ">":
		return ID{}, "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option."
	}
	after, ok := scanID(arg, 0)
	if !ok {
		return ID{}, errBadID
	}
	return after, ""
}

// replyKey starts one stream's share of the reply.
func replyKey(c *handler.Context, key []byte) {
	if !c.RESP3 {
		c.Array(2)
	}
	c.Bulk(key)
}

// finishRead makes a reply of the n streams replied since mark.
func finishRead(c *handler.Context, mark, n int) {
	switch {
	case n == 0:
		c.NullArray()
	case c.RESP3:
		c.Scratch = reply.Map(c.Scratch[:0], true, n)
		c.Call.Reply = reply.Insert(c.Call.Reply, mark, c.Scratch)
	default:
		c.ArrayAt(mark, n)
	}
}

// xread returns XREAD, or if resolve is set, command.XReadResolve.
func xread(resolve bool) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		r, sources := parseRead(c, make([]source, 0, 4), args, false)
		if sources == nil {
			return
		}
		mark, n := c.Mark(), 0
		for _, from := range sources {
			if from.stream != nil && from.stream.hasAfter(from.after) {
				start, _ := from.after.next()
				replyKey(c, from.key)
				replyRange(c, from.stream, start, maxID(), r.Count, false)
				n++
			}
		}
		if n > 0 || !resolve {
			finishRead(c, mark, n)
			return
		}
		c.Scratch = c.Scratch[:0]
		for _, from := range sources {
			c.Scratch = from.after.appendText(append(c.Scratch, ' '))
		}
		c.Simple(string(c.Scratch[1:]))
	}
}

// xreadgroup returns XREADGROUP, or if retry is set, command.XReadGroupRetry.
func xreadgroup(retry bool) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		r, sources := parseRead(c, make([]source, 0, 4), args, true)
		if sources == nil {
			return
		}
		mark, n := c.Mark(), 0
		for _, from := range sources {
			history := from.after != maxID()
			served := history || from.stream.hasAfter(from.stream.group(r.Group).LastID)
			if retry && !served {
				continue
			}
			s, g := modifyGroup(c, from.key, r.Group)
			who := greet(c, from.key, g, r.Consumer)
			if !served {
				continue
			}
			n++
			replyKey(c, from.key)
			if history {
				redeliver(c, s, g, who, from.after, r.Count)
			} else {
				deliver(c, s, g, who, r.Count, r.NoAck)
			}
		}
		finishRead(c, mark, n)
	}
}

// deliver replies with entries that the group has not been given, of which
// there must be one.
func deliver(c *handler.Context, s *stream, g *group, who consumerNumber, limit int64, noAck bool) {
	mark, n, along := c.Mark(), 0, s.progress()
	start, _ := g.LastID.next()
	s.ascend(start, func(e entry) bool {
		along.advance(g, e.id)
		if !noAck {
			g.assign(who, Delivery{e.id, c.Now, 1})
		}
		replyEntry(c, e)
		n++
		return int64(n) != limit
	})
	if !noAck {
		g.markActive(who, c.Now)
	}
	c.ArrayAt(mark, n)
}

// redeliver replies with entries that are pending for a consumer.
func redeliver(c *handler.Context, s *stream, g *group, who consumerNumber, after ID, limit int64) {
	mark, n := c.Mark(), 0
	for start, more := after.next(); more && (limit == 0 || int64(n) < limit); n++ {
		p, ok := g.nextHeld(who, start)
		if !ok {
			break
		}
		if e, ok := s.find(p.ID); ok {
			replyEntry(c, e)
			g.assign(who, Delivery{p.ID, c.Now, p.Count + 1})
		} else {
			c.Array(2)
			replyID(c, p.ID)
			c.NullArray()
		}
		start, more = p.ID.next()
	}
	c.ArrayAt(mark, n)
}
