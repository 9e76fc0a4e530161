package zset

import (
	"bytes"
	"errors"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/internal/kv/internal/cursor"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/zset/internal/ranktree"
)

// large is a sorted set that has outgrown the packed form. Both trees hold
// every entry.
type large struct {
	byScore ranktree.Tree
	byHash  ranktree.Tree // for a member's score, and for ZSCAN
	size    int64
}

func newLarge() *large {
	return &large{byScore: ranktree.New(ranktree.ByScore), byHash: ranktree.New(ranktree.ByHash)}
}

// hashed is a member's key in byHash. Cursors are made of this hash.
func hashed(member []byte) ranktree.Item {
	return ranktree.Item{Member: member, Hash: uint32(xxh3.Hash(member) >> 32)}
}

// put adds an entry or changes its score.
func (l *large) put(e Entry) (added bool) {
	it := hashed(e.Member)
	if it.Score = e.Score; len(it.Member) > ranktree.MaxInline {
		if _, found := l.byHash.Get(it); !found {
			it.Member = bytes.Clone(it.Member)
		} else {
			rank, _ := l.byHash.Rank(it)
			it.Member = l.byHash.At(rank).Member // the trees go on sharing one copy
		}
	}
	old, replaced := l.byHash.Put(it)
	if replaced {
		l.byScore.Delete(ranktree.Item{Member: it.Member, Score: old})
	} else {
		l.size += footprint(it.Member)
	}
	l.byScore.Put(it)
	return !replaced
}

func (l *large) remove(member []byte) {
	if score, found := l.byHash.Delete(hashed(member)); found {
		l.byScore.Delete(ranktree.Item{Member: member, Score: score})
		l.size -= footprint(member)
	}
}

func (l *large) removeRange(from, to int) {
	l.byScore.Walk(from, to, false, func(it ranktree.Item) bool {
		l.byHash.Delete(it)
		l.size -= footprint(it.Member)
		return true
	})
	l.byScore.DeleteRange(from, to)
}

// scan visits the entries of a page, and returns the next cursor, or 0 at the end.
func (l *large) scan(page cursor.Page, visit func(Entry)) (next uint64) {
	from, _ := l.byHash.Rank(ranktree.Item{Hash: page.From()})
	l.byHash.Walk(from, l.byHash.Len(), false, func(it ranktree.Item) bool {
		if !page.Takes(it.Hash) {
			return false
		}
		visit(Entry{it.Member, it.Score})
		return true
	})
	return page.Next()
}

// Encoding gives Redis's name for a large sorted set.
func (l *large) Encoding() string { return "skiplist" }

// footprint counts an entry in two trees whose nodes are about two thirds full.
func footprint(member []byte) int64 {
	const perEntry, sliceHeader = 18, 24
	n := int64(len(member))
	if n > ranktree.MaxInline {
		return 3*(perEntry+sliceHeader) + n + n/16 // the trees share one copy
	}
	return 3 * (perEntry + n)
}

func (l *large) Size() int64 { return l.size }

func (l *large) Copy() keyspace.Collection {
	return &large{l.byScore.Copy(), l.byHash.Copy(), l.size}
}

func (l *large) Freeze() keyspace.Frozen { return &frozen{tree: l.byScore.Copy()} }

func (l *large) Load(chunk []byte, _ bool) error {
	if len(chunk) == 0 {
		return errors.New("a sorted set's chunk is empty")
	}
	var previous Entry
	if n := l.byScore.Len(); n > 0 {
		previous = Set{large: l}.At(n - 1)
	}
	for len(chunk) > 0 {
		e, rest, err := cutEntry(chunk)
		if err != nil {
			return err
		}
		if l.byScore.Len() > 0 && compare(previous, e) >= 0 || !l.put(e) {
			return errDisorder()
		}
		previous, chunk = e, rest
	}
	return nil
}

// frozen gives out entries in order.
type frozen struct {
	tree ranktree.Tree
	rank int
}

func (f *frozen) Next(dst []byte) (out []byte, more bool) {
	full := len(dst) + keyspace.ChunkSize
	f.tree.Walk(f.rank, f.tree.Len(), false, func(it ranktree.Item) bool {
		dst = appendEntry(dst, Entry{it.Member, it.Score})
		f.rank++
		return len(dst) < full
	})
	return dst, f.rank < f.tree.Len()
}

func (f *frozen) Close() {}
