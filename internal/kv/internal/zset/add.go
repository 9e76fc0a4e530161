package zset

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// AddOptions are the options of ZADD.
type AddOptions struct {
	NX, XX, GT, LT, CH, Incr bool
}

// take notes an option, if arg is one.
func (o *AddOptions) take(arg []byte) bool {
	switch {
	case command.Is(arg, "nx"):
		o.NX = true
	case command.Is(arg, "xx"):
		o.XX = true
	case command.Is(arg, "gt"):
		o.GT = true
	case command.Is(arg, "lt"):
		o.LT = true
	case command.Is(arg, "ch"):
		o.CH = true
	case command.Is(arg, "incr"):
		o.Incr = true
	default:
		return false
	}
	return true
}

// problem returns the error for these options followed by so many arguments, if any.
func (o *AddOptions) problem(args int) string {
	switch {
	case args == 0 || args%2 != 0:
		return command.ErrSyntax
	case o.NX && o.XX:
		return "ERR XX and NX options at the same time are not compatible"
	case o.NX && (o.GT || o.LT) || o.GT && o.LT:
		return "ERR GT, LT, and/or NX options at the same time are not compatible"
	case o.Incr && args > 2:
		return "ERR INCR option supports a single increment-element pair"
	}
	return ""
}

func zadd(c *handler.Context, args [][]byte) { parseAndAdd(c, args, AddOptions{}) }

func zincrBy(c *handler.Context, args [][]byte) { parseAndAdd(c, args, AddOptions{Incr: true}) }

func parseAndAdd(c *handler.Context, args [][]byte, o AddOptions) {
	pairs := args[2:]
	for len(pairs) > 0 && o.take(pairs[0]) {
		pairs = pairs[1:]
	}
	if problem := o.problem(len(pairs)); problem != "" {
		c.Error(problem)
		return
	}
	entries := make([]Entry, 0, 8)
	for ; len(pairs) > 0; pairs = pairs[2:] {
		score, ok := ParseFloat(pairs[0])
		if !ok {
			c.Error(command.ErrNotFloat)
			return
		}
		entries = append(entries, Entry{pairs[1], score})
	}
	Add(c, args[1], entries, o)
}

// Add does the work of ZADD and replies as it does. With Incr it takes one entry.
func Add(c *handler.Context, key []byte, entries []Entry, o AddOptions) {
	ed, ok := edit(c, key)
	if !ok {
		return
	}
	if o.Incr {
		increment(&ed, entries[0], o)
		return
	}
	var n int64
	for _, e := range entries {
		old, found := ed.Score(e.Member)
		if !o.allows(old, found, e.Score) || found && old == e.Score {
			continue
		}
		if ed.put(e); !found || o.CH {
			n++
		}
	}
	ed.finish("zadd")
	c.Int(n)
}

func (o *AddOptions) allows(old float64, found bool, score float64) bool {
	if !found {
		return !o.XX
	}
	return !o.NX && (!o.GT || score > old) && (!o.LT || score < old)
}

func increment(ed *editor, e Entry, o AddOptions) {
	old, found := ed.Score(e.Member)
	if found {
		e.Score += old
	}
	switch {
	case math.IsNaN(e.Score) && !o.NX:
		ed.c.Error("ERR resulting score is not a number (NaN)")
	case !o.allows(old, found, e.Score):
		ed.c.Null()
	default:
		if !found || old != e.Score {
			ed.put(e)
		}
		ed.finish("zincr")
		ed.c.Double(e.Score)
	}
}
