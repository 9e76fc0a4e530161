package set

import (
	"cmp"
	"iter"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/reply"
)

// operation makes a new set of some others, whose order it may change.
type operation func(sets []Set) Set

func readAll(c *handler.Context, keys [][]byte) (sets []Set, ok bool) {
	sets = make([]Set, len(keys))
	for i, key := range keys {
		if sets[i], ok = read(c, key); !ok {
			return nil, false
		}
	}
	return sets, true
}

func replyWith(combine operation) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		if sets, ok := readAll(c, args[1:]); ok {
			result := combine(sets)
			c.SetOf(result.Len())
			replyEach(c, result)
		}
	}
}

func storeAs(event string, combine operation) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		sets, ok := readAll(c, args[2:])
		if !ok {
			return
		}
		key, result := args[1], combine(sets)
		c.Int(int64(result.Len()))
		if result.Len() > 0 {
			result.Store(c, key, keyspace.NoDeadline)
			c.Notify(keyspace.SetEvent, event, key)
		} else if c.Delete(key) {
			c.Notify(keyspace.GenericEvent, "del", key)
		}
	}
}

func union(sets []Set) (result Set) {
	for _, s := range sets {
		for member := range s.All() {
			result.Add(member)
		}
	}
	return result
}

func difference(sets []Set) (result Set) {
	first := sets[0]
	others := slices.DeleteFunc(sets[1:], func(s Set) bool { return s.Len() == 0 })
	total := first.Len()
	for _, s := range others {
		total += s.Len()
	}
	// Look each member of the first up in the others, unless there are so many
	// of them that one pass over everything is less work.
	if first.Len()*len(others)/2 <= total {
		for member := range first.All() {
			if !slices.ContainsFunc(others, func(s Set) bool { return s.Has(member) }) {
				result.Add(member)
			}
		}
		return result
	}
	result = union(sets[:1])
	for _, s := range others {
		for member := range s.All() {
			result.remove(member)
		}
	}
	return result
}

// common yields the members that all sets have, in the order of the smallest.
func common(sets []Set) iter.Seq[[]byte] {
	slices.SortStableFunc(sets, func(a, b Set) int { return cmp.Compare(a.Len(), b.Len()) })
	return func(yield func(member []byte) bool) {
		for member := range sets[0].All() {
			if !slices.ContainsFunc(sets[1:], func(s Set) bool { return !s.Has(member) }) && !yield(member) {
				return
			}
		}
	}
}

func intersection(sets []Set) (result Set) {
	for member := range common(sets) {
		result.Add(member)
	}
	return result
}

func sinter(c *handler.Context, args [][]byte) {
	sets, ok := readAll(c, args[1:])
	if !ok {
		return
	}
	mark, n := c.Mark(), 0
	for member := range common(sets) {
		c.Bulk(member)
		n++
	}
	c.Scratch = reply.Set(c.Scratch[:0], c.RESP3, n)
	c.Call.Reply = reply.Insert(c.Call.Reply, mark, c.Scratch)
}

func sinterCard(c *handler.Context, args [][]byte) {
	count, ok := command.ParseInt(args[1])
	if !ok || count < 1 {
		c.Error("ERR numkeys should be greater than 0")
		return
	}
	if count > int64(len(args)-2) {
		c.Error("ERR Number of keys can't be greater than number of args")
		return
	}
	var limit int64
	for options := args[2+count:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !command.Is(options[0], "limit") {
			c.Error(command.ErrSyntax)
			return
		}
		if limit, ok = command.ParseInt(options[1]); !ok || limit < 0 {
			c.Error("ERR LIMIT can't be negative")
			return
		}
	}
	sets, ok := readAll(c, args[2:2+count])
	if !ok {
		return
	}
	var n int64
	for range common(sets) {
		if n++; n == limit {
			break
		}
	}
	c.Int(n)
}
