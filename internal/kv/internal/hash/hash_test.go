package hash_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

// fill gives a hash the fields 0 to n-1.
func fill(h *kvtest.Harness, key string, n int, value string) {
	args := []string{"hset", key}
	for i := range n {
		args = append(args, strconv.Itoa(i), value)
	}
	h.Do(args...)
}

func TestCommandsInEachForm(t *testing.T) {
	for _, form := range []struct {
		fields   int
		value    string
		encoding string
	}{
		{1, "v", "$8 listpack"},
		{505, strings.Repeat("v", 64), "$8 listpack"},
		{1, strings.Repeat("v", 65), "$9 hashtable"},
		{3000, strings.Repeat("v", 50), "$9 hashtable"},
	} {
		h := kvtest.New(t, kv.New)
		fill(h, "h", form.fields, form.value)
		h.Script(`
			expire h 100           => :1
			hset h a 1 b 2 a 3     => :2
			hsetnx h a 4           => :0
			hsetnx h "" ""         => :1
			hincrby h a 100        => :103
			hincrbyfloat h b 0.5   => $3 2.5
			hincrby h b 1          => -ERR hash value is not an integer
			copy h twin            => :1
			hmset h a x b longer   => +OK
			hmget h a b c          => *3 $1 x $6 longer $-1
			hmget twin a b         => *2 $3 103 $3 2.5
			hstrlen h b            => :6
			hexists h ""           => :1
			hscan h 0 match a count 9999 => *2 $1 0 *2 $1 a $1 x
			hdel h c a a b ""      => :3
			hget h a               => $-1
			ttl h                  => :100
			hlen h                 => :` + strconv.Itoa(form.fields) + `
			object encoding h      => ` + form.encoding)
		args := []string{"hdel", "h"}
		for i := range form.fields {
			args = append(args, strconv.Itoa(i))
		}
		h.Do(args...)
		h.Script(`exists h => :0`)
		h.Check()
	}
}

func TestAHashIsPackedUpTo512Fields(t *testing.T) {
	h := kvtest.New(t, kv.New)
	fill(h, "h", 512, "v")
	h.Script(`
		hset h 511 other  => :0
		object encoding h => $8 listpack
		hset h 512 v      => :1
		hdel h 0 1 2      => :3
		object encoding h => $9 hashtable
		hget h 511        => $5 other`)
	h.Check()
}

func TestRandomFieldsDifferAndKeepTheirValues(t *testing.T) {
	for _, n := range []int{100, 1000} {
		h := kvtest.New(t, kv.New)
		fill(h, "h", n, "v")
		lines, fields := strings.Fields(h.Do("hrandfield", "h", "90", "withvalues"))[1:], map[string]bool{}
		for pair := range slices.Chunk(lines, 4) {
			fields[pair[1]] = true
			if i, err := strconv.Atoi(pair[1]); err != nil || i >= n || pair[3] != "v" {
				t.Fatalf("%q is not in the hash", pair)
			}
		}
		if len(fields) != 90 {
			t.Errorf("%d different fields of %d, want 90", len(fields), n)
		}
	}
}

func TestTooLargeASampleIsRefused(t *testing.T) {
	h := kvtest.New(t, kv.New)
	fill(h, "h", 1, strings.Repeat("v", 1<<20))
	h.Script(`
		hrandfield h -1048577         => -ERR value is out of range
		hrandfield h -1000 withvalues => -ERR value is out of range
		hrandfield h 9223372036854775807 => *1 $1 0`)
}

func TestAWriteThatChangesNothingKeepsTheVersion(t *testing.T) {
	for _, n := range []int{1, 600} {
		h := kvtest.New(t, kv.New)
		fill(h, "h", n, "v")
		written := h.Index
		h.Script(`
			hdel h a b    => :0
			hsetnx h 0 w  => :0
			hincrby h 0 1 => -ERR hash value is not an integer
			hget h 0      => $1 v`)
		if h.Version != written {
			t.Errorf("the version is %d, want %d", h.Version, written)
		}
	}
}
