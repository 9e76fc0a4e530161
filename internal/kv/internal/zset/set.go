package zset

import (
	"bytes"
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/zset/internal/ranktree"
)

// Entry is a member and its score, which is never NaN.
type Entry struct {
	Member []byte
	Score  float64
}

func compare(a, b Entry) int {
	switch {
	case a.Score < b.Score:
		return -1
	case a.Score > b.Score:
		return 1
	}
	return bytes.Compare(a.Member, b.Member)
}

// Set reads a sorted set in either form. It and the members that it returns
// are good until the key is next written.
type Set struct {
	packed packed
	large  *large
}

// Of returns the sorted set in a value, which is empty if the key is absent.
func Of(v keyspace.Value) Set {
	if v.Collection != nil {
		return Set{large: v.Collection.(*large)}
	}
	return Set{packed: v.Bytes}
}

// Read looks up a sorted set. If ok is false it has replied WRONGTYPE.
func Read(c *handler.Context, key []byte) (s Set, ok bool) {
	v, ok := c.Read(key, keyspace.SortedSet)
	return Of(v), ok
}

// Len counts the members.
func (s Set) Len() int {
	if s.large != nil {
		return s.large.byScore.Len()
	}
	return s.packed.len()
}

// Score returns a member's score.
func (s Set) Score(member []byte) (score float64, found bool) {
	if s.large != nil {
		return s.large.byHash.Get(hashed(member))
	}
	score, _, _, found = s.packed.find(member)
	return score, found
}

// At returns the entry of a rank that exists.
func (s Set) At(rank int) Entry {
	if s.large != nil {
		it := s.large.byScore.At(rank)
		return Entry{it.Member, it.Score}
	}
	e, _ := s.packed.entryAt(s.packed.skip(1, rank))
	return e
}

// All yields the entries by score, and those of one score by their bytes.
func (s Set) All() iter.Seq[Entry] { return s.entries(span{0, s.Len()}, false) }

// Between yields in order the entries with from <= score < to.
func (s Set) Between(from, to float64) iter.Seq[Entry] {
	return s.entries(span{s.rank(Entry{Score: from}), s.rank(Entry{Score: to})}, false)
}

// span is the ranks from:to. It is empty unless from < to.
type span struct{ from, to int }

func (r span) len() int { return max(r.to-r.from, 0) }

func (s Set) entries(r span, reverse bool) iter.Seq[Entry] {
	return func(yield func(Entry) bool) { s.walk(r, reverse, yield) }
}

func (s Set) walk(r span, reverse bool, visit func(Entry) bool) {
	if s.large == nil {
		s.packed.walk(r.from, r.to, reverse, visit)
		return
	}
	s.large.byScore.Walk(r.from, r.to, reverse, func(it ranktree.Item) bool {
		return visit(Entry{it.Member, it.Score})
	})
}

// rank counts the entries that sort before key.
func (s Set) rank(key Entry) (rank int) {
	if s.large != nil {
		rank, _ = s.large.byScore.Rank(ranktree.Item{Member: key.Member, Score: key.Score})
	} else {
		rank, _ = s.packed.seek(key)
	}
	return rank
}

// scoresBelow counts the entries with a lower score, or with orEqual no higher.
func (s Set) scoresBelow(score float64, orEqual bool) int {
	if orEqual {
		if math.IsInf(score, 1) {
			return s.Len()
		}
		score = math.Nextafter(score, math.Inf(1))
	}
	return s.rank(Entry{Score: score})
}

// membersBelow is scoresBelow for a set whose scores are all the same. For any
// other set the answer means little, but it still depends on the content alone.
func (s Set) membersBelow(member []byte, orEqual bool) (n int) {
	beyond := func(e Entry) bool {
		sign := bytes.Compare(e.Member, member)
		return sign > 0 || sign == 0 && !orEqual
	}
	if s.large == nil {
		for e := range s.All() {
			if beyond(e) {
				break
			}
			n++
		}
		return n
	}
	score := s.At(0).Score
	if score != s.At(s.Len()-1).Score {
		// A descent through the tree would let its shape decide.
		return sort.Search(s.Len(), func(rank int) bool { return beyond(s.At(rank)) })
	}
	n, found := s.large.byScore.Rank(ranktree.Item{Member: member, Score: score})
	if found && orEqual {
		n++
	}
	return n
}

// Store puts a sorted set of distinct entries, which it sorts, in place of
// whatever a key held. With no entries it removes the key. It announces the
// event of that name, or the removal.
func Store(c *handler.Context, key []byte, entries []Entry, deadline int64, event string) {
	if len(entries) == 0 {
		if c.Delete(key) {
			c.Notify(keyspace.GenericEvent, "del", key)
		}
		return
	}
	slices.SortFunc(entries, compare)
	long := func(e Entry) bool { return len(e.Member) > maxPackedMember }
	if len(entries) > maxPackedEntries || slices.ContainsFunc(entries, long) {
		l := newLarge()
		for _, e := range entries {
			l.put(e)
		}
		c.SetCollection(key, keyspace.SortedSet, l, deadline)
	} else {
		p := packed(append(c.Scratch[:0], 0))
		for _, e := range entries {
			p = p.insertAt(len(p), e)
		}
		c.Scratch = p
		c.Set(key, keyspace.SortedSet, p, deadline)
	}
	if event != "" {
		c.Notify(keyspace.SortedSetEvent, event, key)
	}
}
