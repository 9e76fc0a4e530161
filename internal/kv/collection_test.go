package kv_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/btree"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

// bag is a set of integers that exists to exercise the Collection interface.
// Its tree copies a node when the node first changes, which makes Freeze cheap.
type bag struct{ items *btree.Map[uint64, struct{}] }

const bagType keyspace.Type = 15

func newBag() keyspace.Collection { return &bag{new(btree.Map[uint64, struct{}])} }

func (b *bag) Encoding() string          { return "tree" }
func (b *bag) Size() int64               { return 8 * int64(b.items.Len()) }
func (b *bag) Copy() keyspace.Collection { return &bag{b.items.Copy()} }
func (b *bag) Freeze() keyspace.Frozen   { return &frozenBag{items: b.items.Copy()} }

func (b *bag) Load(chunk []byte, _ bool) error {
	if len(chunk) == 0 || len(chunk)%8 != 0 {
		return errors.New("not a whole number of items")
	}
	for ; len(chunk) > 0; chunk = chunk[8:] {
		b.items.Load(binary.BigEndian.Uint64(chunk), struct{}{})
	}
	return nil
}

type frozenBag struct {
	items *btree.Map[uint64, struct{}]
	next  uint64
}

func (f *frozenBag) Close() {}

func (f *frozenBag) Next(dst []byte) (out []byte, more bool) {
	full := len(dst) + keyspace.ChunkSize
	f.items.Ascend(f.next, func(item uint64, _ struct{}) bool {
		if f.next, more = item, len(dst) >= full; !more {
			dst = binary.BigEndian.AppendUint64(dst, item)
		}
		return !more
	})
	return dst, more
}

// bagModule has BAG ADD key first count, BAG SUM key, BAG ENCODING key, and
// BATCH, which runs its arguments as commands inside one operation.
func bagModule() handler.Module {
	add := func(c *handler.Context, args [][]byte) {
		first, _ := command.ParseInt(args[3])
		count, _ := command.ParseInt(args[4])
		v, ok := c.Inspect(args[2], bagType)
		if !ok {
			return
		}
		if !v.Exists() {
			c.SetCollection(args[2], bagType, newBag(), keyspace.NoDeadline)
		}
		b := c.Modify(args[2]).(*bag)
		for i := range max(count, 1) {
			b.items.Set(uint64(first+i), struct{}{})
		}
		c.Int(int64(b.items.Len()))
	}
	sum := func(c *handler.Context, args [][]byte) {
		if v, ok := c.Read(args[2], bagType); ok {
			var total uint64
			if v.Exists() {
				v.Collection.(*bag).items.Scan(func(item uint64, _ struct{}) bool { total += item; return true })
			}
			c.Int(int64(total))
		}
	}
	encoding := func(c *handler.Context, args [][]byte) { c.Simple(c.Encoding(c.Get(args[2]))) }
	batch := func(c *handler.Context, args [][]byte) {
		c.Array(len(args) - 1)
		for _, line := range args[1:] {
			var inner [][]byte
			for word := range strings.SplitSeq(string(line), ",") {
				inner = append(inner, []byte(word))
			}
			c.Run(inner)
		}
	}
	key := command.KeyRange{First: 2, Last: 2, Step: 1}
	return handler.Module{
		Codecs: []keyspace.Codec{{Type: bagType, Name: "bag", New: newBag,
			Check: func([]byte) error { return errors.New("a bag is never packed") }}},
		Rows: []handler.Row{
			{Spec: command.Spec{Name: "bag", Arity: -2}, Sub: []handler.Row{
				{Spec: command.Spec{Name: "add", Arity: 5, Flags: command.Write, Keys: key}, Run: add},
				{Spec: command.Spec{Name: "sum", Arity: 3, Flags: command.ReadOnly, Keys: key}, Run: sum},
				{Spec: command.Spec{Name: "encoding", Arity: 3, Flags: command.ReadOnly, Keys: key}, Run: encoding},
			}},
			{Spec: command.Spec{Name: "batch", Arity: -2, Flags: command.Write | command.WholeDB}, Run: batch},
			{Spec: command.Spec{Name: "batch_ro", Arity: -2, Flags: command.ReadOnly | command.WholeDB}, Run: batch},
		},
	}
}

func TestCollectionsWorkWithKeyCommands(t *testing.T) {
	kvtest.New(t, kv.WithModule(bagModule())).Script(`
		bag add a 1 3        => :3
		type a               => +bag
		bag encoding a       => +tree
		get a                => -WRONGTYPE Operation against a key holding the wrong kind of value
		set a 1 ifne 2       => -WRONGTYPE Operation against a key holding the wrong kind of value
		delifeq a 1          => -WRONGTYPE Operation against a key holding the wrong kind of value
		delex a ifeq 1       => -ERR Key should be of string type if conditions are specified
		lcs a b              => -ERR The specified keys must contain string values
		mget a               => *1 $-1
		copy a b             => :1
		bag add b 10 1       => :4
		rename b c           => +OK
		bag sum a            => :6
		bag sum c            => :16
		set a 12             => +OK
		bag encoding a       => +int
		scan 0 type BAG      => *2 $1 0 *1 $1 c`)
}

func TestCommandsRunInsideAnotherOperation(t *testing.T) {
	h := kvtest.New(t, kv.WithModule(bagModule()))
	h.Script(`
		batch set,a,1 incr,a get incr,a,b del,a set,a,5 => *6 +OK :2 -ERR wrong number of arguments for 'get' command -ERR wrong number of arguments for 'incr' command :1 +OK
		set b 6              => +OK
		batch_ro get,b get,a => *2 $1 6 $1 5`)
	if h.Version != 2 {
		t.Errorf("a read of two keys depends on entry %d, want 2", h.Version)
	}
}

func TestLargeValuesStreamInBoundedChunksWhileTheyChange(t *testing.T) {
	newStore := kv.WithModule(bagModule())
	r := &runner{store: newStore()}
	r.apply("bag", "add", "bag", "0", "500000")
	r.apply("setrange", "string", "4000000", "x")
	if got := r.store.Stats().Bytes; got < 8_000_000 {
		t.Errorf("%d bytes in use, want at least 8,000,000", got)
	}
	want := kvtest.Records(r.store)

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	state := r.store.GetState()
	r.apply("bag", "add", "bag", "600000", "1")
	r.apply("setrange", "string", "2000000", "y")
	runtime.ReadMemStats(&after)
	if copied := after.TotalAlloc - before.TotalAlloc; copied > 4*keyspace.ChunkSize {
		t.Errorf("the first writes after a capture allocated %d bytes", copied)
	}

	var got []string
	for i, more := 0, true; more; i++ {
		size := 0
		more = state.Next(1000, func(record []byte) { got, size = append(got, string(record)), size+len(record) })
		if size > keyspace.ChunkSize+2000 {
			t.Fatalf("one step emitted %d bytes", size)
		}
		r.apply("bag", "add", "bag", strconv.Itoa(700000+i), "1")
		r.apply("setrange", "string", strconv.Itoa(4000000-i*30011), fmt.Sprint(i))
	}
	state.Close()
	if !kvtest.SameRecords(got, want) {
		t.Fatal("the snapshot is not the state at its capture")
	}
	for drop := len(got) - 3; drop < len(got); drop++ {
		if kvtest.Load(newStore(), append(got[:drop:drop], got[drop+1:]...)) == nil {
			t.Errorf("a snapshot without chunk %d of %d was loaded", drop, len(got))
		}
	}
}
