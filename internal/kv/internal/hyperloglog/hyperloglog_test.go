package hyperloglog_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

func addNumbers(key string, from, to int) []string {
	args := []string{"pfadd", key}
	for n := from; n < to; n++ {
		args = append(args, strconv.Itoa(n))
	}
	return args
}

// The counts and sizes are those of redis-server 7.0.15.
func TestCountsAreThoseOfRedis(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Do(addNumbers("small", 0, 1000)...)
	h.Do(addNumbers("large", 500, 100_000)...)
	h.Script(`
		expire small 9         => :1
		pfcount small          => :1001
		strlen small           => :1923
		pfcount large          => :98953
		pfadd large 777        => :0
		pfcount small large    => :99565
		pfmerge small large    => +OK
		pfcount small          => :99565
		pfdebug encoding small => +dense
		ttl small              => :9
		pfadd large a b c d e f g h i j k l m n o p q r s t u v w x y z => :1`)
}

func TestCountingIsALocalRead(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		pfadd k a b => :1
		pfadd k a   => :0
		pfcount k   => :2
		pfcount k   => :2`)
	if h.Version != 1 {
		t.Errorf("the count depends on entry %d, want 1", h.Version)
	}
}

func TestCorruptValuesAreRefusedAndKept(t *testing.T) {
	const header = "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80"
	for _, body := range []string{"", "\x7f", "\x00\x80", strings.Repeat("\x7f\xff", 200_000)} {
		h := kvtest.New(t, kv.New)
		h.Do("set", "k", header+body)
		h.Script(`
			pfadd k a         => -INVALIDOBJ Corrupted HLL object detected
			pfcount k         => -INVALIDOBJ Corrupted HLL object detected
			pfcount none k    => -INVALIDOBJ Corrupted HLL object detected
			pfmerge new k     => -INVALIDOBJ Corrupted HLL object detected
			pfdebug todense k => -INVALIDOBJ Corrupted HLL object detected
			dbsize            => :1`)
		if h.Version != 1 {
			t.Errorf("%.10q: the database last changed at entry %d, want 1", body, h.Version)
		}
	}
}

func BenchmarkCommands(b *testing.B) {
	for _, line := range []string{"pfadd sparse 7", "pfadd dense 7", "pfcount sparse", "pfcount dense"} {
		b.Run(line, func(b *testing.B) {
			store, call := kv.New(), new(statemachine.Call)
			apply := func(op []byte) {
				call.Index++
				call.Reply = call.Reply[:0]
				store.Apply(call, op)
			}
			apply(kvtest.Op(0, false, addNumbers("sparse", 0, 500)...))
			apply(kvtest.Op(0, false, addNumbers("dense", 0, 100_000)...))
			op := kvtest.Op(0, false, strings.Fields(line)...)
			b.ReportAllocs()
			for b.Loop() {
				apply(op)
			}
		})
	}
}
