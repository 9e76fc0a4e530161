package resp

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// plan makes the commands of each attempt at a pipeline. A write gets a new token every
// time unless ONCE wraps it, so that the data shows which attempts ran.
type plan []func() []*exchange

func (p plan) commands() (all []*exchange) {
	for _, part := range p {
		all = append(all, part()...)
	}
	return all
}

// generator makes a client's pipelines. Every write appends a unique token to a list.
type generator struct {
	rand            *rand.Rand
	prefix, session string
	names, seq      int
}

// The lists are separate because an uncertain ONCE may take effect at any of its
// attempts, and so leaves the length at a given moment unknown.
func (g *generator) plainList() string { return g.prefix + ":plain" }
func (g *generator) onceList() string  { return g.prefix + ":once" }

func (g *generator) newName() string {
	g.names++
	return fmt.Sprint(g.prefix, ":", g.names)
}

func (g *generator) pipeline() (p plan) {
	for range 1 + g.rand.IntN(5) {
		switch n := g.rand.IntN(20); {
		case n < 2:
			db := g.rand.IntN(modelDatabases)
			p = append(p, func() []*exchange { return []*exchange{selectCommand(db)} })
		case n < 9:
			p = append(p, g.transaction(nil))
		default:
			p = append(p, g.single())
		}
	}
	return p
}

// guardedBy returns one transaction that relies on an earlier WATCH, among other commands.
func (g *generator) guardedBy(key string) (p plan) {
	for range g.rand.IntN(3) {
		p = append(p, g.single())
	}
	return slices.Insert(p, g.rand.IntN(len(p)+1), g.transaction([]string{key}))
}

func selectCommand(db int) *exchange {
	return &exchange{args: []string{"select", fmt.Sprint(db)}, role: selects, db: db, want: "+OK"}
}

func watchCommand(key string) *exchange {
	return &exchange{args: []string{"watch", key}, role: watchesGuard, key: key, want: "+OK"}
}

func (g *generator) single() func() []*exchange {
	switch g.rand.IntN(6) {
	case 0:
		text := g.newName()
		return func() []*exchange {
			return []*exchange{{args: []string{"echo", text}, want: fmt.Sprint("$", len(text), " ", text)}}
		}
	case 1, 2:
		return func() []*exchange {
			return []*exchange{{args: []string{"llen", g.plainList()}, role: readsLength, key: g.plainList()}}
		}
	}
	next, once := g.units(1, false, nil)
	return func() []*exchange {
		w := next()
		return []*exchange{{args: slices.Concat(once, w.push(0)), role: runsUnit, unit: w}}
	}
}

func (g *generator) transaction(guards []string) func() []*exchange {
	var watched string
	if g.rand.IntN(3) == 0 {
		watched = g.newName()
		guards = append(guards, watched)
	}
	next, once := g.units(2+g.rand.IntN(2), true, guards)
	discards := g.rand.IntN(10) == 0
	return func() (block []*exchange) {
		if watched != "" {
			block = append(block, watchCommand(watched))
		}
		w := next()
		block = append(block, &exchange{args: []string{"multi"}, role: opens, want: "+OK"})
		for i := range w.tokens {
			block = append(block, &exchange{args: w.push(i), role: queues, want: "+QUEUED"})
		}
		if discards {
			return append(block, &exchange{args: []string{"discard"}, role: drops, want: "+OK"})
		}
		return append(block, &exchange{args: slices.Concat(once, []string{"exec"}), role: runsUnit, unit: w})
	}
}

// units returns the source of each attempt's unit, and the ONCE to put before its command, if any.
func (g *generator) units(writes int, transaction bool, guards []string) (next func() *unit, once []string) {
	fresh := func(list string) *unit {
		w := &unit{list: list, transaction: transaction, guards: guards}
		for range writes {
			w.tokens = append(w.tokens, g.newName())
		}
		return w
	}
	if g.rand.IntN(3) > 0 {
		return func() *unit { return fresh(g.plainList()) }, nil
	}
	g.seq++
	same := fresh(g.onceList())
	return func() *unit { return same }, []string{"once", g.session, fmt.Sprint(g.seq), "0"}
}
