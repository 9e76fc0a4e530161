package replica

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/wal"
)

// outline returns the history of a log whose entry i has epochs[i], compacted up
// to base. Index 0 is the start of every log.
func outline(epochs []uint64, base int) *history {
	h := new(history)
	for _, epoch := range epochs[1:] {
		h.extend(epoch)
	}
	h.compact(wal.Position{Epoch: epochs[base], Index: uint64(base)})
	return h
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		name         string
		a, b         []uint64
		baseA, baseB int
		index        uint64
		ok           bool
	}{
		{"both empty", []uint64{0}, []uint64{0}, 0, 0, 0, true},
		{"a prefix", []uint64{0, 1, 1}, []uint64{0, 1, 1, 2}, 0, 0, 2, true},
		{"an uncommitted tail", []uint64{0, 1, 1, 1}, []uint64{0, 1, 2, 2}, 0, 0, 1, true},
		{"nothing in common", []uint64{0, 1, 1}, []uint64{0, 2, 2}, 0, 0, 0, true},
		{"parting at the base", []uint64{0, 1, 1, 1}, []uint64{0, 1, 1, 2}, 0, 2, 2, true},
		{"parting before the base", []uint64{0, 1, 1, 1}, []uint64{0, 1, 2, 2}, 0, 2, 0, false},
		{"too far behind", []uint64{0, 1}, []uint64{0, 1, 1, 1}, 0, 2, 0, false},
	} {
		if index, ok := outline(c.a, c.baseA).match(outline(c.b, c.baseB)); index != c.index || ok != c.ok {
			t.Errorf("%s: got %d, %v; want %d, %v", c.name, index, ok, c.index, c.ok)
		}
	}
}

func TestMatchAgreesWithComparingEntries(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Each epoch starts from a prefix of some earlier log.
		logs := [][]uint64{{0}}
		prefix := func() []uint64 {
			log := rapid.SampledFrom(logs).Draw(t, "log")
			return slices.Clone(log[:len(log)-rapid.IntRange(0, len(log)-1).Draw(t, "dropped")])
		}
		for epoch := range uint64(6) {
			logs = append(logs, append(prefix(), slices.Repeat([]uint64{epoch + 1}, rapid.IntRange(0, 4).Draw(t, "entries"))...))
		}
		a, b := prefix(), prefix()
		baseA, baseB := rapid.IntRange(0, len(a)-1).Draw(t, "base"), rapid.IntRange(0, len(b)-1).Draw(t, "base")
		want := 0
		for want+1 < min(len(a), len(b)) && a[want+1] == b[want+1] {
			want++
		}
		index, ok := outline(a, baseA).match(outline(b, baseB))
		if ok != (want >= max(baseA, baseB)) || ok && index != uint64(want) {
			t.Fatalf("%v from %d and %v from %d match at %d, not at %d (ok %v)", a, baseA, b, baseB, want, index, ok)
		}
	})
}
