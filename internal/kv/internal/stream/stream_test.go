package stream_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

func TestIDsFollowTheClockButNeverGoBack(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		xadd s * f v => $9 1000000-0
		xadd s * f v => $9 1000000-1`)
	h.Now = 5
	h.Script(`
		xadd s * f v => $9 1000000-2
		xadd s 1000000-18446744073709551615 f v => $28 1000000-18446744073709551615
		xadd s 1000000-* f v => -ERR The ID specified in XADD is equal or smaller than the target stream top item
		xadd s * f v => $9 1000001-0`)
}

func TestIdleTimes(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		xadd s 1 f v                       => $3 1-0
		xgroup create s g 0                => +OK
		xreadgroup group g a streams s >   => *1 *2 $1 s *1 *2 $3 1-0 *2 $1 f $1 v`)
	h.Now += 30
	h.Script(`xreadgroup group g a streams s > => *-1`)
	h.Now += 20
	h.Script(`
		xinfo consumers s g                => *1 *8 $4 name $1 a $7 pending :1 $4 idle :20 $8 inactive :50
		xpending s g idle 51 - + 9         => *0
		xpending s g idle 50 - + 9         => *1 *4 $3 1-0 $1 a :50 :1
		xclaim s g b 51 1                  => *0
		xautoclaim s g b 51 0              => *3 $3 0-0 *0 *0
		xautoclaim s g b 50 0 justid       => *3 $3 0-0 *1 $3 1-0 *0
		xpending s g - + 9                 => *1 *4 $3 1-0 $1 b :0 :1`)
	h.Now -= 10
	h.Script(`xclaim s g a 0 1 justid => *1 $3 1-0`)
}

func TestRowsForWaitingClients(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		xadd s 5 f v                                 => $3 5-0
		xgroup create s g $                          => +OK
		xread:resolve block 0 streams s no s $ $ 9   => +5-0 0-0 9-0
		xread:resolve streams s no 0 $               => *1 *2 $1 s *1 *2 $3 5-0 *2 $1 f $1 v
		xreadgroup:retry group g a streams s >       => *-1
		xlen s                                       => :1`)
	if h.Version != 2 {
		t.Errorf("an empty-handed retry wrote the key, in entry %d", h.Version)
	}
	h.Script(`
		xadd s 6 f v                                 => $3 6-0
		xreadgroup:retry group g a streams s >       => *1 *2 $1 s *1 *2 $3 6-0 *2 $1 f $1 v`)
	table := command.NewTable(kv.Commands())
	for _, name := range []string{command.XReadResolve, command.XReadGroupRetry} {
		if table.Lookup([]byte(name)) != nil {
			t.Errorf("clients can run %s", name)
		}
	}
}

func TestCommandsThatFindNothingDoNotWrite(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		xadd s 5 f v             => $3 5-0
		xgroup create s g $      => +OK
		xdel s 4                 => :0
		xack s g 5               => :0
		xtrim s minid 5          => :0
		xtrim s maxlen 1         => :0
		xgroup destroy s h       => :0
		xgroup delconsumer s g a => :0
		xlen s                   => :1`)
	if h.Version != 2 {
		t.Errorf("the key was last written by entry %d, want 2", h.Version)
	}
}

func TestLastIDCanGoBackBeforeAnEmptiedNode(t *testing.T) {
	kvtest.New(t, kv.New).Script(`
		xadd s 5 f v                 => $3 5-0
		xadd s 7 f v                 => $3 7-0
		xdel s 7                     => :1
		xtrim s minid 6              => :1
		xsetid s 7 maxdeletedid 1    => +OK
		xsetid s 2                   => +OK
		xadd s 3 f v                 => $3 3-0
		xrange s - +                 => *1 *2 $3 3-0 *2 $1 f $1 v`)
}

type noEffects struct{}

func (noEffects) Emit([]byte) {}
func (noEffects) Wake(uint64) {}

// runner applies commands to a store without the harness's checks.
type runner struct {
	store *kv.Store
	call  statemachine.Call
}

func (r *runner) apply(op []byte) {
	r.call.Index++
	r.call.Reply = r.call.Reply[:0]
	r.store.Apply(&r.call, op)
}

func op(line string) []byte { return kvtest.Op(0, false, strings.Fields(line)...) }

func TestEvents(t *testing.T) {
	r := &runner{kv.New(), statemachine.Call{Effects: noEffects{}}}
	var got []string
	r.store.Listen(func(_ statemachine.Effects, e kv.Event) { got = append(got, fmt.Sprintf("%c:%s", e.Class, e.Name)) })
	for _, step := range [][2]string{
		{"xgroup create s g 0 mkstream", "n:new t:xgroup-create"},
		{"xadd s 1 f v", "t:xadd"},
		{"xadd s maxlen 1 2 f v", "t:xadd t:xtrim"},
		{"xreadgroup group g a streams s >", "t:xgroup-createconsumer"},
		{"xclaim s g b 0 2", "t:xgroup-createconsumer"},
		{"xautoclaim s g a 0 0", ""},
		{"xack s g 2", ""},
		{"xgroup delconsumer s g a", "t:xgroup-delconsumer"},
		{"xgroup setid s g 0", "t:xgroup-setid"},
		{"xgroup destroy s g", "t:xgroup-destroy"},
		{"xdel s 2", "t:xdel"},
		{"xtrim s maxlen 0", ""},
		{"xsetid s 9", "t:xsetid"},
	} {
		got = nil
		if r.apply(op(step[0])); !slices.Equal(got, strings.Fields(step[1])) {
			t.Errorf("%s announces %q, want %q", step[0], got, step[1])
		}
	}
}

func TestLargeStreamSurvivesSnapshots(t *testing.T) {
	h := kvtest.New(t, kv.New)
	for range 3 {
		h.Do("xadd", "s", "*", "f", strings.Repeat("v", 50_000))
	}
	h.Script(`
		xgroup create s g 0                       => +OK
		xclaim s g a 0 1000000-1 force justid     => *1 $9 1000000-1
		copy s t                                  => :1
		xtrim s maxlen ~ 1                        => :2
		xautoclaim s g b 0 0                      => *3 $3 0-0 *0 *1 $9 1000000-1
		xautoclaim t g b 0 0 justid               => *3 $3 0-0 *1 $9 1000000-1 *0
		xlen t                                    => :3`)
}

func BenchmarkAdd(b *testing.B) {
	r, add := &runner{store: kv.New()}, op("xadd s * myfield xxx")
	b.ReportAllocs()
	for b.Loop() {
		r.apply(add)
	}
}

func BenchmarkAddCapped(b *testing.B) {
	r, add := &runner{store: kv.New()}, op("xadd s maxlen 1000 * myfield xxx")
	b.ReportAllocs()
	for b.Loop() {
		r.apply(add)
	}
}

func BenchmarkAddAndDeliver(b *testing.B) {
	r, add, read := &runner{store: kv.New()}, op("xadd s * myfield xxx"), op("xreadgroup group g a streams s >")
	r.apply(op("xgroup create s g 0 mkstream"))
	b.ReportAllocs()
	for b.Loop() {
		r.apply(add)
		r.apply(read)
	}
}
