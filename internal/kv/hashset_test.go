package kv_test

import (
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/statemachine"
)

func TestHashAndSetEvents(t *testing.T) {
	r := &runner{store: kv.New()}
	r.call.Effects = discard{}
	var events []string
	r.store.Listen(func(_ statemachine.Effects, e kv.Event) {
		events = append(events, string(e.Class)+":"+e.Name+":"+string(e.Key))
	})
	for _, step := range [][2]string{
		{"hsetnx h a 1", "n:new:h h:hset:h"},
		{"hsetnx h a 1", ""},
		{"hmset h a 1 b 2", "h:hset:h"},
		{"hincrby h a 1", "h:hincrby:h"},
		{"hincrbyfloat h a 1", "h:hincrbyfloat:h"},
		{"hdel h a b", "h:hdel:h g:del:h"},
		{"sadd s 1 2", "n:new:s s:sadd:s"},
		{"sadd s 1", ""},
		{"smove s t 1", "s:srem:s n:new:t s:sadd:t"},
		{"sunionstore u s t", "n:new:u s:sunionstore:u"},
		{"smove s u 2", "s:srem:s g:del:s"},
		{"sinterstore t t u", "s:sinterstore:t"},
		{"sdiffstore t t u", "g:del:t"},
		{"spop u", "s:spop:u"},
		{"spop u 5", "s:spop:u g:del:u"},
	} {
		events = nil
		if r.apply(strings.Fields(step[0])...); !slices.Equal(events, strings.Fields(step[1])) {
			t.Errorf("%s announces %q, want %q", step[0], events, step[1])
		}
	}
}

// hashAndSetWorkloads returns the hot commands, on values that have n other elements.
func hashAndSetWorkloads(n int) map[string]func() {
	const hash, set = 1, 2
	r := &runner{store: kv.New()}
	for i := range n {
		newWorkload(r, "HSET", "element:"+strconv.Itoa(i), "xxx").write(hash)
		newWorkload(r, "SADD", "element:"+strconv.Itoa(i)).write(set)
	}
	hset, hget, hincr := newWorkload(r, "HSET", "f", "xxx"), newWorkload(r, "HGET", "f"), newWorkload(r, "HINCRBY", "n", "1")
	sadd, srem, has := newWorkload(r, "SADD", "m"), newWorkload(r, "SREM", "m"), newWorkload(r, "SISMEMBER", "m")
	return map[string]func(){
		"HSET":      func() { hset.write(hash) },
		"HGET":      func() { hget.lookUp(hash) },
		"HINCRBY":   func() { hincr.write(hash) },
		"SADD+SREM": func() { sadd.write(set); srem.write(set) },
		"SISMEMBER": func() { has.lookUp(set) },
	}
}

func TestHashAndSetCommandsDoNotAllocate(t *testing.T) {
	for _, n := range []int{0, 5, 500, 5000} {
		for name, run := range hashAndSetWorkloads(n) {
			if allocs := testing.AllocsPerRun(100, run); allocs != 0 {
				t.Errorf("%s beside %d elements allocates %v times", name, n, allocs)
			}
		}
	}
	r := &runner{store: kv.New()}
	for i := range 1000 {
		newWorkload(r, "SADD", strconv.Itoa(i)).write(1)
	}
	spop := newWorkload(r, "SPOP")
	if allocs := testing.AllocsPerRun(100, func() { spop.write(1) }); allocs != 0 {
		t.Errorf("SPOP allocates %v times", allocs)
	}
}

func TestSmallHashesAreCompact(t *testing.T) {
	const keys = 100000
	before := liveHeap()
	w := newWorkload(&runner{store: kv.New()}, "HSET", strings.Fields(
		"field1 value-0001 field2 value-0002 field3 value-0003 field4 value-0004 field5 value-0005")...)
	for i := range keys {
		w.write(i)
	}
	if perKey := (liveHeap() - before) / keys; perKey > 160 {
		t.Errorf("a hash of 5 fields takes %d bytes", perKey)
	}
	runtime.KeepAlive(w)
}

func BenchmarkHashesAndSets(b *testing.B) {
	for _, n := range []int{5, 100_000} {
		for name, run := range hashAndSetWorkloads(n) {
			b.Run(name+"/"+strconv.Itoa(n), func(b *testing.B) {
				for b.Loop() {
					run()
				}
			})
		}
	}
}
