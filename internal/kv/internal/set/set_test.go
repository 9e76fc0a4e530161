package set_test

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

// fill gives a set n members: a prefix and the numbers from 1000 on.
func fill(h *kvtest.Harness, key, prefix string, n int) {
	args := []string{"sadd", key}
	for i := range n {
		args = append(args, prefix+strconv.Itoa(1000+i))
	}
	h.Do(args...)
}

// members returns the strings of a reply, in order.
func members(reply string) []string {
	return slices.DeleteFunc(strings.Fields(reply), func(line string) bool { return line[0] == '*' || line[0] == '$' })
}

func eachForm(t *testing.T, test func(t *testing.T, h *kvtest.Harness, n int, encoding string)) {
	for _, form := range []struct {
		prefix   string
		n        int
		encoding string
	}{{"", 300, "$6 intset"}, {"w", 100, "$8 listpack"}, {strings.Repeat("w", 50), 3000, "$9 hashtable"}} {
		t.Run(form.encoding[3:], func(t *testing.T) {
			h := kvtest.New(t, kv.New)
			fill(h, "s", form.prefix, form.n)
			test(t, h, form.n, form.encoding)
			h.Check()
		})
	}
}

func TestCommandsInEachForm(t *testing.T) {
	eachForm(t, func(_ *testing.T, h *kvtest.Harness, n int, encoding string) {
		h.Script(`
			expire s 100             => :1
			sadd s 1 2 1 -9000000000 => :3
			copy s twin              => :1
			smove s t 2              => :1
			smismember s 1 2 01 x    => *4 :1 :0 :0 :0
			sinter twin t            => *1 $1 2
			sdiff twin s             => *1 $1 2
			sdiff twin s s s s s s   => *1 $1 2
			sintercard 2 s twin limit 7 => :7
			sscan s 0 match -* count 9999 => *2 $1 0 *1 $11 -9000000000
			srem s x 1 1 -9000000000 => :2
			ttl s                    => :100
			object encoding s        => ` + encoding + `
			sinterstore twin twin s  => :` + strconv.Itoa(n) + `
			ttl twin                 => :-1
			object encoding twin     => ` + encoding + `
			sunionstore t t s        => :` + strconv.Itoa(n+1) + `
			sdiffstore s s t         => :0
			exists s                 => :0`)
	})
}

func TestPopsTakeEachMemberOnce(t *testing.T) {
	eachForm(t, func(t *testing.T, h *kvtest.Harness, n int, _ string) {
		want := members(h.Do("smembers", "s"))
		got := members(h.Do("spop", "s"))
		for range 3 {
			got = append(got, members(h.Do("spop", "s", strconv.Itoa(n/3+5)))...)
		}
		if slices.Equal(got, want) {
			t.Error("the members came out in order")
		}
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("%d members were popped, and they are not the %d of the set", len(got), len(want))
		}
		h.Script(`exists s => :0`)
	})
}

func TestRandomMembersAreUniform(t *testing.T) {
	eachForm(t, func(t *testing.T, h *kvtest.Harness, n int, _ string) {
		const each = 50
		counts := map[string]float64{}
		for _, member := range members(h.Do("srandmember", "s", strconv.Itoa(-each*n))) {
			counts[member]++
		}
		var chiSquare float64
		for count := range maps.Values(counts) {
			chiSquare += (count - each) * (count - each) / each
		}
		if len(counts) != n || chiSquare > 1.7*float64(n) {
			t.Errorf("%d of %d members were picked, with a chi-square of %.0f", len(counts), n, chiSquare)
		}
	})
}

func TestAWriteThatChangesNothingKeepsTheVersion(t *testing.T) {
	eachForm(t, func(t *testing.T, h *kvtest.Harness, _ int, _ string) {
		h.Do("sadd", "s", "1")
		written := h.Index
		h.Script(`
			sadd s 1      => :0
			srem s 2      => :0
			spop s 0      => *0
			smove s s 1   => :1
			sadd t 1      => :1
			smove t s 1   => :1
			sismember s 1 => :1`)
		if h.Version != written {
			t.Errorf("the version is %d, want %d", h.Version, written)
		}
	})
}

func TestFormsChangeAtRedisLimits(t *testing.T) {
	for _, c := range []struct {
		prefix         string
		n              int
		last, encoding string
	}{
		{"", 511, "1", "$6 intset"},
		{"", 512, "1", "$9 hashtable"},
		{"", 127, "a", "$8 listpack"},
		{"", 128, "a", "$9 hashtable"},
		{"w", 127, "1", "$8 listpack"},
		{"w", 128, "1", "$9 hashtable"},
		{"", 1, strings.Repeat("a", 64), "$8 listpack"},
		{"", 1, strings.Repeat("a", 65), "$9 hashtable"},
	} {
		h := kvtest.New(t, kv.New)
		fill(h, "s", c.prefix, c.n)
		h.Do("sadd", "s", c.last)
		h.Script("object encoding s => " + c.encoding + "\nscard s => :" + strconv.Itoa(c.n+1))
		h.Check()
	}
}
