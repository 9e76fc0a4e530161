package list_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

func TestCommandsInBothForms(t *testing.T) {
	for encoding, size := range map[string]int{"packed": 1, "one node": 2000, "several chunks": 100_000} {
		t.Run(encoding, func(t *testing.T) {
			h := kvtest.New(t, kv.New)
			h.Do("rpush", "k", "a", "b", strings.Repeat("x", size), strings.Repeat("y", size), "a", "c")
			h.Script(`
				expire k 9                  => :1
				type k                      => +list
				lpush k 1 2                 => :8
				rpushx k 3                  => :9
				lrange k 0 3                => *4 $1 2 $1 1 $1 a $1 b
				lrange k -2 100             => *2 $1 c $1 3
				lindex k -3                 => $1 a
				lpos k a rank -1 count 0    => *2 :6 :2
				lset k 1 one                => +OK
				linsert k after c d         => :10
				linsert k before none d     => :-1
				copy k other                => :1
				lrem k -1 a                 => :1
				lpos k a count 0            => *1 :2
				lmove k k left right        => $1 2
				rpop k 3                    => *3 $1 2 $1 3 $1 d
				blpop none k 0              => *2 $1 k $3 one
				brpoplpush k new 0          => $1 c
				lmpop 2 none k left count 2 => *2 $1 k *2 $1 a $1 b
				llen k                      => :2
				ttl k                       => :9
				ltrim other 0 1             => +OK
				lrange other 0 -1           => *2 $1 2 $3 one
				ttl other                   => :9
				ltrim k 1 0                 => +OK
				exists k                    => :0`)
		})
	}
}

func TestWhatChangesNothingIsNoWrite(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		rpush k a                   => :1
		lpop k 0                    => *0
		lrem k 0 b                  => :0
		linsert k before b c        => :-1
		lset k 1 b                  => -ERR index out of range
		blpop k x                   => -ERR timeout is not a float or out of range
		blpop none 0                => *-1
		blmpop 0 1 none left        => *-1
		blmove none k left left 0   => $-1
		brpoplpush none k 0.5       => $-1
		dbsize                      => :1`)
	if h.Version != 1 {
		t.Errorf("the database last changed at entry %d, want 1", h.Version)
	}
}

// effects is there only because a store announces nothing to a call without any.
type effects struct{ statemachine.Effects }

func TestEvents(t *testing.T) {
	store, call := kv.New(), &statemachine.Call{Effects: effects{}}
	var got []string
	store.Listen(func(_ statemachine.Effects, e kv.Event) { got = append(got, e.Name+" "+string(e.Key)) })
	for line := range strings.SplitSeq("rpush a 1 2,lset a 0 3,linsert a after 3 4,lrem a 0 4,ltrim a 0 0,"+
		"rpoplpush a a,lmove a b left right,brpop b 0", ",") {
		call.Index++
		store.Apply(call, kvtest.Op(0, false, strings.Fields(line)...))
	}
	want := []string{"new a", "rpush a", "lset a", "linsert a", "lrem a", "ltrim a", "lpush a", "rpop a",
		"new b", "rpush b", "lpop a", "del a", "rpop b", "del b"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// repeater returns a function that applies commands to a list of some length.
func repeater(length int, commands ...string) func() {
	store, call := kv.New(), new(statemachine.Call)
	apply := func(op []byte) {
		call.Index++
		call.Reply = call.Reply[:0]
		store.Apply(call, op)
	}
	for range length {
		apply(kvtest.Op(0, false, "rpush", "k", "xxx"))
	}
	var ops [][]byte
	for _, line := range commands {
		ops = append(ops, kvtest.Op(0, false, strings.Fields(line)...))
	}
	return func() {
		for _, op := range ops {
			apply(op)
		}
	}
}

func TestHotCommandsDoNotAllocate(t *testing.T) {
	for _, length := range []int{0, 10, 5000} {
		run := repeater(length, "lpush k xxx", "rpush k xxx", "lrange k 0 99", "lpop k", "rpop k")
		if n := testing.AllocsPerRun(100, run); n != 0 {
			t.Errorf("%v allocations on a list of %d", n, length)
		}
	}
}

func BenchmarkCommands(b *testing.B) {
	for name, run := range map[string]func(){
		"short queue": repeater(10, "lpush k xxx", "rpop k"),
		"long queue":  repeater(100_000, "lpush k xxx", "rpop k"),
		"LRANGE 100":  repeater(100_000, "lrange k 0 99"),
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}
