package zset

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/statemachine/kv/internal/handler"
)

// With a negative count nothing else bounds the work and the reply.
const (
	maxDraws     = 1 << 20
	maxDrawBytes = handler.MaxString
	errDraws     = "ERR value is out of range"
)

func zrandMember(c *handler.Context, args [][]byte) {
	if len(args) == 2 {
		if s, ok := Read(c, args[1]); ok && s.Len() == 0 {
			c.Null()
		} else if ok {
			c.Bulk(s.At(c.Rand().IntN(s.Len())).Member)
		}
		return
	}
	count, ok := c.ParseInt(args[2])
	if !ok {
		return
	}
	withScores := len(args) == 4 && command.Is(args[3], "withscores")
	switch {
	case count == math.MinInt64:
		c.Error("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
		return
	case len(args) > 3 && !withScores:
		c.Error(command.ErrSyntax)
		return
	case withScores && max(count, -count) > math.MaxInt64/2:
		c.Error(errDraws)
		return
	}
	s, ok := Read(c, args[1])
	if !ok {
		return
	}
	switch l := listingFor(c, withScores); {
	case s.Len() == 0 || count >= int64(s.Len()):
		l.reply(c, s, span{0, s.Len()}, true)
	case count >= 0:
		drawDistinct(c, s, int(count), l)
	case -count > maxDraws:
		c.Error(errDraws)
	default:
		drawAny(c, s, int(-count), l)
	}
}

func drawAny(c *handler.Context, s Set, count int, l listing) {
	mark := c.Mark()
	l.start(c, count)
	for range count {
		if c.Mark()-mark > maxDrawBytes {
			c.Call.Reply = c.Call.Reply[:mark]
			c.Error(errDraws)
			return
		}
		l.add(c, s.At(c.Rand().IntN(s.Len())))
	}
}

// drawDistinct shuffles the first count ranks into place, remembering only the
// positions that it has disturbed.
func drawDistinct(c *handler.Context, s Set, count int, l listing) {
	moved := make(map[int]int, count)
	rankAt := func(i int) int {
		if rank, ok := moved[i]; ok {
			return rank
		}
		return i
	}
	l.start(c, count)
	for i := range count {
		j := i + c.Rand().IntN(s.Len()-i)
		l.add(c, s.At(rankAt(j)))
		moved[j] = rankAt(i)
	}
}
