package zset

import (
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

func zcard(c *handler.Context, args [][]byte) {
	if s, ok := Read(c, args[1]); ok {
		c.Int(int64(s.Len()))
	}
}

func zscore(c *handler.Context, args [][]byte) {
	if s, ok := Read(c, args[1]); ok {
		replyScore(c, s, args[2])
	}
}

func zmscore(c *handler.Context, args [][]byte) {
	if s, ok := Read(c, args[1]); ok {
		c.Array(len(args) - 2)
		for _, member := range args[2:] {
			replyScore(c, s, member)
		}
	}
}

func replyScore(c *handler.Context, s Set, member []byte) {
	if score, found := s.Score(member); found {
		c.Double(score)
	} else {
		c.Null()
	}
}

func zrank(reverse bool) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		withScore := len(args) == 4
		if len(args) > 4 {
			c.Error(command.WrongArity(strings.ToLower(string(args[0]))))
			return
		}
		if withScore && !command.Is(args[3], "withscore") {
			c.Error(command.ErrSyntax)
			return
		}
		s, ok := Read(c, args[1])
		if !ok {
			return
		}
		score, found := s.Score(args[2])
		if !found {
			if withScore {
				c.NullArray()
			} else {
				c.Null()
			}
			return
		}
		rank := s.rank(Entry{args[2], score})
		if reverse {
			rank = s.Len() - 1 - rank
		}
		if !withScore {
			c.Int(int64(rank))
			return
		}
		c.Array(2)
		c.Int(int64(rank))
		c.Double(score)
	}
}

func zrem(c *handler.Context, args [][]byte) {
	ed, ok := edit(c, args[1])
	if !ok {
		return
	}
	var n int64
	for _, member := range args[2:] {
		if ed.remove(member) {
			n++
		}
	}
	ed.finish("zrem")
	c.Int(n)
}
