package hashtable

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/kv/internal/cursor"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/version"
)

type fataler interface{ Fatalf(string, ...any) }

func chunksOf(f keyspace.Frozen) (chunks [][]byte) {
	defer f.Close()
	for more := true; more; {
		var chunk []byte
		chunk, more = f.Next(nil)
		chunks = append(chunks, chunk)
	}
	return chunks
}

func load(t fataler, chunks [][]byte) *Table {
	table := New()
	for i, chunk := range chunks {
		if err := table.Load(chunk, i == len(chunks)-1); err != nil {
			t.Fatalf("loading chunk %d: %v", i, err)
		}
	}
	return table
}

// check compares every way of reading a table with a model.
func check(t fataler, table *Table, model map[string]string) {
	keys := slices.SortedFunc(maps.Keys(model), func(a, b string) int {
		return cmp.Or(cmp.Compare(hashOf([]byte(a)), hashOf([]byte(b))), cmp.Compare(a, b))
	})
	var all, scanned []string
	for key := range table.All() {
		all = append(all, string(key))
	}
	for next, first := uint64(0), true; first || next != 0; first = false {
		next = table.Scan(cursor.NewPage(next, 7, version.Format), func(key, _ []byte) { scanned = append(scanned, string(key)) })
	}
	if table.Len() != len(keys) || !slices.Equal(all, keys) || !slices.Equal(scanned, keys) {
		t.Fatalf("Len gives %d keys, All %d and Scan %d; want %d in order", table.Len(), len(all), len(scanned), len(keys))
	}
	var size int64
	for rank, want := range keys {
		key, value := table.At(rank)
		got, _ := table.Get(key)
		if string(key) != want || string(value) != model[want] || !bytes.Equal(got, value) {
			t.Fatalf("rank %d is %q: %q, and Get gives %q; want %q: %q", rank, key, value, got, want, model[want])
		}
		size += int64(len(key) + len(value))
	}
	if table.bytes != size {
		t.Fatalf("%d bytes counted, want %d", table.bytes, size)
	}
}

func TestAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, model := New(), map[string]string{}
		var later []func()
		eachKey := func(t *rapid.T, do func(key string)) {
			first := rapid.IntRange(0, 600).Draw(t, "first")
			for i := range rapid.IntRange(1, 400).Draw(t, "count") {
				do(strconv.Itoa(first + i))
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				value := strings.Repeat(rapid.StringN(1, 1, 1).Draw(t, "letter"), rapid.SampledFrom([]int{0, 3, 128, 507, 700}).Draw(t, "size"))
				eachKey(t, func(key string) {
					if _, had := model[key]; table.Put([]byte(key), []byte(value)) == had {
						t.Fatalf("Put is wrong about %q", key)
					}
					model[key] = value
				})
			},
			"delete": func(t *rapid.T) {
				eachKey(t, func(key string) {
					if _, had := model[key]; table.Delete([]byte(key)) != had {
						t.Fatalf("Delete is wrong about %q", key)
					}
					delete(model, key)
				})
			},
			"copy": func(t *rapid.T) {
				twin, then := table.Copy().(*Table), maps.Clone(model)
				if rapid.Bool().Draw(t, "swap") {
					twin, table = table, twin
				}
				later = append(later, func() { check(t, twin, then) })
			},
			"freeze": func(t *rapid.T) {
				if f, then := table.Freeze(), maps.Clone(model); len(then) > 0 {
					later = append(later, func() { check(t, load(t, chunksOf(f)), then) })
				}
			},
		})
		check(t, table, model)
		for _, verify := range later {
			verify()
		}
	})
}

func TestGrowsToThreeLevelsAndShrinksToOne(t *testing.T) {
	table, model := New(), map[string]string{}
	for i := range 150_000 {
		key := strconv.Itoa(i)
		table.Put([]byte(key), []byte("v"))
		model[key] = "v"
	}
	if table.root.children[0].node.isLeaf() {
		t.Fatal("the tree has only two levels")
	}
	chunks, f := chunksOf(table.Freeze()), table.Freeze()
	if !slices.EqualFunc(chunksOf(load(t, chunks).Freeze()), chunks, bytes.Equal) {
		t.Fatal("a loaded table gives other chunks")
	}
	for i := 0; table.Len() > 10; i++ {
		key, _ := table.At(i * 7919 % table.Len())
		delete(model, string(key))
		if table.Delete(key); table.Len() == 20_000 {
			check(t, table, model)
		}
	}
	check(t, table, model)
	if !table.root.isLeaf() {
		t.Error("ten entries take more than one leaf")
	}
	if !slices.EqualFunc(chunksOf(f), chunks, bytes.Equal) {
		t.Error("deleting changed a frozen table")
	}
}

func TestKeysWithOneHashStayTogether(t *testing.T) {
	const shared, colliding = 1 << 31, 3 * maxWidth
	table, value := New(), make([]byte, 400)
	for i := range colliding {
		table.Put([]byte("other"+strconv.Itoa(i)), nil)
	}
	for i := range colliding {
		table.put(table.root, shared, []byte(strconv.Itoa(i)), value)
	}
	visited := 0
	if table.Scan(cursor.NewPage(shared, 1, version.Format), func(_, _ []byte) { visited++ }); visited != colliding {
		t.Errorf("one page has %d of the %d keys", visited, colliding)
	}
	if got := len(bytes.Join(chunksOf(table.Freeze()), nil)); got != int(table.bytes)+5*colliding {
		t.Errorf("the chunks have %d bytes, want %d", got, int(table.bytes)+5*colliding)
	}
	for i := range colliding {
		table.delete(table.root, shared, []byte(strconv.Itoa(i)))
	}
	if table.Len() != colliding {
		t.Errorf("%d keys are left, want %d", table.Len(), colliding)
	}
}

func TestScanSeesLastingKeysOnceWhileOthersComeAndGo(t *testing.T) {
	table, seen := New(), map[string]int{}
	for i := range 1000 {
		table.Put([]byte(strconv.Itoa(i)), []byte("lasting"))
	}
	for next, page := uint64(0), 0; page == 0 || next != 0; page++ {
		next = table.Scan(cursor.NewPage(next, 50, version.Format), func(key, _ []byte) { seen[string(key)]++ })
		for i := range 2000 {
			if key := []byte("x" + strconv.Itoa(i)); !table.Delete(key) {
				table.Put(key, nil)
			}
		}
	}
	for i := range 1000 {
		if n := seen[strconv.Itoa(i)]; n != 1 {
			t.Fatalf("key %d was seen %d times", i, n)
		}
	}
}

func FuzzLoad(f *testing.F) {
	table := New()
	table.Put([]byte("a"), []byte("1"))
	table.Put([]byte("b"), nil)
	f.Add(chunksOf(table.Freeze())[0], false)
	for _, seed := range []string{"", "\x01a", "\x01a\x00\x01a\x00", "\x81\x00a\x00", "\x01a\x01b", "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"} {
		f.Add([]byte(seed), true)
	}
	f.Fuzz(func(t *testing.T, chunk []byte, keysOnly bool) {
		table := New()
		if table.keysOnly = keysOnly; table.Load(chunk, true) != nil {
			return
		}
		if again := chunksOf(table.Freeze()); table.Len() == 0 || len(again) != 1 || !bytes.Equal(again[0], chunk) {
			t.Fatalf("%q loads, but comes back as %q", chunk, again)
		}
		for key, value := range table.All() {
			if keysOnly && len(value) > 0 {
				t.Fatalf("%q has a value", key)
			}
		}
	})
}

func BenchmarkFiveMillion(b *testing.B) {
	const n = 5_000_000
	table, room := New(), make([]byte, 0, 32)
	key := func(i int) []byte { return strconv.AppendInt(append(room, "field:"...), int64(i%n), 10) }
	for i := range n {
		table.Put(key(i), []byte("value"))
	}
	run := func(name string, op func(i int)) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				op(i)
			}
		})
	}
	run("Get", func(i int) { table.Get(key(i)) })
	run("At", func(i int) { table.At(i * 7919 % n) })
	run("DeleteAndPut", func(i int) { table.Delete(key(i)); table.Put(key(i), []byte("value")) })
	run("FreezeAndPut", func(i int) { table.Freeze().Close(); table.Put(key(i), []byte("other")) })
}
