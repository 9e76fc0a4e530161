package zset

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func chunkOf(entries ...Entry) (chunk []byte) {
	for _, e := range entries {
		chunk = appendEntry(chunk, e)
	}
	return chunk
}

func chunksOf(f keyspace.Frozen) (chunks [][]byte) {
	defer f.Close()
	for more := true; more; {
		var chunk []byte
		chunk, more = f.Next(nil)
		chunks = append(chunks, chunk)
	}
	return chunks
}

func TestDamagedValuesAreRefused(t *testing.T) {
	a, b := []byte("a"), []byte("b")
	whole := chunkOf(Entry{a, 1}, Entry{b, 2.5})
	for name, chunk := range map[string][]byte{
		"empty":        nil,
		"out of order": chunkOf(Entry{a, 2}, Entry{b, 1}),
		"repeated":     chunkOf(Entry{a, 1}, Entry{a, 2}),
		"NaN":          chunkOf(Entry{a, 1}, Entry{b, math.NaN()}),
		"cut short":    whole[:len(whole)-1],
	} {
		if newLarge().Load(chunk, true) == nil || checkPacked(append([]byte{2}, chunk...)) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	for count, want := range []bool{false, false, true, false} {
		if err := checkPacked(append([]byte{byte(count)}, whole...)); (err == nil) != want {
			t.Errorf("two entries counted as %d: %v", count, err)
		}
	}
}

func TestChunksDependOnTheContentAtTheFreeze(t *testing.T) {
	const n = 20000
	rising, falling := newLarge(), newLarge()
	entry := func(i int) Entry { return Entry{fmt.Append(nil, "member:", i), float64(i) / 2} }
	for i := range n {
		rising.put(entry(i))
		falling.put(entry(n - 1 - i))
	}
	frozen := rising.Freeze()
	rising.removeRange(10, n/2)
	rising.put(Entry{entry(n - 1).Member, -1})
	chunks := chunksOf(frozen)
	if len(chunks) < 2 || !slices.EqualFunc(chunks, chunksOf(falling.Freeze()), bytes.Equal) {
		t.Fatalf("%d chunks, which must be several and the same in any order of insertion", len(chunks))
	}
	loaded := newLarge()
	for i, chunk := range chunks {
		if err := loaded.Load(chunk, i == len(chunks)-1); err != nil {
			t.Fatal(err)
		}
	}
	if loaded.Size() != falling.Size() || loaded.Load(chunks[0], true) == nil {
		t.Error("the loaded set has another size, or takes a chunk twice")
	}
}

// FuzzLoad checks that whatever either loader accepts is a sound set.
func FuzzLoad(f *testing.F) {
	chunk := chunkOf(Entry{nil, math.Inf(-1)}, Entry{[]byte("a"), 1}, Entry{[]byte("b"), 1}, Entry{[]byte("c"), 2.5})
	f.Add(chunk)
	f.Add(append([]byte{4}, chunk...))
	f.Fuzz(func(t *testing.T, data []byte) {
		var sets []Set
		if checkPacked(data) == nil {
			sets = append(sets, Set{packed: data})
		}
		if l := newLarge(); l.Load(data, true) == nil {
			sets = append(sets, Set{large: l})
		}
		for _, s := range sets {
			for rank, e := range slices.Collect(s.All()) {
				if score, found := s.Score(e.Member); !found || score != e.Score || s.rank(e) != rank {
					t.Fatalf("%q at rank %d is not found there", e.Member, rank)
				}
			}
		}
	})
}
