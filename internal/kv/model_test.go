package kv_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

type modelKey struct {
	db   int
	name string
}

type modelValue struct {
	text     string
	bag      map[int]bool // never changed in place; nil for a string
	deadline int64
}

// model is the keyspace as a plain map. The harness adds the checks of
// snapshots and of a loaded store.
type model struct {
	*kvtest.Harness
	keys    map[modelKey]modelValue
	written map[modelKey]uint64 // the last entry that changed what a read finds
}

const wrongType = "-WRONGTYPE Operation against a key holding the wrong kind of value\r\n"

func bulk(s string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(s), s) }

func integer(n int) string { return fmt.Sprintf(":%d\r\n", n) }

func (m *model) want(t *rapid.T, want string, args ...string) {
	if got := m.Do(args...); got != want {
		t.Fatalf("%.40q: got %.80q, want %.80q", args, got, want)
	}
}

func (m *model) put(k modelKey, v modelValue) { m.keys[k], m.written[k] = v, m.Index }

func (m *model) remove(k modelKey) {
	if _, ok := m.keys[k]; ok {
		delete(m.keys, k)
		m.written[k] = m.Index
	}
}

func (m *model) drawKey(t *rapid.T) modelKey {
	m.DB = rapid.IntRange(0, 1).Draw(t, "db")
	n := rapid.IntRange(0, 7).Draw(t, "key")
	if n == 7 {
		return modelKey{m.DB, strings.Repeat("long", 1100)}
	}
	return modelKey{m.DB, strings.Repeat("k", n)}
}

// drawSize covers a record, the side table and chunked snapshots.
func drawSize(t *rapid.T) int {
	return rapid.SampledFrom([]int{0, 1, 5, 20, 200, 4070, 5000, 66000}).Draw(t, "size") + rapid.IntRange(0, 9).Draw(t, "extra")
}

func drawText(t *rapid.T) string {
	return strings.Repeat(string(rapid.RuneFrom([]rune("abc")).Draw(t, "letter")), drawSize(t))
}

func (m *model) set(t *rapid.T) {
	k, text := m.drawKey(t), drawText(t)
	m.want(t, "+OK\r\n", "set", k.name, text)
	m.put(k, modelValue{text: text})
}

func (m *model) setRange(t *rapid.T) {
	k, offset, text := m.drawKey(t), drawSize(t), drawText(t)+"!"
	v := m.keys[k]
	if v.bag != nil {
		m.want(t, wrongType, "setrange", k.name, "0", text)
		return
	}
	padded := v.text + strings.Repeat("\x00", max(0, offset+len(text)-len(v.text)))
	v.text = padded[:offset] + text + padded[offset+len(text):]
	m.want(t, integer(len(v.text)), "setrange", k.name, strconv.Itoa(offset), text)
	m.put(k, v)
}

func (m *model) bagAdd(t *rapid.T) {
	k, item := m.drawKey(t), rapid.IntRange(0, 9).Draw(t, "item")
	v, found := m.keys[k]
	if found && v.bag == nil {
		t.Skip("a string")
	}
	items := map[int]bool{item: true}
	maps.Copy(items, v.bag)
	m.want(t, integer(len(items)), "bag", "add", k.name, strconv.Itoa(item), "1")
	m.put(k, modelValue{bag: items, deadline: v.deadline})
}

func (m *model) del(t *rapid.T) {
	k := m.drawKey(t)
	m.Do("del", k.name)
	m.remove(k)
}

func (m *model) transfer(t *rapid.T) {
	to, from := m.drawKey(t), m.drawKey(t)
	v, found := m.keys[from]
	if !found || from == to {
		t.Skip("nothing to do")
	}
	if to.db == from.db && rapid.Bool().Draw(t, "rename") {
		m.want(t, "+OK\r\n", "rename", from.name, to.name)
		m.remove(from)
	} else {
		m.want(t, integer(1), "copy", from.name, to.name, "db", strconv.Itoa(to.db), "replace")
	}
	m.put(to, v)
}

func (m *model) expire(t *rapid.T) {
	k, ttl := m.drawKey(t), rapid.IntRange(1, 5).Draw(t, "ttl")
	v, found := m.keys[k]
	m.Do("pexpire", k.name, strconv.Itoa(ttl))
	if v.deadline = m.Now + int64(ttl); found {
		m.put(k, v)
	}
}

// wait leaves expired keys for later commands to meet, unless it ticks.
func (m *model) wait(t *rapid.T) {
	m.Now += rapid.Int64Range(1, 3).Draw(t, "wait")
	for k, v := range m.keys {
		if v.deadline != 0 && v.deadline < m.Now {
			delete(m.keys, k)
			m.written[k] = m.Index + 1 // or later
		}
	}
	if rapid.Bool().Draw(t, "tick") {
		m.Tick()
	}
}

func (m *model) flushOrSwap(t *rapid.T) {
	swap := rapid.Bool().Draw(t, "swap")
	if m.DB = 0; swap {
		m.want(t, "+OK\r\n", "swapdb", "0", "1")
	} else {
		m.want(t, "+OK\r\n", "flushdb")
	}
	old := maps.Clone(m.keys)
	for k := range old {
		if swap || k.db == 0 {
			m.remove(k)
		}
	}
	for k, v := range old {
		if swap {
			m.put(modelKey{1 - k.db, k.name}, v)
		}
	}
}

func (m *model) read(t *rapid.T) {
	k := m.drawKey(t)
	v, found := m.keys[k]
	switch {
	case !found:
		m.want(t, "$-1\r\n", "get", k.name)
	case v.bag == nil:
		m.want(t, bulk(v.text), "get", k.name)
	default:
		sum := 0
		for item := range v.bag {
			sum += item
		}
		m.want(t, integer(sum), "bag", "sum", k.name)
	}
	if m.Version < m.written[k] || found && m.Version != m.written[k] {
		t.Fatalf("a read depends on entry %d, but entry %d wrote its key", m.Version, m.written[k])
	}
	if found {
		if v.deadline == 0 {
			v.deadline = -1
		}
		m.want(t, integer(int(v.deadline)), "pexpiretime", k.name)
	}
}

func (m *model) scan(t *rapid.T) {
	db, count := m.drawKey(t).db, strconv.Itoa(rapid.IntRange(1, 3).Draw(t, "count"))
	var got, want []string
	for cursor := "0"; ; {
		lines := strings.Split(m.Do("scan", cursor, "count", count), "\r\n")
		for i := 5; i < len(lines); i += 2 {
			got = append(got, lines[i])
		}
		if cursor = lines[2]; cursor == "0" {
			break
		}
	}
	for k := range m.keys {
		if k.db == db {
			want = append(want, k.name)
			if m.Version < m.written[k] {
				t.Fatalf("a scan depends on entry %d, but entry %d wrote a key", m.Version, m.written[k])
			}
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("scanned %.10q, want %.10q", got, want)
	}
	m.want(t, integer(len(want)), "dbsize")
}

func TestModel(t *testing.T) {
	newStore := kv.WithModule(bagModule())
	rapid.Check(t, func(t *rapid.T) {
		m := &model{kvtest.New(t, newStore), map[modelKey]modelValue{}, map[modelKey]uint64{}}
		t.Repeat(map[string]func(*rapid.T){
			"set": m.set, "setrange": m.setRange, "bag": m.bagAdd, "del": m.del, "transfer": m.transfer,
			"expire": m.expire, "wait": m.wait, "flush or swap": m.flushOrSwap, "read": m.read, "scan": m.scan,
		})
		m.Check()
	})
}
