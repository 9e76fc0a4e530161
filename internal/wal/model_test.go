package wal_test

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

const dir = "data/log"

// tester is what *testing.T and *rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func newFS() *memfs.FS {
	fs := memfs.New()
	fs.SetSectorSize(16)
	return fs
}

func open(t tester, fs wal.FS, segmentSize int64) *wal.Log {
	t.Helper()
	l, err := wal.Open(fs, dir, wal.Options{SegmentSize: segmentSize})
	must(t, err)
	return l
}

func filesEnding(fs *memfs.FS, suffix string) []string {
	return slices.DeleteFunc(fs.Files(), func(p string) bool { return !strings.HasSuffix(p, suffix) })
}

func frame(records ...string) (data []byte) {
	for _, r := range records {
		data = wal.AppendRecord(data, []byte(r))
	}
	return data
}

func batch(epoch, first uint64, records ...string) []wal.Batch {
	return []wal.Batch{{Epoch: epoch, First: first, Count: len(records), Data: frame(records...)}}
}

type entry struct {
	at   wal.Position
	data string
}

func unpack(batches ...wal.Batch) (entries []entry) {
	for _, b := range batches {
		rest := b.Data
		for i := range b.Count {
			var record []byte
			record, rest, _ = wal.NextRecord(rest)
			entries = append(entries, entry{wal.Position{Epoch: b.Epoch, Index: b.First + uint64(i)}, string(record)})
		}
	}
	return entries
}

// model is what a log should hold. Its slices are never changed in place.
type model struct {
	state    string
	snapshot wal.Position
	records  []string
	entries  []entry // those after the snapshot
	covered  []entry // those that compaction may drop
}

func (m model) last() wal.Position {
	if len(m.entries) == 0 {
		return m.snapshot
	}
	return m.entries[len(m.entries)-1].at
}

func (m model) equal(o model) bool {
	return m.state == o.state && m.snapshot == o.snapshot && slices.Equal(m.records, o.records) && slices.Equal(m.entries, o.entries)
}

func load(l *wal.Log) (model, error) {
	m := model{state: string(l.State()), snapshot: l.Snapshot()}
	err := l.Load(func(records iter.Seq[[]byte]) error {
		for r := range records {
			m.records = append(m.records, string(r))
		}
		return nil
	}, func(b wal.Batch) error {
		m.entries = append(m.entries, unpack(b)...)
		return nil
	})
	return m, err
}

// verify checks that all that l says agrees with one of the models, and returns it.
func verify(t tester, l *wal.Log, allowed ...model) model {
	t.Helper()
	got, err := load(l)
	must(t, err)
	i := slices.IndexFunc(allowed, got.equal)
	if i < 0 {
		t.Fatalf("the log holds\n%v\nwant one of\n%v", got, allowed)
	}
	m := allowed[i]
	if l.Last() != m.last() || l.Base().Index > m.snapshot.Index || (l.SinceSnapshot() == 0) != (len(m.entries) == 0) {
		t.Fatalf("base %v, last %v and %d bytes since the snapshot do not fit %v", l.Base(), l.Last(), l.SinceSnapshot(), m)
	}
	want := slices.DeleteFunc(slices.Concat(m.covered, m.entries), func(e entry) bool {
		if e.at.Index == l.Base().Index && e.at != l.Base() {
			t.Fatalf("base is %v, want %v", l.Base(), e.at)
		}
		return e.at.Index <= l.Base().Index
	})
	var kept []entry
	for next := l.Base().Index + 1; next <= l.Last().Index; next = kept[len(kept)-1].at.Index + 1 {
		batches, err := l.Read(next, 50)
		must(t, err)
		kept = append(kept, unpack(batches...)...)
	}
	var spans []wal.Position
	for i, e := range want {
		if i == 0 || want[i-1].at.Epoch != e.at.Epoch {
			spans = append(spans, e.at)
		}
	}
	if !slices.Equal(kept, want) || !slices.Equal(l.Spans(), spans) {
		t.Fatalf("read %v in spans %v, want %v in spans %v", kept, l.Spans(), want, spans)
	}
	return m
}

// step is one change. A crash inside it leaves the model from before, or any of
// its outcomes; success leaves the last.
type step struct {
	run      func(*wal.Log) error
	outcomes []model
}

func (s step) result() model { return s.outcomes[len(s.outcomes)-1] }

func (m model) same(run func(*wal.Log) error) step { return step{run, []model{m}} }

func (m model) append(epoch uint64, groups ...[]string) step {
	var batches []wal.Batch
	var outcomes []model
	for _, records := range groups {
		b := batch(epoch, m.last().Index+1, records...)
		batches = append(batches, b...)
		for _, e := range unpack(b...) {
			m.entries = append(slices.Clip(m.entries), e)
			outcomes = append(outcomes, m)
		}
	}
	return step{func(l *wal.Log) error { return l.Append(batches) }, outcomes}
}

// cut keeps n of the entries after the snapshot.
func (m model) cut(n int) step {
	m.entries = m.entries[:n]
	return m.same(func(l *wal.Log) error { return l.Cut(m.last().Index) })
}

func (m model) saveState(state string) step {
	m.state = state
	return m.same(func(l *wal.Log) error { return l.SaveState([]byte(state)) })
}

func (m model) compact(keep int64) step {
	return m.same(func(l *wal.Log) error { return l.Compact(keep) })
}

func (m model) reserve(n int64) step {
	return m.same(func(l *wal.Log) error { return reserve(l, n) })
}

func reserve(l *wal.Log, n int64) error {
	if l.Room() >= n {
		return nil
	}
	return addSpare(l, n)
}

// install takes a snapshot that covers n more entries.
func (m model) install(n int, records ...string) step {
	if n > 0 {
		m.snapshot = m.entries[n-1].at
	}
	m.records, m.covered, m.entries = records, slices.Concat(m.covered, m.entries[:n]), m.entries[n:]
	return m.same(func(l *wal.Log) error {
		s, err := create(l, m.snapshot, records...)
		if err != nil {
			return err
		}
		return l.Install(s)
	})
}

func (m model) replace(t tester, at wal.Position, records ...string) step {
	file := snapshotFile(t, at, records...)
	return model{state: m.state, snapshot: at, records: records}.same(func(l *wal.Log) error {
		s, err := receive(l, file)
		if err != nil {
			return err
		}
		return l.Replace(s)
	})
}

func fill(s *wal.PendingSnapshot, data []byte) (*wal.PendingSnapshot, error) {
	if err := s.Write(data); err != nil {
		return nil, err
	}
	return s, s.Finish()
}

func create(l *wal.Log, at wal.Position, records ...string) (*wal.PendingSnapshot, error) {
	s, err := l.CreateSnapshot(at)
	if err != nil {
		return nil, err
	}
	return fill(s, frame(records...))
}

func receive(l *wal.Log, file []byte) (*wal.PendingSnapshot, error) {
	s, err := l.ReceiveSnapshot()
	if err != nil {
		return nil, err
	}
	return fill(s, file)
}

// snapshotFile returns what a peer with these records would send.
func snapshotFile(t tester, at wal.Position, records ...string) []byte {
	t.Helper()
	peer := open(t, memfs.New(), 200)
	s, err := create(peer, at, records...)
	must(t, err)
	must(t, peer.Replace(s))
	size, _ := peer.SnapshotSize()
	file := make([]byte, size+1)
	if n, err := peer.ReadSnapshotAt(file, 0); int64(n) != size || !errors.Is(err, io.EOF) {
		t.Fatalf("read %d of %d snapshot bytes: %v", n, size, err)
	}
	return file[:size]
}

func drawStep(t *rapid.T, m model) step {
	// Few distinct values, so that new records often line up with stale ones.
	records := rapid.SliceOfN(rapid.SampledFrom([]string{"", "a", "b", strings.Repeat("c", 50), strings.Repeat("d", 400)}), 1, 4)
	some := rapid.IntRange(0, len(m.entries))
	switch rapid.SampledFrom([]string{"append", "append", "append", "cut", "install", "compact", "reserve", "state", "replace"}).Draw(t, "step") {
	case "append":
		return m.append(m.last().Epoch+rapid.Uint64Range(0, 1).Draw(t, "epochs"), rapid.SliceOfN(records, 1, 4).Draw(t, "batches")...)
	case "cut":
		return m.cut(some.Draw(t, "keep"))
	case "install":
		return m.install(some.Draw(t, "cover"), records.Draw(t, "records")...)
	case "compact":
		return m.compact(rapid.Int64Range(0, 500).Draw(t, "keep"))
	case "reserve":
		return m.reserve(rapid.Int64Range(0, 2000).Draw(t, "room"))
	case "state":
		return m.saveState(rapid.StringN(0, 40, -1).Draw(t, "state"))
	}
	at := wal.Position{Epoch: rapid.Uint64Range(0, 5).Draw(t, "epoch"), Index: rapid.Uint64Range(0, 50).Draw(t, "index")}
	return m.replace(t, at, records.Draw(t, "records")...)
}

func TestModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int64{1, 300, 700, 5000}).Draw(t, "segment size")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		fs := newFS()
		l, m := open(t, fs, size), model{}
		plan := func(t *rapid.T) {
			if n := rapid.IntRange(1, 25).Draw(t, "call"); rapid.Bool().Draw(t, "stop") {
				fs.StopAt(n)
			} else {
				fs.FailAt(n, syscall.EIO)
			}
		}
		restart := func(t *rapid.T) {
			if rapid.Bool().Draw(t, "power cut") {
				fs = fs.Crash(rng)
			} else {
				fs = fs.Kill()
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"change": func(t *rapid.T) {
				for range rapid.IntRange(1, 5).Draw(t, "steps") {
					s := drawStep(t, m)
					must(t, s.run(l))
					m = verify(t, l, s.result())
				}
			},
			"restart": func(t *rapid.T) {
				before := []any{l.Base(), l.Trimmed(), l.SinceSnapshot()}
				if rapid.Bool().Draw(t, "close") {
					must(t, l.Close())
				}
				restart(t)
				l = open(t, fs, size)
				if after := []any{l.Base(), l.Trimmed(), l.SinceSnapshot()}; !reflect.DeepEqual(before, after) {
					t.Fatalf("a restart turned base, trimmed and size from %v into %v", before, after)
				}
				verify(t, l, m)
				must(t, l.ClearTrimmed())
			},
			"fault": func(t *rapid.T) {
				s := drawStep(t, m)
				plan(t)
				allowed := append([]model{m}, s.outcomes...)
				if s.run(l) == nil {
					allowed = []model{s.result()}
				}
				for range rapid.IntRange(0, 2).Draw(t, "failed recoveries") {
					restart(t)
					plan(t)
					_, err := wal.Open(fs, dir, wal.Options{SegmentSize: size})
					if err != nil && !injected(err) {
						t.Fatalf("%v", err)
					}
				}
				restart(t)
				l = open(t, fs, size)
				m = verify(t, l, allowed...)
			},
			"full disk": func(t *rapid.T) {
				s := drawStep(t, m)
				fs.SetCapacity(fs.Size("/") + rapid.Int64Range(0, 500).Draw(t, "free"))
				err := s.run(l)
				fs.SetCapacity(0)
				switch {
				case err == nil:
					m = verify(t, l, s.result())
				case errors.Is(err, syscall.ENOSPC):
					verify(t, l, m)
				case strings.Contains(err.Error(), "appending"): // without a reservation
					fs = fs.Kill()
					l = open(t, fs, size)
					m = verify(t, l, append([]model{m}, s.outcomes...)...)
				default:
					t.Fatalf("%v", err)
				}
			},
		})
	})
}

func injected(err error) bool { return errors.Is(err, syscall.EIO) || errors.Is(err, memfs.ErrStopped) }

// words returns n distinct records.
func words(prefix string, n int) []string {
	records := make([]string, n)
	for i := range records {
		records[i] = fmt.Sprintf("%s-%d", prefix, i)
	}
	return records
}
