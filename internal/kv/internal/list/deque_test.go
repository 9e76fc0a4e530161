package list

import (
	"bytes"
	"slices"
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

func dequeOf(elements [][]byte) *deque {
	d := new(deque)
	for _, element := range elements {
		d.push(right, element)
	}
	return d
}

func checkDeque(t *rapid.T, d *deque, want [][]byte) {
	size := 0
	for i := range d.nodes.len {
		n := d.nodes.at(left, i)
		if count, err := checkRun(n.run()); err != nil || count != n.count || count > 1 && n.size() > nodeSize {
			t.Fatalf("node %d has %d entries of %d in %d bytes: %v", i, count, n.count, n.size(), err)
		}
		size += n.size()
	}
	v := keyspace.Value{Collection: d}
	if size != d.bytes || !slices.EqualFunc(slices.Collect(All(v)), want, bytes.Equal) {
		t.Fatalf("%d elements in %d bytes (counted as %d) are not the model's %d", d.count, size, d.bytes, len(want))
	}
	backwards := walk(v, right)
	for i, element := range slices.Backward(want) {
		if !bytes.Equal(backwards.next(), element) {
			t.Fatalf("element %d differs when read from the right", i)
		}
	}
}

func TestDequeFollowsAModel(t *testing.T) {
	var values [][]byte
	for i, size := range []int{0, 1, 1, 127, 128, 900, 901, 3000, nodeSize - 4, 20000} {
		values = append(values, bytes.Repeat([]byte{byte(0x7d + i)}, size))
	}
	value, side := rapid.SampledFrom(values), rapid.SampledFrom([]end{left, right})
	rapid.Check(t, func(t *rapid.T) {
		d, model := new(deque), [][]byte{}
		var finish []func()
		index := func(t *rapid.T, n int) int {
			if n == 0 {
				t.Skip("the list is empty")
			}
			return rapid.IntRange(0, n-1).Draw(t, "index")
		}
		t.Repeat(map[string]func(*rapid.T){
			"": func(t *rapid.T) { checkDeque(t, d, model) },
			"push": func(t *rapid.T) {
				at := side.Draw(t, "end")
				for _, element := range rapid.SliceOfN(value, 1, 60).Draw(t, "elements") {
					d.push(at, element)
					model = slices.Insert(model, int(at)*len(model), element)
				}
			},
			"insert": func(t *rapid.T) {
				i, element := index(t, len(model)+1), value.Draw(t, "element")
				d.insert(i, element)
				model = slices.Insert(model, i, element)
			},
			"remove": func(t *rapid.T) {
				i := index(t, len(model))
				if at := seek(keyspace.Value{Collection: d}, i); !bytes.Equal(at.next(), model[i]) {
					t.Fatalf("element %d differs", i)
				}
				d.remove(i)
				model = slices.Delete(model, i, i+1)
			},
			"drop": func(t *rapid.T) {
				from, n := side.Draw(t, "end"), index(t, len(model)+1)
				d.drop(from, n)
				first := int(from) * (len(model) - n)
				model = slices.Delete(model, first, first+n)
			},
			"removeEqual": func(t *rapid.T) {
				from, target, limit := side.Draw(t, "end"), value.Draw(t, "target"), 1+index(t, len(model))
				if from == right {
					slices.Reverse(model)
					defer func() { slices.Reverse(model) }()
				}
				want := 0
				for i := 0; i < len(model) && want < limit; i++ {
					if bytes.Equal(model[i], target) {
						model, i, want = slices.Delete(model, i, i+1), i-1, want+1
					}
				}
				if got := d.removeEqual(from, target, limit); got != want {
					t.Fatalf("removed %d, want %d", got, want)
				}
			},
			"copy": func(t *rapid.T) {
				other, want := d.Copy().(*deque), slices.Clone(model)
				if rapid.Bool().Draw(t, "swap") {
					d, other = other, d
				}
				finish = append(finish, func() { checkDeque(t, other, want) })
			},
			"freeze": func(t *rapid.T) {
				f, want := d.Freeze(), slices.Clone(model)
				finish = append(finish, func() {
					if !slices.EqualFunc(chunks(f), chunks(dequeOf(want).Freeze()), bytes.Equal) {
						t.Fatal("the chunks are not those of the content at the freeze")
					}
				})
			},
		})
		for _, check := range finish {
			check()
		}
	})
}

func FuzzLoad(f *testing.F) {
	f.Add([]byte("\x01a\x01\x00\x00"))
	f.Add([]byte("\x01a\x01\x01\x00"))
	f.Add([]byte("\x80\x00\x00\x80"))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if checkPacked(data) == nil {
			v := keyspace.Value{Bytes: data}
			if last := slices.Collect(All(v))[Len(v)-1]; distance(v, right, last) != 0 {
				t.Fatal("a packed list reads differently from its two ends")
			}
		}
		if d := new(deque); d.Load(data, true) == nil && !bytes.Equal(bytes.Join(chunks(d.Freeze()), nil), data) {
			t.Fatal("a chunk was loaded that Freeze does not make")
		}
	})
}

func BenchmarkFreezeFiveMillion(b *testing.B) {
	d, element := new(deque), make([]byte, 64)
	for range 5_000_000 {
		d.push(right, element)
	}
	for b.Loop() {
		d.Freeze().Close()
		d.push(left, element)
	}
}
