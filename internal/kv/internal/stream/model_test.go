package stream

import (
	"bytes"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

func chunks(f keyspace.Frozen) (all [][]byte) {
	defer f.Close()
	for more := true; more; {
		var chunk []byte
		chunk, more = f.Next(nil)
		all = append(all, chunk)
	}
	return all
}

func load(all [][]byte) (*stream, error) {
	s := newStream()
	for i, chunk := range all {
		if err := s.Load(chunk, i == len(all)-1); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// model is the text of each entry, and the holder of each pending one, by Millis.
type model struct{ entries, holders map[uint64]string }

func (m model) clone() model { return model{maps.Clone(m.entries), maps.Clone(m.holders)} }

func (m model) check(t *rapid.T, s *stream) {
	view, got := View{s}, model{map[uint64]string{}, map[uint64]string{}}
	var up, down []uint64
	for id, fields := range view.Entries() {
		got.entries[id.Millis], up = string(bytes.Join(fields, []byte(" "))), append(up, id.Millis)
	}
	s.descend(maxID(), func(e entry) bool { down = append(down, e.id.Millis); return true })
	slices.Reverse(down)
	for g := range view.Groups() {
		for who, deliveries := range view.Consumers(g.Name) {
			for d := range deliveries {
				got.holders[d.ID.Millis] = who.Name
			}
		}
	}
	if !maps.Equal(got.entries, m.entries) || !slices.IsSorted(up) || !slices.Equal(up, down) || view.Len() != int64(len(up)) {
		t.Fatalf("entries %v, backwards %v, length %d; want %d", up, down, view.Len(), len(m.entries))
	}
	if n := s.group([]byte("g")).pending.Len(); !maps.Equal(got.holders, m.holders) || n != len(m.holders) {
		t.Fatalf("%d pending, held as %v; want %v", n, got.holders, m.holders)
	}
}

func TestStreamMatchesModelWhileFrozenAndCopied(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, m := newStream(), model{map[uint64]string{}, map[uint64]string{}}
		s.addGroup(Group{Name: "g"})
		own := func() *group { return s.ownGroup(s.group([]byte("g"))) }
		span := func(t *rapid.T) (from, to uint64) {
			from = rapid.Uint64Range(0, s.LastID.Millis).Draw(t, "from")
			return from, from + rapid.Uint64Range(1, 150).Draw(t, "span")
		}
		names := rapid.SampledFrom([]string{"a", "b", ""})
		frozen, copied, then := s.Freeze(), s.clone(), m.clone()
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				shape := rapid.SampledFrom([]string{"f %d", "f %d g h", "%d " + strings.Repeat("v", 300)}).Draw(t, "shape")
				for range rapid.IntRange(1, 150).Draw(t, "n") {
					id := s.LastID.Millis + 1
					m.entries[id] = fmt.Sprintf(shape, id)
					s.add(ID{Millis: id}, bytes.Fields([]byte(m.entries[id])))
				}
			},
			"remove": func(t *rapid.T) {
				for id, to := span(t); id < to; id++ {
					if _, found := s.find(ID{Millis: id}); found != (m.entries[id] != "") {
						t.Fatalf("entry %d found: %v", id, found)
					} else if found {
						s.remove(ID{Millis: id})
						delete(m.entries, id)
					}
				}
			},
			"assign": func(t *rapid.T) {
				name := names.Draw(t, "name")
				who, ok := own().consumer([]byte(name))
				if !ok {
					who.number = own().addConsumer(Consumer{Name: name})
				}
				for id, to := span(t); id < to; id++ {
					own().assign(who.number, Delivery{ID: ID{Millis: id}})
					m.holders[id] = name
				}
			},
			"release": func(t *rapid.T) {
				for id, to := span(t); id < to; id++ {
					own().release(ID{Millis: id})
					delete(m.holders, id)
				}
			},
			"remove consumer": func(t *rapid.T) {
				if who, ok := own().consumer([]byte(names.Draw(t, "name"))); ok {
					own().removeConsumer(who)
					maps.DeleteFunc(m.holders, func(_ uint64, name string) bool { return name == who.Name })
				}
			},
			"thaw": func(t *rapid.T) {
				loaded, err := load(chunks(frozen))
				if err != nil {
					t.Fatal(err)
				}
				then.check(t, loaded)
				then.check(t, copied)
				if loaded.Size() != copied.Size() {
					t.Fatalf("size %d when loaded, and %d before", loaded.Size(), copied.Size())
				}
				copied.add(maxID(), [][]byte{{'x'}, {'y'}})
				frozen, copied, then = s.Freeze(), s.clone(), m.clone()
			},
		})
		m.check(t, s)
	})
}

func build(tb testing.TB, entries uint64) *stream {
	b := NewBuilder()
	must := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	for i := range entries {
		must(b.Entry(ID{i + 1, 0}, [][]byte{{'f', byte(i % 2)}, {'v'}}))
	}
	must(b.Group(Group{Name: "g"}))
	must(b.Consumer(Consumer{Name: "a"}))
	for i := range entries {
		must(b.Delivery(Delivery{ID{i + 1, 0}, 5, 1}))
	}
	s, err := b.Finish(Counters{LastID: ID{entries, 0}, Added: int64(entries)})
	must(err)
	return s.(*stream)
}

func TestLongPendingListIsSharedAndChunked(t *testing.T) {
	s := build(t, 100_000)
	want := chunks(s.Freeze())

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	frozen := s.Freeze()
	s.remove(ID{50_000, 0})
	s.ownGroup(s.group([]byte("g"))).release(ID{50_000, 0})
	runtime.ReadMemStats(&after)
	if copied := after.TotalAlloc - before.TotalAlloc; copied > 2*keyspace.ChunkSize {
		t.Errorf("a capture and two writes allocated %d bytes", copied)
	}

	loaded, err := load(chunks(frozen))
	if err != nil || !slices.EqualFunc(chunks(loaded.Freeze()), want, bytes.Equal) {
		t.Fatalf("the capture does not load as it was: %v", err)
	}
	for _, chunk := range want {
		if len(chunk) > keyspace.ChunkSize+nodeBytes {
			t.Errorf("a chunk has %d bytes", len(chunk))
		}
	}
	if _, err := load(want[:len(want)-1]); err == nil {
		t.Error("a stream loaded without its last chunk")
	}
}

func FuzzLoad(f *testing.F) {
	for _, entries := range []uint64{0, 3, 102} {
		f.Add(chunks(build(f, entries).Freeze())[0])
	}
	f.Fuzz(func(t *testing.T, chunk []byte) {
		s, err := load([][]byte{chunk})
		if err != nil {
			return
		}
		if id, ok := s.LastID.next(); ok {
			s.add(id, [][]byte{{'f'}, {'v'}})
		}
		if _, err := load(chunks(s.Freeze())); err != nil {
			t.Fatalf("what was loaded does not load again: %v", err)
		}
		for id := range (View{s.clone()}).Entries() {
			if _, ok := s.find(id); !ok {
				t.Fatalf("entry %v is listed but not found", id)
			}
			s.remove(id)
		}
		if s.length != 0 {
			t.Fatalf("length %d after removing every entry", s.length)
		}
	})
}
