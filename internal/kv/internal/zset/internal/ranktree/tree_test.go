package ranktree

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// modeled is a tree and the sorted list that it must equal.
type modeled struct {
	tree  Tree
	items []Item
}

func (m *modeled) compare(a, b Item) int {
	if m.tree.order == ByHash {
		return cmp.Or(cmp.Compare(a.Hash, b.Hash), bytes.Compare(a.Member, b.Member))
	}
	return cmp.Or(cmp.Compare(a.Score, b.Score), bytes.Compare(a.Member, b.Member))
}

// numbered returns items with many ties, and now and then a long member.
func numbered(n int) Item {
	member := fmt.Sprint(n)
	if n%97 == 0 {
		member += strings.Repeat("x", MaxInline)
	}
	return Item{[]byte(member), float64(n / 5), uint32(n / 3)}
}

func same(a, b Item) bool {
	return a.Score == b.Score && a.Hash == b.Hash && bytes.Equal(a.Member, b.Member)
}

func (m *modeled) put(t *rapid.T, it Item) {
	i, want := slices.BinarySearchFunc(m.items, it, m.compare)
	if old, got := m.tree.Put(it); got != want || got && old != m.items[i].Score {
		t.Fatalf("Put(%s) = %v, %v", it.Member, old, got)
	}
	if !want {
		m.items = slices.Insert(m.items, i, it)
	}
	m.items[i] = it
}

func (m *modeled) delete(t *rapid.T, it Item) {
	i, want := slices.BinarySearchFunc(m.items, it, m.compare)
	if rank, found := m.tree.Rank(it); rank != i || found != want {
		t.Fatalf("Rank(%s) = %d, %v, want %d, %v", it.Member, rank, found, i, want)
	}
	if score, got := m.tree.Get(it); got != want || got && score != m.items[i].Score {
		t.Fatalf("Get(%s) = %v, %v", it.Member, score, got)
	}
	if score, got := m.tree.Delete(it); got != want || got && score != m.items[i].Score {
		t.Fatalf("Delete(%s) = %v, %v", it.Member, score, got)
	}
	if want {
		m.items = slices.Delete(m.items, i, i+1)
	}
}

func (m *modeled) checkWalk(t *rapid.T, from, to int, reverse bool) {
	var got []Item
	m.tree.Walk(from, to, reverse, func(it Item) bool { got = append(got, it); return true })
	if reverse {
		slices.Reverse(got)
	}
	if m.tree.Len() != len(m.items) || !slices.EqualFunc(got, m.items[from:to], same) {
		t.Fatalf("ranks %d:%d of %d differ from the model's %d", from, to, m.tree.Len(), len(m.items))
	}
}

// checkShape returns the items under a node and its height.
func checkShape(t *rapid.T, n *node, root bool) (count, height int) {
	if len(n.slots) > maxItems || !root && len(n.slots) < minItems {
		t.Fatalf("a node has %d items", len(n.slots))
	}
	if n.leaf() {
		return len(n.slots), 0
	}
	for i, c := range n.children {
		under, h := checkShape(t, c.node, false)
		if under != c.count || i > 0 && h != height {
			t.Fatalf("a child has %d items at height %d, want %d at %d", under, h, c.count, height)
		}
		count, height = count+under, h
	}
	return count, height + 1
}

func TestTreeAndItsCopiesMatchAModel(t *testing.T) {
	const universe = 8000 // enough for three levels
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		trees := []*modeled{{tree: New(Order(rapid.Bool().Draw(t, "order")))}}
		for _, action := range rapid.SliceOfN(rapid.IntRange(0, 4), 4, 12).Draw(t, "actions") {
			m := trees[random.IntN(len(trees))]
			from := random.IntN(len(m.items) + 1)
			to := from + random.IntN(len(m.items)-from+1)
			m.checkWalk(t, from, to, action%2 == 0)
			switch action {
			case 0:
				for n := random.IntN(universe); n < universe; n++ {
					m.put(t, numbered(n))
				}
			case 1:
				for range 1000 {
					it := numbered(random.IntN(universe))
					if m.tree.order == ByHash {
						it.Score = random.Float64()
					}
					m.put(t, it)
				}
			case 2:
				for range 1000 {
					m.delete(t, numbered(random.IntN(universe)))
				}
			case 3:
				m.tree.DeleteRange(from, to)
				m.items = slices.Delete(m.items, from, to)
			case 4:
				trees = append(trees, &modeled{m.tree.Copy(), slices.Clone(m.items)})
			}
			checkShape(t, m.tree.root, true)
		}
		for _, m := range trees {
			m.checkWalk(t, 0, len(m.items), false)
		}
	})
}
