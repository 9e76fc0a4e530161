package keyspace

import (
	"slices"
	"strconv"
	"testing"

	"github.com/copsedb/copse/internal/kv/internal/cursor"
	"github.com/copsedb/copse/internal/version"
)

func TestSizeClasses(t *testing.T) {
	sizes := map[int]int{}
	for n := 1; n <= maxRecord; n++ {
		class, size := sizeClass(n)
		if known, ok := sizes[class]; class >= classes || size < n || size > n+max(7, n/8) || ok && known != size {
			t.Fatalf("%d bytes get class %d of size %d", n, class, size)
		}
		sizes[class] = size
	}
}

// collidingKeys returns pairs of keys with the same hash.
func collidingKeys(pairs int) (keys []string) {
	seen := map[uint32]int{}
	for i := 0; len(keys) < 2*pairs; i++ {
		hash := hashKey([]byte(strconv.Itoa(i)))
		if other, ok := seen[hash]; ok {
			keys = append(keys, strconv.Itoa(other), strconv.Itoa(i))
		}
		seen[hash] = i
	}
	return keys
}

func TestKeysWithOneHashAreOrderedAndNeverParted(t *testing.T) {
	keys := collidingKeys(3)
	var orders [2][]string
	for round := range orders {
		var tx Tx
		var order []string
		ks := New([]Codec{{Type: String}})
		tx.Begin(ks, Applying, 0, 1, 0)
		for _, key := range keys {
			tx.Set([]byte(key), String, []byte(key), 5)
		}
		for next := uint64(0); len(order) == 0 || next != 0; {
			before := len(order)
			next = tx.Scan(cursor.NewPage(next, 1, version.Format), func(key []byte, _ Type) { order = append(order, string(key)) })
			if len(order) != before+2 {
				t.Fatalf("a page has %d keys of a pair", len(order)-before)
			}
		}

		records, snapshot := 0, ks.Snapshot()
		for index := uint64(2); snapshot.Next(1, func([]byte) { records++ }); index++ {
			tx.Begin(ks, Applying, 0, index, 0)
			key := []byte(keys[index%uint64(len(keys))])
			tx.Set(key, String, tx.Get(key).Bytes, KeepDeadline)
		}
		snapshot.Close()
		if records != 1+len(keys) {
			t.Fatalf("%d records for %d keys", records, len(keys))
		}

		tx.Listener = func(e Event) { order = append(order, string(e.Key)) }
		tx.Begin(ks, Applying, 0, 100, 6)
		if n := tx.Reclaim(100); n != len(keys) {
			t.Fatalf("reclaimed %d keys", n)
		}
		orders[round] = order
		slices.Reverse(keys)
	}
	if !slices.Equal(orders[0], orders[1]) {
		t.Errorf("scan and expiry follow the order of insertion: %q and %q", orders[0], orders[1])
	}
}

func TestAPartStaysSortedAsItGrowsAndShrinks(t *testing.T) {
	var keys [][]byte
	for i := 0; len(keys) < 300; i++ {
		if key := []byte(strconv.Itoa(i)); partOf(hashKey(key)) == parts-1 {
			keys = append(keys, key)
		}
	}
	tb := new(table)
	check := func(present [][]byte) {
		var hashes []uint32
		for hash := range tb.from(0) {
			hashes = append(hashes, hash)
		}
		if len(hashes) != len(present) || !slices.IsSorted(hashes) {
			t.Fatalf("%d keys give the hashes %x", len(present), hashes)
		}
		for _, key := range present {
			if r := tb.find(key).record; r == nil || string(r.value()) != string(key) {
				t.Fatalf("%s is lost among %d keys", key, len(present))
			}
		}
	}
	for i, key := range keys {
		tb.put(tb.find(key), key, String, key, nil)
		check(keys[:i+1])
	}
	for i, key := range keys {
		tb.remove(tb.find(key))
		check(keys[i+1:])
	}
	if left := tb.bytes(); left > 500 {
		t.Errorf("an empty table counts %d bytes", left)
	}
}
