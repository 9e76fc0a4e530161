package zset

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// rangeQuery is a request of the ZRANGE family.
type rangeQuery struct {
	interval
	reverse    bool
	withScores bool
	offset     int64
	limit      int64 // negative for none

	general bool // the options choose the axis and the direction
	store   bool
}

// parse reads "min max [option ...]". If it fails it has replied with the error.
func (q *rangeQuery) parse(c *handler.Context, args [][]byte) (ok bool) {
	q.limit = -1
	for i := 2; i < len(args); i++ {
		switch arg := args[i]; {
		case !q.store && command.Is(arg, "withscores"):
			q.withScores = true
		case command.Is(arg, "limit") && i+2 < len(args):
			if q.offset, ok = c.ParseInt(args[i+1]); !ok {
				return false
			}
			if q.limit, ok = c.ParseInt(args[i+2]); !ok {
				return false
			}
			i += 2
		case q.general && !q.reverse && command.Is(arg, "rev"):
			q.reverse = true
		case q.general && q.axis == byRank && command.Is(arg, "bylex"):
			q.axis = byLex
		case q.general && q.axis == byRank && command.Is(arg, "byscore"):
			q.axis = byScore
		default:
			c.Error(command.ErrSyntax)
			return false
		}
	}
	switch {
	case q.axis == byRank && q.limit != -1:
		c.Error("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.axis == byLex && q.withScores:
		c.Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")
	case q.axis != byRank && q.reverse:
		q.interval, ok = parseInterval(c, q.axis, args[1], args[0])
		return ok
	default:
		q.interval, ok = parseInterval(c, q.axis, args[0], args[1])
		return ok
	}
	return false
}

// ranks returns what the query selects, counted from the lowest score.
func (q *rangeQuery) ranks(s Set) span {
	r := q.locate(s)
	if q.axis == byRank {
		if q.reverse {
			return span{s.Len() - r.to, s.Len() - r.from}
		}
		return r
	}
	if q.offset < 0 || q.offset >= int64(r.len()) {
		return span{}
	}
	skip := int(q.offset)
	n := r.len() - skip
	if q.limit >= 0 {
		n = int(min(int64(n), q.limit))
	}
	if q.reverse {
		return span{r.to - skip - n, r.to - skip}
	}
	return span{r.from + skip, r.from + skip + n}
}

func zrange(c *handler.Context, args [][]byte) { replyRange(c, args, rangeQuery{general: true}) }

// zrangeBy returns one of the older commands, whose name gives axis and direction.
func zrangeBy(a axis, reverse bool) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		replyRange(c, args, rangeQuery{interval: interval{axis: a}, reverse: reverse})
	}
}

func replyRange(c *handler.Context, args [][]byte, q rangeQuery) {
	if !q.parse(c, args[2:]) {
		return
	}
	if s, ok := Read(c, args[1]); ok {
		listingFor(c, q.withScores).reply(c, s, q.ranks(s), q.reverse)
	}
}

func zrangeStore(c *handler.Context, args [][]byte) {
	q := rangeQuery{general: true, store: true}
	if !q.parse(c, args[3:]) {
		return
	}
	s, ok := Read(c, args[2])
	if !ok {
		return
	}
	r := q.ranks(s)
	entries := make([]Entry, 0, r.len())
	for e := range s.entries(r, false) {
		entries = append(entries, e)
	}
	Store(c, args[1], entries, keyspace.NoDeadline, "zrangestore")
	c.Int(int64(len(entries)))
}

func zcount(a axis) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		in, ok := parseInterval(c, a, args[2], args[3])
		if !ok {
			return
		}
		if s, ok := Read(c, args[1]); ok {
			c.Int(int64(in.locate(s).len()))
		}
	}
}

func zremRange(a axis, event string) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		in, ok := parseInterval(c, a, args[2], args[3])
		if !ok {
			return
		}
		if ed, ok := edit(c, args[1]); ok {
			r := in.locate(ed.Set)
			ed.removeRange(r)
			ed.finish(event)
			c.Int(int64(r.len()))
		}
	}
}
