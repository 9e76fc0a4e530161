package zset

import (
	"bytes"

	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// axis is what the ends of an interval measure.
type axis uint8

const (
	byRank axis = iota
	byScore
	byLex
)

// interval is the range that a command names.
type interval struct {
	axis     axis
	min, max bound
}

// bound is one end of an interval. Its axis says which fields count.
type bound struct {
	rank      int64
	score     float64
	member    []byte
	infinite  byte // '-' or '+' in place of a member
	exclusive bool
}

// parseInterval reads two bounds. If ok is false it has replied with the error.
func parseInterval(c *handler.Context, a axis, lower, upper []byte) (in interval, ok bool) {
	in.axis = a
	if in.min, ok = parseBound(c, a, lower); ok {
		in.max, ok = parseBound(c, a, upper)
	}
	return in, ok
}

func parseBound(c *handler.Context, a axis, arg []byte) (b bound, ok bool) {
	switch a {
	case byRank:
		b.rank, ok = c.ParseInt(arg)
	case byScore:
		arg, b.exclusive = bytes.CutPrefix(arg, []byte("("))
		if b.score, ok = parseLimit(arg); !ok {
			c.Error("ERR min or max is not a float")
		}
	case byLex:
		if b, ok = parseLexBound(arg); !ok {
			c.Error("ERR min or max not valid string range item")
		}
	}
	return b, ok
}

func parseLexBound(arg []byte) (b bound, ok bool) {
	if len(arg) == 0 {
		return b, false
	}
	switch arg[0] {
	case '(', '[':
		return bound{member: arg[1:], exclusive: arg[0] == '('}, true
	case '-', '+':
		return bound{infinite: arg[0]}, len(arg) == 1 || arg[1] == 0
	}
	return b, false
}

// locate returns the ranks of a set that lie in the interval.
func (in *interval) locate(s Set) span {
	switch in.axis {
	case byScore:
		return span{s.scoresBelow(in.min.score, in.min.exclusive), s.scoresBelow(in.max.score, !in.max.exclusive)}
	case byLex:
		return span{in.min.membersBelow(s, in.min.exclusive), in.max.membersBelow(s, !in.max.exclusive)}
	}
	n, first, last := int64(s.Len()), in.min.rank, in.max.rank
	if first < 0 {
		first = max(first+n, 0)
	}
	if last < 0 {
		last += n
	}
	if last = min(last, n-1); first > last {
		return span{}
	}
	return span{int(first), int(last) + 1}
}

func (b *bound) membersBelow(s Set, orEqual bool) int {
	switch b.infinite {
	case '-':
		return 0
	case '+':
		return s.Len()
	}
	return s.membersBelow(b.member, orEqual)
}
