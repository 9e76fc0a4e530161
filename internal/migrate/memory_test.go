package migrate

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"

	"github.com/copsedb/copse/internal/rdb"
)

// gauge is a target that notes the most memory in use at any eighth batch.
type gauge struct {
	batches, bytes int
	peak           uint64
}

func liveBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func (g *gauge) apply(_ context.Context, batch []request) ([]answer, error) {
	if g.batches++; g.batches%8 == 0 {
		g.peak = max(g.peak, liveBytes())
	}
	for _, r := range batch {
		for _, arg := range r.args {
			g.bytes += len(arg)
		}
	}
	return make([]answer, len(batch)), nil
}

func TestHugeCollectionsLoadInLittleMemory(t *testing.T) {
	const elements, size, allowed = 16 << 10, 1 << 10, 4 << 20
	each := func(yield func(i int, element []byte) bool) {
		element := make([]byte, size)
		for i := range elements {
			if copy(element, strconv.Itoa(i)); !yield(i, element) {
				return
			}
		}
	}
	members := func(yield func([]byte) bool) { each(func(_ int, e []byte) bool { return yield(e) }) }
	values := map[string]rdb.Value{
		"list": rdb.ListValue(elements, members),
		"set":  rdb.SetValue(elements, members),
		"hash": rdb.HashValue(elements, func(yield func(_, _ []byte) bool) {
			each(func(_ int, e []byte) bool { return yield(e, nil) })
		}),
		"sorted set": rdb.SortedSetValue(elements, func(yield func([]byte, float64) bool) {
			each(func(i int, e []byte) bool { return yield(e, float64(i)) })
		}),
		"stream": rdb.StreamValue(func(yield func(rdb.ID, [][]byte) bool) {
			each(func(i int, e []byte) bool { return yield(rdb.ID{Millis: uint64(i + 1)}, [][]byte{{'f'}, e}) })
		}, &rdb.StreamTail{LastID: rdb.ID{Millis: elements}, Added: elements}),
	}
	for name, value := range values {
		t.Run(name, func(t *testing.T) {
			dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
			file, err := os.Create(filepath.Join(dir, "dump.rdb"))
			if err != nil {
				t.Fatal(err)
			}
			w := rdb.NewWriter(file)
			if err := errors.Join(w.Key(rdb.Key{Name: []byte("k")}, value), w.Close(), file.Close()); err != nil {
				t.Fatal(err)
			}
			before, g := liveBytes(), new(gauge)
			files, err := CheckFiles(t.Context(), file.Name(), log)
			if err == nil {
				err = files.into(&loader{ctx: t.Context(), target: g, progress: new(Progress), log: log, spoolDir: dir})
			}
			if err != nil || g.bytes < elements*size || g.peak == 0 || g.peak > before+allowed {
				t.Fatalf("%d bytes in %d batches took the heap from %d to %d bytes: %v", g.bytes, g.batches, before, g.peak, err)
			}
		})
	}
}
