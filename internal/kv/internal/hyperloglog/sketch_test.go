package hyperloglog

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestBothFormsHoldWhatWasRaised(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, want := appendEmpty(nil), new(ranks)
		// Few registers and few ranks make runs split and join.
		base := rapid.IntRange(0, registers-100).Draw(t, "base")
		rankOf := rapid.OneOf(rapid.Uint8Range(1, 2), rapid.Uint8Range(1, maxSparseRank+1))
		for range rapid.IntRange(1, 200).Draw(t, "steps") {
			index, rank := base+rapid.IntRange(0, 99).Draw(t, "index"), rankOf.Draw(t, "rank")
			var result outcome
			if s, result = s.raise(index, rank); result == corrupt || (result == raised) != (rank > want[index]) {
				t.Fatalf("raising a register from %d to %d had outcome %d", want[index], rank, result)
			}
			want[index] = max(want[index], rank)
		}
		converted, _ := s.toDense()
		for _, form := range []sketch{s, converted} {
			got := new(ranks)
			if h, ok := form.histogram(); !ok || !form.mergeInto(got) || *got != *want || h != want.histogram() {
				t.Fatalf("the registers differ from the model; dense: %v", form.isDense())
			}
		}
	})
}

func FuzzSparse(f *testing.F) {
	f.Add([]byte("\x7f\xff"), uint16(5), uint8(3))
	f.Add([]byte("\x7f"), uint16(5), uint8(3))
	f.Add([]byte("\x7f\xfe\x83"), uint16(registers-1), uint8(40))
	f.Add([]byte("\x7f\xff\x7f\xff\x80"), uint16(0), uint8(1))
	f.Fuzz(func(t *testing.T, body []byte, index uint16, rank uint8) {
		index, rank = index%registers, rank%(rankBits+1)+1
		s, want, got := append(appendEmpty(nil)[:headerSize], body...), new(ranks), new(ranks)
		sound := s.mergeInto(want)
		after, result := slices.Clone(s).raise(int(index), rank)
		if result == corrupt {
			if sound {
				t.Fatal("a sound sketch was called corrupt")
			}
			return
		}
		want[index] = max(want[index], rank)
		if after.mergeInto(got) != sound || sound && *got != *want {
			t.Fatal("raising one register disturbed the others")
		}
	})
}
