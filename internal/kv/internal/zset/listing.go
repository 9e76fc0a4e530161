package zset

import "github.com/copsedb/copse/internal/kv/internal/handler"

// listing is the shape of a reply that lists entries.
type listing uint8

const (
	membersOnly listing = iota
	flatPairs
	nestedPairs
)

// listingFor returns the usual shape: RESP3 nests each member with its score.
func listingFor(c *handler.Context, withScores bool) listing {
	switch {
	case !withScores:
		return membersOnly
	case c.RESP3:
		return nestedPairs
	}
	return flatPairs
}

// start begins a list of n entries.
func (l listing) start(c *handler.Context, n int) {
	if l == flatPairs {
		n *= 2
	}
	c.Array(n)
}

func (l listing) add(c *handler.Context, e Entry) {
	if l == nestedPairs {
		c.Array(2)
	}
	c.Bulk(e.Member)
	if l != membersOnly {
		c.Double(e.Score)
	}
}

// reply lists some ranks of a set.
func (l listing) reply(c *handler.Context, s Set, r span, reverse bool) {
	l.start(c, r.len())
	for e := range s.entries(r, reverse) {
		l.add(c, e)
	}
}
