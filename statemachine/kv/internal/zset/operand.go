package zset

import (
	"iter"

	"github.com/copsedb/copse/statemachine/kv/internal/handler"
)

// operand is one input of a combination.
type operand struct {
	sorted Set
	weight float64
}

// readOperand looks up an input. If ok is false it has replied WRONGTYPE.
func readOperand(c *handler.Context, key []byte) (o operand, ok bool) {
	s, ok := Read(c, key)
	return operand{sorted: s, weight: 1}, ok
}

func (o operand) len() int { return o.sorted.Len() }

func (o operand) score(member []byte) (score float64, found bool) { return o.sorted.Score(member) }

func (o operand) all() iter.Seq[Entry] { return o.sorted.All() }

// weigh rounds the product. Without the conversion, Go fuses it with a later
// addition on some processors, and replicas would store different scores.
func (o operand) weigh(score float64) float64 { return float64(o.weight * score) }
