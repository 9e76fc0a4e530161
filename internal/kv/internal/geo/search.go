package geo

import (
	"cmp"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// match is a member that lies in the shape.
type match struct {
	zset.Entry
	meters float64
}

func (d dialect) search(c *handler.Context, args [][]byte) {
	source := args[1]
	if d.named && d.stores {
		source = args[2]
	}
	s, ok := zset.Read(c, source)
	if !ok {
		return
	}
	q := query{dialect: d, set: s}
	if problem := q.parse(args); problem != "" {
		c.Error(problem)
	} else if matches := q.choose(q.find()); q.destination != nil {
		q.store(c, matches)
	} else {
		q.reply(c, matches)
	}
}

func (q *query) find() (matches []match) {
	if q.set.Len() == 0 {
		return nil
	}
	for _, cell := range q.cells() {
		for e := range q.set.Between(cell.scores()) {
			if meters, inside := q.reach(pointOf(e.Score)); inside {
				if matches = append(matches, match{e, meters}); q.anyFound && int64(len(matches)) == q.count {
					return matches
				}
			}
		}
	}
	return matches
}

// choose sorts the matches and keeps as many as were asked for. The sort is
// stable, so that no version of Go breaks a tie in another way.
func (q *query) choose(matches []match) []match {
	order := q.order
	if order == 0 && q.count > 0 && !q.anyFound {
		order = 1
	}
	if order != 0 {
		slices.SortStableFunc(matches, func(a, b match) int { return order * cmp.Compare(a.meters, b.meters) })
	}
	if q.count > 0 && q.count < int64(len(matches)) {
		return matches[:q.count]
	}
	return matches
}

func (q *query) reply(c *handler.Context, matches []match) {
	c.Array(len(matches))
	fields := q.fields()
	for _, m := range matches {
		if fields > 1 {
			c.Array(fields)
		}
		c.Bulk(m.Member)
		if q.withDist {
			replyDistance(c, m.meters/q.unit)
		}
		if q.withHash {
			c.Int(int64(m.Score))
		}
		if q.withCoord {
			replyPoint(c, pointOf(m.Score))
		}
	}
}

func (q *query) store(c *handler.Context, matches []match) {
	entries := make([]zset.Entry, len(matches))
	for i, m := range matches {
		if entries[i] = m.Entry; q.storeDist {
			entries[i].Score = m.meters / q.unit
		}
	}
	event := "georadiusstore"
	if q.named {
		event = "geosearchstore"
	}
	zset.Store(c, q.destination[0], entries, keyspace.NoDeadline, event)
	c.Int(int64(len(entries)))
}
