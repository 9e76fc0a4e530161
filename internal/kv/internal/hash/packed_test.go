package hash

import (
	"bytes"
	"testing"
)

func FuzzCheckPacked(f *testing.F) {
	for _, seed := range []string{"", "\x01a", "\x01a\x01b", "\x00\x00\x01a\x00", "\x01a\x00\x01a\x00", "\x01a\x02b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if checkPacked(b) != nil {
			return
		}
		h, rebuilt := Hash{packed: b}, Hash{}
		for field, value := range h.All() {
			rebuilt.Put(field, value)
		}
		if h.Len() == 0 || rebuilt.table != nil || !bytes.Equal(rebuilt.packed, b) {
			t.Fatalf("%q passes, but its pairs make %q", b, rebuilt.packed)
		}
	})
}
