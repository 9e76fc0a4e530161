package kv_test

import (
	"encoding/binary"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

// workload is one command on 16-byte keys, whose number is patched into the op.
type workload struct {
	*runner
	op []byte
	at int
}

func newWorkload(r *runner, name string, rest ...string) workload {
	op := kvtest.Op(0, false, append([]string{name, "key:000000000000"}, rest...)...)
	return workload{r, op, strings.Index(string(op), "key:") + 4}
}

func (w workload) write(key int) {
	binary.BigEndian.PutUint64(w.op[w.at:], uint64(key))
	w.applyOp(w.op)
}

func (w workload) lookUp(key int) {
	binary.BigEndian.PutUint64(w.op[w.at:], uint64(key))
	w.call.Reply = w.call.Reply[:0]
	w.store.Read(&w.call, w.op)
}

// filled returns a store of 128-byte values, and the SET that made them.
func filled(keys int, options ...string) workload {
	w := newWorkload(&runner{store: kv.New()}, "SET", append([]string{strings.Repeat("v", 128)}, options...)...)
	for i := range keys {
		w.write(i)
	}
	return w
}

func TestCommonCommandsDoNotAllocate(t *testing.T) {
	set := filled(100)
	get, del := newWorkload(set.runner, "GET"), newWorkload(set.runner, "DEL")
	timed, incr := newWorkload(set.runner, "SET", "v", "EX", "10"), newWorkload(set.runner, "INCR")
	large := newWorkload(set.runner, "SET", strings.Repeat("v", 10000))
	for name, run := range map[string]func(){
		"GET":         func() { get.lookUp(1); get.store.Readable(&get.call, get.op) },
		"SET":         func() { set.write(1) },
		"SET, large":  func() { large.write(2) },
		"SET EX":      func() { timed.call.UnixMilli++; timed.write(3) },
		"DEL and SET": func() { del.write(4); set.write(4) },
		"INCR":        func() { incr.write(1000) },
	} {
		if n := testing.AllocsPerRun(100, run); n != 0 {
			t.Errorf("%s allocates %v times", name, n)
		}
	}
}

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func TestMemoryIsCompactAndGivenBack(t *testing.T) {
	const keys = 100000
	before := liveHeap()
	w := filled(keys)
	if perKey := (liveHeap() - before) / keys; perKey > 200 {
		t.Errorf("a key takes %d bytes", perKey)
	}
	del := newWorkload(w.runner, "DEL")
	for i := range keys {
		del.write(i)
	}
	if left := liveHeap() - before; left > 2<<20 {
		t.Errorf("%d bytes are left after all keys are deleted", left)
	}
	runtime.KeepAlive(w)
}

func TestAppendIsAmortised(t *testing.T) {
	w := newWorkload(&runner{store: kv.New()}, "APPEND", strings.Repeat("v", 100))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range 20000 {
		w.write(1)
	}
	runtime.ReadMemStats(&after)
	if total := after.TotalAlloc - before.TotalAlloc; total > 8*2_000_000 {
		t.Errorf("building 2 MB allocated %d bytes", total)
	}
}

const benchKeys = 1 << 20

// scatter visits the keys in an order that defeats the processor's caches.
func scatter(i int) int { return i * 2654435761 % benchKeys }

func BenchmarkGet(b *testing.B) {
	w := newWorkload(filled(benchKeys).runner, "GET")
	for i := 0; b.Loop(); i++ {
		w.lookUp(scatter(i))
	}
}

func BenchmarkSet(b *testing.B) {
	w := filled(benchKeys)
	for i := 0; b.Loop(); i++ {
		w.write(scatter(i))
	}
	b.ReportMetric(float64(liveHeap())/(1<<20), "heap-MiB")
	runtime.KeepAlive(w)
}

func BenchmarkReclaim(b *testing.B) {
	for range b.N {
		b.StopTimer()
		w := filled(benchKeys, "PX", "1")
		w.call.UnixMilli = 2
		b.StartTimer()
		for op := w.store.Tick(&w.call, nil); len(op) > 0; op = w.store.Tick(&w.call, nil) {
			w.applyOp(op)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*benchKeys), "ns/key")
}

// The memory limit is only as good as these estimates.
func TestCountedMemoryIsCloseToTheHeap(t *testing.T) {
	const half, perKey = 9000, 600
	for _, form := range []string{"set K# V", "append K V", "hset K # V", "sadd K #V", "zadd K # #V", "zadd K # #VV", "rpush K V", "xadd K * f V"} {
		r := &runner{store: kv.New()}
		fill := func(from int) (heap, counted float64) {
			for i := from; i < from+half; i++ {
				line := strings.ReplaceAll(strings.ReplaceAll(form, "K", strconv.Itoa(i/perKey)), "#", strconv.Itoa(i))
				r.apply(strings.Fields(strings.ReplaceAll(line, "V", strings.Repeat("v", 100)))...)
			}
			return float64(liveHeap()), float64(r.store.Stats().Bytes)
		}
		heapBefore, countedBefore := fill(0) // which has the fixed costs
		heap, counted := fill(half)
		if ratio := (heap - heapBefore) / (counted - countedBefore); ratio < 0.75 || ratio > 1.3 {
			t.Errorf("%s takes %.2f times what is counted", form, ratio)
		}
		runtime.KeepAlive(r)
	}
}
