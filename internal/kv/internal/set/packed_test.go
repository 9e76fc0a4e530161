package set

import "testing"

func FuzzCheckPacked(f *testing.F) {
	for _, seed := range []string{"", "\x00", "\x02", "\x03abc", "\x02\x01\x00\x02\x00", "\x02\x02\x00\x01\x00",
		"\x00\x02\x01a\x00", "\x00\x02\x01a\x01a", "\x00\x03\x01a", "\x00\x01\x02a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if checkPacked(b) != nil {
			return
		}
		s, seen := Set{packed: b}, map[string]bool{}
		for member := range s.All() {
			seen[string(member)] = s.Has(member)
		}
		if s.Len() == 0 || s.Len() != len(seen) {
			t.Fatalf("%q passes with %d members, of which %d differ", b, s.Len(), len(seen))
		}
		for member, found := range seen {
			if !found {
				t.Fatalf("%q passes, but %q cannot be found in it", b, member)
			}
		}
	})
}
