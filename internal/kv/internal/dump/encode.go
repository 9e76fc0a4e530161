package dump

import (
	"github.com/copsedb/copse/internal/kv/internal/hash"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/list"
	"github.com/copsedb/copse/internal/kv/internal/set"
	"github.com/copsedb/copse/internal/kv/internal/stream"
	"github.com/copsedb/copse/internal/kv/internal/zset"
	"github.com/copsedb/copse/internal/rdb"
)

// Encode prepares a value that exists for writing. The result is good as long as v.
func Encode(v keyspace.Value) rdb.Value {
	switch v.Type {
	case keyspace.String:
		return rdb.StringValue(v.Bytes)
	case keyspace.List:
		return rdb.ListValue(list.Len(v), list.All(v))
	case keyspace.Set:
		s := set.Of(v)
		return rdb.SetValue(s.Len(), s.All())
	case keyspace.Hash:
		h := hash.Of(v)
		return rdb.HashValue(h.Len(), h.All())
	case keyspace.SortedSet:
		s := zset.Of(v)
		return rdb.SortedSetValue(s.Len(), func(yield func([]byte, float64) bool) {
			s.All()(func(e zset.Entry) bool { return yield(e.Member, e.Score) })
		})
	}
	return encodeStream(stream.ViewOf(v))
}

func encodeStream(view stream.View) rdb.Value {
	counters := view.Counters()
	tail := &rdb.StreamTail{LastID: rdb.ID(counters.LastID), MaxDeleted: rdb.ID(counters.MaxDeleted), Added: counters.Added}
	for g := range view.Groups() {
		group := rdb.Group{Name: g.Name, LastID: rdb.ID(g.LastID), EntriesRead: g.EntriesRead}
		for who, deliveries := range view.Consumers(g.Name) {
			consumer := rdb.Consumer{Name: who.Name, Seen: who.Seen, Active: who.Active}
			for d := range deliveries {
				consumer.Pending = append(consumer.Pending, rdb.Delivery{ID: rdb.ID(d.ID), Time: d.Time, Count: d.Count})
			}
			group.Consumers = append(group.Consumers, consumer)
		}
		tail.Groups = append(tail.Groups, group)
	}
	return rdb.StreamValue(func(yield func(rdb.ID, [][]byte) bool) {
		view.Entries()(func(id stream.ID, fields [][]byte) bool { return yield(rdb.ID(id), fields) })
	}, tail)
}
