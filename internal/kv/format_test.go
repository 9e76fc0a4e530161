package kv_test

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/internal/version"
)

// The list is that of a released format, and never changes.
func TestEveryNewCommandNamesItsFormat(t *testing.T) {
	text, err := os.ReadFile("testdata/format-1-commands.txt")
	if err != nil {
		t.Fatal(err)
	}
	oldest := strings.Fields(string(text))
	for _, spec := range kv.AllRows() {
		if isNew := !slices.Contains(oldest, spec.Name); isNew != (spec.Format > version.OldestFormat) || spec.Format > version.Format {
			t.Errorf("%s has Format %d: a command that format 1 lacks needs the format that brings it", spec.Name, spec.Format)
		}
	}
}

func TestNothingNewReachesAnOlderLog(t *testing.T) {
	newStore := kv.WithModule(handler.Module{Rows: []handler.Row{{
		Spec: command.Spec{Name: "novel", Arity: 2, Flags: command.Write, Keys: command.OneKey(), Format: version.Format},
		Run:  func(c *handler.Context, args [][]byte) { c.Run([][]byte{[]byte("incr"), args[1]}) },
	}}})
	p := newPair(t) // whose backup has never heard of the command
	p.primary = newStore()
	p.primary.SetFormat(version.OldestFormat)
	tracked := kv.Origin{Reader: holder}
	for _, c := range []struct {
		op   []byte
		want string
	}{
		{opOf(0, "novel k"), "-ERR 'novel' needs data format 2"},
		{execOf(nil, opOf(0, "set k 1"), opOf(0, "novel k")), "-EXECABORT Transaction discarded because of: 'novel' needs"},
		{evalOf("return redis.call('novel', 'k')"), "-ERR 'novel' needs data format 2"},
		{tracked.Append(nil, evalOf("return redis.call('get', 'k')")), "-ERR the cluster's data format cannot track"},
	} {
		if got := p.apply(c.op); !strings.HasPrefix(got, c.want) {
			t.Errorf("%q gave %q, want %q", c.op, got, c.want)
		}
	}
	p.run("dbsize", ":0")
	requireSameState(t, p.primary, p.backup)

	p.primary, p.backup = newStore(), newStore()
	p.run("novel k", ":1")
}

// scanAll runs a scan from a cursor to its end, and returns what it saw and its largest cursor.
func scanAll(h *kvtest.Harness, scan, cursor string) (seen []string, largest uint64) {
	for more := true; more; more = cursor != "0" {
		var page []string
		cursor, page = scanPage(h, scan, cursor)
		n, _ := strconv.ParseUint(cursor, 10, 64)
		seen, largest = append(seen, page...), max(largest, n)
	}
	return seen, largest
}

func scanPage(h *kvtest.Harness, scan, cursor string) (next string, page []string) {
	lines := strings.Fields(h.Do(append(strings.Fields(scan), cursor, "count", "40")...))
	return lines[2], slices.DeleteFunc(lines[4:], func(line string) bool { return line[0] != 'm' })
}

func TestCursorsFitASigned32BitInteger(t *testing.T) {
	const size = 600
	h := kvtest.New(t, kv.New)
	for _, fill := range []string{"mset", "hset h", "sadd s", "zadd z 0"} {
		args := strings.Fields(fill)
		for i := range size {
			args = append(args, "m"+strconv.Itoa(i), "0")
		}
		if args[0] == "zadd" {
			args = args[:len(args)-1]
		}
		h.Do(args...)
	}
	for _, scan := range []string{"scan", "hscan h", "sscan s", "zscan z"} {
		seen, largest := scanAll(h, scan, "0")
		if distinct := len(slices.Compact(slices.Sorted(slices.Values(seen)))); len(seen) != size || distinct != size || largest == 0 || largest >= 1<<31 {
			t.Errorf("%s gave %d elements, %d of them distinct, and the cursor %d", scan, len(seen), distinct, largest)
		}
	}
}

func TestAScanGoesOnAcrossTheRiseOfTheFormat(t *testing.T) {
	format := version.OldestFormat
	h := kvtest.New(t, func() *kv.Store {
		s := kv.New()
		s.SetFormat(format)
		return s
	})
	for i := range 200 {
		h.Do("set", "m"+strconv.Itoa(i), "v")
	}
	all, largest := scanAll(h, "scan", "0")
	if largest < 1<<31 {
		t.Errorf("the oldest format's cursors are whole hashes, and the largest is %d", largest)
	}
	cursor, first := scanPage(h, "scan", "0")
	h.Check()
	format = version.Format
	h.Store.SetFormat(format)
	if rest, _ := scanAll(h, "scan", cursor); !slices.Equal(append(first, rest...), all) {
		t.Errorf("the scan gave %d and then %d of %d keys", len(first), len(rest), len(all))
	}
}
