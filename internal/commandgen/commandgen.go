// Package commandgen makes random data commands for tests, from the forms in
// grammar.txt. Its keys and values come from small pools, so that commands meet what
// others have stored, and include the extremes that parsers get wrong.
package commandgen

import (
	"math/rand/v2"
	"slices"
	"strings"
)

// Generator makes commands that depend on its seed alone. Their names are in upper case.
type Generator struct {
	*rand.Rand
	families  []family
	favourite family // gets most of the commands, so that its values grow
	family    family // of the line being expanded
	clock     int    // the milliseconds of the last fresh stream id
}

// New returns a generator. Each two seeds in a row favour the same data type, so a
// caller may have the lowest bit choose something else.
func New(seed uint64) *Generator {
	g := &Generator{Rand: rand.New(rand.NewPCG(seed, 0)), families: grammar()}
	g.favourite = g.families[seed/2%uint64(len(g.families))]
	return g
}

// Line expands a line of the grammar, which may have several commands.
func (g *Generator) Line() [][]string {
	if g.family = g.favourite; g.OneIn(4) {
		g.family = pick(g, g.families...)
	}
	return g.expand([][]string{nil}, pick(g, g.family.lines...))
}

// Key returns a key that the commands are likely to use.
func (g *Generator) Key() string {
	g.family = g.favourite
	return g.word("key")
}

// Spoil drops, adds or changes an argument.
func (g *Generator) Spoil(c []string) []string {
	if len(c) == 1 {
		return append(c, g.junk())
	}
	i, j := 1+g.IntN(len(c)-1), 1+g.IntN(len(c)-1)
	switch g.IntN(8) {
	case 0:
		return c[:i]
	case 1:
		return slices.Delete(c, i, i+1)
	case 2:
		return slices.Insert(c, i+1, g.junk())
	case 3:
		return append(c, slices.Clone(c[i:min(i+2, len(c))])...)
	case 4:
		c[i], c[j] = c[j], c[i]
	case 5:
		c[i] = strings.ToLower(c[i])
	default:
		c[i] = g.junk()
	}
	return c
}
