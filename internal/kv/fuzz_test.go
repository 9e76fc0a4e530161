package kv_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tidwall/redcon"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func FuzzApply(f *testing.F) {
	f.Add([]byte{})
	f.Add([]byte{2 << 5, 5})
	f.Add([]byte{1 << 5, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	for _, spec := range kv.Commands() {
		args := []string{spec.Name, "a", "1", "2", "3", "4", "5", "6", "7", "8", "9"}
		f.Add(kvtest.Op(0, false, args[:max(spec.Arity, -spec.Arity)]...))
	}
	f.Add(kvtest.Op(0, false, "set", "a", "1", "ifeq", "12", "get", "px", "5"))
	f.Add(kvtest.Op(0, false, "lcs", "a", "b", "idx", "minmatchlen", "1"))
	f.Add(execOf([]kv.Watch{{Key: []byte("a"), Version: 1}}, opOf(0, "incr a"), opOf(1, "get b")))
	f.Add(kv.AppendWatch(nil, 0, [][]byte{[]byte("c")}))
	f.Add(kv.AppendLeaseGet(nil, 0, false, []byte("a"), time.Second, owner, holder))
	f.Add(kv.AppendLeaseRelease([]byte{6 << 5, 1, 3}, []byte("a"), owner, 3))
	f.Fuzz(func(t *testing.T, entry []byte) {
		r := &runner{store: kv.New()}
		r.apply("mset", "a", "12", "b", "1.5")
		r.apply("set", "c", "", "pxat", "1")
		r.call.UnixMilli, r.call.Pinned = 5, true
		if _, ok := r.store.Read(&r.call, entry); !ok {
			t.Fatal("a pinned read was refused")
		}
		r.applyOp(entry)
		// After a list of ended leases, any byte may be the one that asks for RESP3.
		if len(entry) > 0 && (entry[0]&0x10 != 0 || entry[0]>>5 == 6) {
			return // the parser below knows only RESP2
		}
		if n, _ := redcon.ReadNextRESP(r.call.Reply); n == 0 || n != len(r.call.Reply) {
			t.Fatalf("%q is not exactly one reply", r.call.Reply)
		}
		if r.store.Stats().Bytes < 1<<20 {
			r.clone(t)
		}
	})
}

func FuzzSetState(f *testing.F) {
	const separator = "\xfe\xfe"
	newStore := kv.WithModule(bagModule())
	r := &runner{store: newStore()}
	r.apply("mset", "a", "1", "b", "2")
	r.apply("pexpireat", "a", "9")
	r.apply("del", "b")
	r.apply("bag", "add", "c", "1", "2")
	f.Add(strings.Join(kvtest.Records(r.store), separator))
	f.Add("\x01\x00\x00\x01" + separator + "\x04\x00\x01a\x01\x01\x00" + separator + "\x07\x00\x01a\x00text")
	f.Fuzz(func(t *testing.T, data string) {
		r := &runner{store: newStore()}
		if kvtest.Load(r.store, strings.Split(data, separator)) != nil {
			if got := kvtest.Records(r.store); len(got) > 0 {
				t.Fatalf("a failed load left %q", got)
			}
			return
		}
		records, again := kvtest.Records(r.store), newStore()
		if err := kvtest.Load(again, records); err != nil || !kvtest.SameRecords(kvtest.Records(again), records) {
			t.Fatalf("what was loaded does not load again: %v", err)
		}
		r.call.UnixMilli = 5
		r.store.Stats()
		r.apply("keys", "*")
		r.apply("append", "a", "x")
		r.apply("bag", "sum", "c")
	})
}
