package zset

import (
	"math"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// operation is a way to make one set of several.
type operation uint8

const (
	union operation = iota
	intersection
	difference
)

// outcome is what a command does with the combined set.
type outcome uint8

const (
	listIt outcome = iota
	storeIt
	countIt
)

// combination is a request of the ZUNION, ZINTER and ZDIFF families.
type combination struct {
	operation  operation
	outcome    outcome
	operands   []operand
	aggregate  func(sofar, score float64) float64
	withScores bool
	limit      int64 // 0 for none
}

func (op operation) list(c *handler.Context, args [][]byte) {
	q := combination{operation: op, outcome: listIt}
	if !q.parse(c, args[0], args[1:]) {
		return
	}
	entries := q.entries()
	slices.SortFunc(entries, compare)
	l := listingFor(c, q.withScores)
	l.start(c, len(entries))
	for _, e := range entries {
		l.add(c, e)
	}
}

func (op operation) store(event string) handler.Func {
	return func(c *handler.Context, args [][]byte) {
		if q := (combination{operation: op, outcome: storeIt}); q.parse(c, args[0], args[2:]) {
			entries := q.entries()
			Store(c, args[1], entries, keyspace.NoDeadline, event)
			c.Int(int64(len(entries)))
		}
	}
}

func zinterCard(c *handler.Context, args [][]byte) {
	if q := (combination{operation: intersection, outcome: countIt}); q.parse(c, args[0], args[1:]) {
		var n int64
		q.intersect(func(Entry) bool { n++; return n != q.limit })
		c.Int(n)
	}
}

// parse reads "numkeys key [key ...] [option ...]" and looks up the keys. If it
// fails it has replied with the error.
func (q *combination) parse(c *handler.Context, name []byte, args [][]byte) bool {
	n, ok := c.ParseInt(args[0])
	switch {
	case !ok:
		return false
	case n < 1:
		c.Error("ERR at least 1 input key is needed for '" + strings.ToLower(string(name)) + "' command")
		return false
	case n > int64(len(args)-1):
		c.Error(command.ErrSyntax)
		return false
	}
	q.operands, q.aggregate = make([]operand, n), sum
	for i := range q.operands {
		if q.operands[i], ok = readOperand(c, args[1+i]); !ok {
			return false
		}
	}
	for args = args[1+n:]; len(args) > 0; {
		used, problem := q.takeOption(args)
		if problem != "" {
			c.Error(problem)
			return false
		}
		args = args[used:]
	}
	if q.operation != difference {
		// Smallest first is the fast order, and the one in which Redis adds scores up.
		slices.SortStableFunc(q.operands, func(a, b operand) int { return a.len() - b.len() })
	}
	return true
}

// takeOption reads the option at args[0], and returns how many arguments it has.
func (q *combination) takeOption(args [][]byte) (used int, problem string) {
	scored := q.operation != difference && q.outcome != countIt
	var ok bool
	switch {
	case scored && command.Is(args[0], "weights") && len(args) > len(q.operands):
		for i := range q.operands {
			if q.operands[i].weight, ok = ParseFloat(args[1+i]); !ok {
				return 0, "ERR weight value is not a float"
			}
		}
		return 1 + len(q.operands), ""
	case scored && command.Is(args[0], "aggregate") && len(args) > 1:
		if q.aggregate = aggregateNamed(args[1]); q.aggregate != nil {
			return 2, ""
		}
	case q.outcome == listIt && command.Is(args[0], "withscores"):
		q.withScores = true
		return 1, ""
	case q.outcome == countIt && command.Is(args[0], "limit") && len(args) > 1:
		if q.limit, ok = command.ParseInt(args[1]); !ok || q.limit < 0 {
			return 0, "ERR LIMIT can't be negative"
		}
		return 2, ""
	}
	return 0, command.ErrSyntax
}

// aggregateNamed returns nil for an unknown name. Go's min and max would not
// do: they pass NaN on, and tell -0 from 0.
func aggregateNamed(name []byte) func(sofar, score float64) float64 {
	switch {
	case command.Is(name, "sum"):
		return sum
	case command.Is(name, "min"):
		return func(sofar, score float64) float64 {
			if score < sofar {
				return score
			}
			return sofar
		}
	case command.Is(name, "max"):
		return func(sofar, score float64) float64 {
			if score > sofar {
				return score
			}
			return sofar
		}
	}
	return nil
}

func sum(sofar, score float64) float64 { return zeroIfNaN(sofar + score) }

func zeroIfNaN(f float64) float64 {
	if math.IsNaN(f) {
		return 0
	}
	return f
}

// entries returns the combined set in no order.
func (q *combination) entries() (entries []Entry) {
	switch q.operation {
	case union:
		return q.unite()
	case intersection:
		q.intersect(func(e Entry) bool { entries = append(entries, e); return true })
		return entries
	}
	return q.subtract()
}

func (q *combination) unite() []Entry {
	largest := q.operands[len(q.operands)-1].len()
	entries, index := make([]Entry, 0, largest), make(map[string]int)
	for i, o := range q.operands {
		for e := range o.all() {
			e.Score = zeroIfNaN(o.weigh(e.Score))
			if at, seen := index[string(e.Member)]; seen {
				entries[at].Score = q.aggregate(entries[at].Score, e.Score)
				continue
			}
			if i < len(q.operands)-1 { // nothing will look for a member of the last
				index[string(e.Member)] = len(entries)
			}
			entries = append(entries, e)
		}
	}
	return entries
}

func (q *combination) intersect(visit func(Entry) bool) {
members:
	for e := range q.operands[0].all() {
		e.Score = zeroIfNaN(q.operands[0].weigh(e.Score))
		for _, o := range q.operands[1:] {
			score, found := o.score(e.Member)
			if !found {
				continue members
			}
			e.Score = q.aggregate(e.Score, o.weigh(score))
		}
		if !visit(e) {
			return
		}
	}
}

// subtract goes through each of the other sets, or looks the first one's members
// up in it, whichever is less work.
func (q *combination) subtract() []Entry {
	first := q.operands[0]
	var larger []operand
	excluded := make(map[string]bool)
	for _, o := range q.operands[1:] {
		if o.len() >= first.len() {
			larger = append(larger, o)
			continue
		}
		for e := range o.all() {
			excluded[string(e.Member)] = true
		}
	}
	var entries []Entry
	for e := range first.all() {
		has := func(o operand) bool { _, found := o.score(e.Member); return found }
		if !excluded[string(e.Member)] && !slices.ContainsFunc(larger, has) {
			entries = append(entries, e)
		}
	}
	return entries
}
