package kv_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

// runner drives one store without the harness's checks, for large states.
type runner struct {
	store *kv.Store
	call  statemachine.Call
}

func (r *runner) applyOp(op []byte) {
	r.call.Index++
	r.call.Reply = r.call.Reply[:0]
	r.store.Apply(&r.call, op)
}

func (r *runner) apply(args ...string) string {
	r.applyOp(kvtest.Op(0, false, args...))
	return string(r.call.Reply)
}

func (r *runner) read(args ...string) (reply string, version uint64, ok bool) {
	r.call.Reply = r.call.Reply[:0]
	version, ok = r.store.Read(&r.call, kvtest.Op(0, false, args...))
	return string(r.call.Reply), version, ok
}

func (r *runner) clone(t *testing.T) *runner {
	twin := &runner{store: kv.New(), call: statemachine.Call{Index: r.call.Index, UnixMilli: r.call.UnixMilli}}
	if err := kvtest.Load(twin.store, kvtest.Records(r.store)); err != nil {
		t.Fatal(err)
	}
	return twin
}

func TestFormatsArePinned(t *testing.T) {
	if got := string(kvtest.Op(3, true, "get", "k")); got != "\x33\x03get\x01k" {
		t.Errorf("operation %q", got)
	}
	r := &runner{store: kv.New()}
	r.apply("mset", "a", "1", "b", "2")
	r.apply("pexpireat", "a", "9")
	r.apply("del", "b")
	want := []string{"\x01\x00\x00\x03", "\x02\x00\xf5\x0a\x03", "\x03\x00\x01a\x01\x02\x091"}
	if got := kvtest.Records(r.store); !slices.Equal(got, want) {
		t.Errorf("records %q, want %q", got, want)
	}
}

func TestAReadWaitsOnlyForItsOwnKey(t *testing.T) {
	r := &runner{store: kv.New()}
	check := func(want uint64, args ...string) {
		t.Helper()
		if _, got, ok := r.read(args...); got != want || !ok {
			t.Errorf("%q depends on entry %d (%v), want %d", args, got, ok, want)
		}
	}
	r.apply("set", "a", "1")
	r.apply("set", "b", "1")
	r.apply("setnx", "a", "2")
	check(1, "get", "a")
	check(2, "mget", "a", "b")
	check(0, "get", "absent")
	r.apply("del", "b")
	check(4, "get", "b")
	check(0, "get", "absent")
	check(4, "dbsize")
	r.apply("swapdb", "0", "1")
	check(5, "get", "absent")
	r.apply("swapdb", "0", "1")
	check(6, "get", "a")
	r.apply("flushall")
	check(7, "get", "a")
	check(7, "randomkey")
}

func TestReadRefusesWritesAndKeepsEarlierReplies(t *testing.T) {
	s, op := kv.New(), kvtest.Op(0, false, "set", "a", "1")
	call := &statemachine.Call{Reply: []byte("earlier")}
	if _, ok := s.Read(call, op); ok || s.Readable(call, op) || string(call.Reply) != "earlier" {
		t.Errorf("ok %v, reply %q", ok, call.Reply)
	}
	call.Pinned = true
	if _, ok := s.Read(call, op); !ok || !strings.HasPrefix(string(call.Reply), "earlier-ERR") {
		t.Errorf("pinned: ok %v, reply %q", ok, call.Reply)
	}
}

// The table grows and shrinks under the snapshot, and the original ends up laid
// out quite differently from a store loaded with the same keys.
func TestSnapshotAndCursorsSurviveGrowth(t *testing.T) {
	r, random := &runner{store: kv.New()}, rand.New(rand.NewPCG(1, 1))
	churn := func(n, keys int, deletes int) {
		for range n {
			key := strconv.Itoa(random.IntN(keys))
			if random.IntN(10) < deletes {
				r.apply("del", key)
			} else {
				r.apply("set", key, strings.Repeat("v", random.IntN(40)), "px", strconv.Itoa(1+random.IntN(100)))
			}
		}
	}
	churn(20000, 20000, 2)
	want, state := kvtest.Records(r.store), r.store.GetState()
	var got []string
	for state.Next(4000, func(record []byte) { got = append(got, string(record)) }) {
		churn(1000, 200000, 1)
	}
	state.Close()
	if !kvtest.SameRecords(got, want) {
		t.Fatal("the snapshot is not the state at its capture")
	}
	r.call.UnixMilli = 95
	for range 15 {
		r.applyOp(r.store.Tick(&r.call, nil))
	}

	twin := r.clone(t)
	r.call.UnixMilli, twin.call.UnixMilli = 98, 98
	for _, x := range []*runner{r, twin} {
		x.applyOp([]byte{2 << 5, 100}) // a reclaim that stops among equal deadlines
	}
	for cursor := ""; cursor != "0"; {
		page := r.apply("scan", cursor, "count", "97")
		if page != twin.apply("scan", cursor, "count", "97") || r.apply("randomkey") != twin.apply("randomkey") {
			t.Fatalf("a loaded store differs at cursor %s", cursor)
		}
		cursor = strings.Fields(page)[2]
	}
	if !kvtest.SameRecords(kvtest.Records(r.store), kvtest.Records(twin.store)) {
		t.Fatal("a loaded store has drifted from the original")
	}
}

func TestRandomKeyIsFairAmongFewKeys(t *testing.T) {
	r, seen := &runner{store: kv.New()}, map[string]int{}
	r.apply("mset", "a", "", "b", "", "c", "", "d", "")
	for range 2000 {
		key, _, _ := r.read("randomkey")
		seen[key]++
	}
	for _, key := range []string{"a", "b", "c", "d"} {
		if n := seen[bulk(key)]; n < 400 {
			t.Errorf("%s came up %d times in 2000", key, n)
		}
	}
}

type discard struct{}

func (discard) Emit([]byte) {}
func (discard) Wake(uint64) {}

func TestEventsAndStats(t *testing.T) {
	r := &runner{store: kv.New()}
	var events []string
	r.store.Listen(func(_ statemachine.Effects, e kv.Event) {
		events = append(events, fmt.Sprintf("%c %s %d %s", e.Class, e.Name, e.DB, e.Key))
	})
	r.apply("set", "replayed", "1", "px", "1000")
	r.call.Effects = discard{}
	r.apply("set", "a", "1", "px", "5")
	r.apply("set", "b", "1", "px", "3000")
	r.apply("move", "a", "2")
	r.call.UnixMilli = 10
	r.applyOp(r.store.Tick(&r.call, nil))
	r.read("mget", "a", "b", "c")
	want := []string{"n new 0 a", "$ set 0 a", "g expire 0 a", "n new 0 b", "$ set 0 b", "g expire 0 b",
		"n new 2 a", "g move_from 0 a", "g move_to 2 a", "x expired 2 a"}
	if !slices.Equal(events, want) {
		t.Errorf("events %q, want %q", events, want)
	}
	s := r.store.Stats()
	if s.DBs[0] != (kv.DBStats{Keys: 2, Expiring: 2, AvgTTL: 1990, IndexBytes: 40, DeadlineBytes: 48}) || s.Expired != 1 || s.Hits != 1 || s.Misses != 2 {
		t.Errorf("stats %+v", s)
	}
	if r.apply("flushdb"); r.store.Stats().Bytes >= s.Bytes {
		t.Errorf("a flush freed none of %d bytes", s.Bytes)
	}
}
