package kv_test

import (
	"strconv"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestOnlyAnEntryRemovesAnExpiredKey(t *testing.T) {
	r := &runner{store: kv.New()}
	r.apply("set", "k", "v", "pxat", "100")
	r.apply("set", "other", "v")
	before := kvtest.Records(r.store)

	r.call.UnixMilli = 100
	if got, _, ok := r.read("get", "k"); !ok || got != bulk("v") || len(r.store.Tick(&r.call, nil)) > 0 {
		t.Errorf("at its deadline the key reads as %q (%v), or is due", got, ok)
	}
	r.call.UnixMilli = 101
	for _, args := range [][]string{{"get", "k"}, {"mget", "other", "k"}, {"ttl", "k"}, {"keys", "*"}, {"scan", "0"}} {
		if got, _, ok := r.read(args...); ok || got != "" || r.store.Readable(&r.call, kvtest.Op(0, false, args...)) {
			t.Errorf("%q was answered past the deadline: %q", args, got)
		}
	}
	if !r.store.Readable(&r.call, kvtest.Op(0, false, "get", "other")) {
		t.Error("one expired key makes another unreadable")
	}
	r.call.Pinned = true
	if got, _, ok := r.read("pttl", "k"); !ok || got != integer(0) {
		t.Errorf("a pinned read got %q (%v)", got, ok)
	}
	r.call.Pinned = false
	if !kvtest.SameRecords(kvtest.Records(r.store), before) {
		t.Error("reads changed the state")
	}
}

func TestAnExpiredKeyStaysGoneOnEveryClock(t *testing.T) {
	r := &runner{store: kv.New()}
	r.apply("set", "k", "v", "pxat", "100")

	// A backup whose clock is ahead sends its read through a primary that is behind.
	r.call.UnixMilli = 99
	if got := r.apply("get", "k"); got != bulk("v") {
		t.Errorf("by the entry's time the key is alive, but got %q", got)
	}
	r.call.UnixMilli = 101
	if got := r.apply("get", "k"); got != "$-1\r\n" {
		t.Errorf("by the entry's time the key is dead, but got %q", got)
	}
	removedAt := r.call.Index

	r.call.UnixMilli = 50
	for name, x := range map[string]*runner{"after a clock step": r, "after a failover": r.clone(t)} {
		if got, version, ok := x.read("get", "k"); !ok || got != "$-1\r\n" || version != removedAt {
			t.Errorf("%s: %q at version %d (%v)", name, got, version, ok)
		}
	}
}

func TestTickDrainsAMassExpiryInBoundedSteps(t *testing.T) {
	const keys = 30000
	r := &runner{store: kv.New()}
	for i := range keys {
		r.applyOp(kvtest.Op(i%3, false, "set", strconv.Itoa(i), "v", "pxat", strconv.Itoa(1+i*7919%1000)))
	}
	r.apply("set", "later", "v", "pxat", "5000")
	r.call.UnixMilli = 2000
	ticks := 0
	for op := r.store.Tick(&r.call, nil); len(op) > 0; op = r.store.Tick(&r.call, nil) {
		r.applyOp(op)
		ticks++
	}
	if s := r.store.Stats(); ticks != 6 || s.Expired != keys || s.DBs[0].Keys != 1 {
		t.Errorf("%d ticks, stats %+v", ticks, s)
	}
}
