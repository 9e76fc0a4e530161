package kv_test

import (
	"fmt"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

func (p *pair) watch(key string) []kv.Watch {
	p.t.Helper()
	w := kv.Watch{Key: []byte(key)}
	if _, err := fmt.Sscanf(p.apply(kv.AppendWatch(nil, 0, [][]byte{w.Key})), "*1 :%d", &w.Version); err != nil {
		p.t.Fatal(err)
	}
	return []kv.Watch{w}
}

func TestWatchHoldsOnALoadedStore(t *testing.T) {
	p := newPair(t)
	p.run("set k 1", "+OK")
	p.run("set gone 1", "+OK")
	p.run("del gone", ":1")
	present, absent := p.watch("k"), p.watch("gone")
	p.reload()
	p.expect(execOf(absent, opOf(0, "incr n")), "*1 :1")
	p.expect(execOf(present, opOf(0, "incr k")), "*1 :2")
	p.expect(execOf(present, opOf(0, "incr k")), "*-1")
}

func TestTransactionAsARead(t *testing.T) {
	p := newPair(t)
	p.run("set a 1", "+OK")
	p.run("set b 2 px 10", "+OK")
	p.run("set c 3", "+OK")
	watches := p.watch("b")
	for _, test := range []struct {
		op      []byte
		later   int64
		version uint64 // 0 if it needs the log
	}{
		{execOf(nil, opOf(0, "get a")), 11, 1},
		{execOf(watches, opOf(0, "get a")), 0, 2},
		{execOf(nil, opOf(0, "get c"), opOf(0, "get a")), 0, 3},
		{execOf(nil, opOf(0, "get a"), opOf(0, "get b")), 11, 0},
		{execOf(watches, opOf(0, "get a")), 11, 0},
		{execOf(nil, opOf(0, "get a"), opOf(0, "del a")), 0, 0},
	} {
		call := statemachine.Call{UnixMilli: p.wall + test.later}
		readable := p.primary.Readable(&call, test.op)
		if version, ok := p.primary.Read(&call, test.op); version != test.version || ok != (version > 0) || readable != ok {
			t.Errorf("%q: version %d, ok %v, readable %v; want version %d", test.op, version, ok, readable, test.version)
		}
	}
}

func TestTransactionDuringASnapshot(t *testing.T) {
	h := kvtest.New(t, kv.WithModule(bagModule()))
	for i := range 50 {
		h.Apply(execOf(nil, opOf(0, "bag add a 1 2"), opOf(0, "rename a b"), opOf(0, fmt.Sprint("set a", i%3, " 1")),
			opOf(0, "bag add b 3"), opOf(0, "bag add c 3"), opOf(0, "del c"), opOf(0, "swapdb 0 1"), opOf(i%4, "flushdb")))
	}
	h.Check()
}
