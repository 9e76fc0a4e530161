package zset

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/sample"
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
	count, ok := sample.ParseCount(c, args[2])
	if !ok {
		return
	}
	switch withScores := len(args) == 4 && command.Is(args[3], "withscores"); {
	case len(args) > 3 && !withScores:
		c.Error(command.ErrSyntax)
	case withScores && max(count, -count) > math.MaxInt64/2:
		c.Error(sample.ErrRange)
	default:
		if s, ok := Read(c, args[1]); ok {
			replySample(c, s, count, listingFor(c, withScores))
		}
	}
}

func replySample(c *handler.Context, s Set, count int64, l listing) {
	if count >= int64(s.Len()) {
		l.reply(c, s, span{0, s.Len()}, true) // highest first, as Redis has it
		return
	}
	if ranks, ok := sample.Ranks(c, s.Len(), count, func(rank int) int { return len(s.At(rank).Member) }); ok {
		l.start(c, len(ranks))
		for _, rank := range ranks {
			l.add(c, s.At(rank))
		}
	}
}
