package bitmap_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

func TestCommandsOnShortAndLongStrings(t *testing.T) {
	for _, size := range []int{20, 5000, 200_000} {
		h := kvtest.New(t, kv.New)
		h.Script(strings.NewReplacer("LAST", strconv.Itoa(8*size-1), "SIZE", strconv.Itoa(size)).Replace(`
			setbit k LAST 1                              => :0
			expire k 9                                   => :1
			bitpos k 1                                   => :LAST
			setbit k 1 1                                 => :0
			getbit k 1                                   => :1
			bitfield k incrby u8 0 1 set i8 #1 -1        => *2 :65 :0
			bitfield k overflow fail incrby u8 8 1       => *1 $-1
			bitfield k overflow sat incrby i8 8 -200     => *1 :-128
			bitfield_ro k get u16 0 get u2 LAST          => *2 :16768 :2
			bitcount k                                   => :4
			ttl k                                        => :9
			bitop not n k                                => :SIZE
			bitop and a k n                              => :SIZE
			bitcount a                                   => :0
			bitop or o k n none                          => :SIZE
			bitpos o 0 0 -1                              => :-1
			bitop xor k o k n                            => :SIZE
			bitpos k 1                                   => :-1
			ttl k                                        => :-1
			bitop and k none                             => :0
			exists k                                     => :0`))
	}
}

func TestWhatChangesNothingIsNoWrite(t *testing.T) {
	h := kvtest.New(t, kv.New)
	h.Script(`
		set k a                          => +OK
		setbit k 1 1                     => :1
		bitfield k set u8 0 97           => *1 :97
		bitfield none get u8 0           => *1 :0
		setbit k 4294967296 1            => -ERR bit offset is not an integer or out of range
		bitfield k set u8 4294967295 1   => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
		dbsize                           => :1`)
	if h.Version != 1 {
		t.Errorf("the database last changed at entry %d, want 1", h.Version)
	}
}

func TestRangesAgreeWithAStringOfDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var value, digits string
		for _, b := range rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0xff, 0x10, 0xfe}), 1, 5).Draw(t, "runs") {
			n := rapid.IntRange(1, 20).Draw(t, "length")
			value += strings.Repeat(string([]byte{b}), n)
			digits += strings.Repeat(fmt.Sprintf("%08b", b), n)
		}
		first := rapid.IntRange(0, len(digits)-1).Draw(t, "first")
		last := rapid.IntRange(first, len(digits)-1).Draw(t, "last")
		part, span := digits[first:last+1], fmt.Sprint(first, last, " bit")
		position := func(bit string) int {
			if at := strings.Index(part, bit); at >= 0 {
				return first + at
			}
			return -1
		}
		h := kvtest.New(t, kv.New)
		h.Do("set", "k", value)
		h.Script(fmt.Sprintf("bitcount k %[1]s => :%[2]d\nbitpos k 0 %[1]s => :%[3]d\nbitpos k 1 %[1]s => :%[4]d",
			span, strings.Count(part, "1"), position("0"), position("1")))
	})
}

func BenchmarkCommands(b *testing.B) {
	for _, line := range []string{"bitfield k incrby u8 9 1", "getbit k 9", "bitcount k", "bitop and d k k"} {
		b.Run(line, func(b *testing.B) {
			store, call := kv.New(), &statemachine.Call{Index: 1}
			store.Apply(call, kvtest.Op(0, false, "setbit", "k", "1000000", "1"))
			op := kvtest.Op(0, false, strings.Fields(line)...)
			b.ReportAllocs()
			for b.Loop() {
				call.Index++
				call.Reply = call.Reply[:0]
				store.Apply(call, op)
			}
		})
	}
}
