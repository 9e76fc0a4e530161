package zset

import (
	"bytes"
	"iter"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/set"
)

// operand is one input of a combination: a sorted set, or a plain set whose
// members all score 1. The other of the two is empty.
type operand struct {
	sorted Set
	plain  set.Set
	weight float64
}

// readOperand looks up an input. If ok is false it has replied WRONGTYPE.
func readOperand(c *handler.Context, key []byte) (o operand, ok bool) {
	switch v := c.Get(key); v.Type {
	case keyspace.None, keyspace.SortedSet:
		return operand{sorted: Of(v), weight: 1}, true
	case keyspace.Set:
		return operand{plain: set.Of(v), weight: 1}, true
	}
	c.Error(command.ErrWrongType)
	return o, false
}

func (o operand) len() int { return o.sorted.Len() + o.plain.Len() }

func (o operand) score(member []byte) (score float64, found bool) {
	if o.sorted.Len() > 0 {
		return o.sorted.Score(member)
	}
	return 1, o.plain.Has(member)
}

// all yields entries that are good until the next write.
func (o operand) all() iter.Seq[Entry] {
	if o.sorted.Len() > 0 {
		return o.sorted.All()
	}
	return func(yield func(Entry) bool) {
		for member := range o.plain.All() {
			if !yield(Entry{bytes.Clone(member), 1}) {
				return
			}
		}
	}
}

// weigh rounds the product. Without the conversion, Go fuses it with a later
// addition on some processors, and replicas would store different scores.
func (o operand) weigh(score float64) float64 { return float64(o.weight * score) }
