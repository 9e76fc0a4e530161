package wal_test

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

func TestBadRequestsChangeNothing(t *testing.T) {
	fs, l, m := playUpTo(t, story(t)[:8])
	next := m.last().Index + 1
	install := func(l *wal.Log, at wal.Position) error {
		s, err := create(l, at, "x")
		must(t, err)
		return l.Install(s)
	}
	for name, request := range map[string]func() error{
		"gap":                 func() error { return l.Append(batch(2, next+1, "x")) },
		"overlap":             func() error { return l.Append(batch(2, next-1, "x")) },
		"older epoch":         func() error { return l.Append(batch(1, next, "x")) },
		"bad second batch":    func() error { return l.Append(append(batch(2, next, "x"), batch(2, next, "y")...)) },
		"wrong count":         func() error { return l.Append([]wal.Batch{{Epoch: 2, First: next, Count: 2, Data: frame("x")}}) },
		"bad framing":         func() error { return l.Append([]wal.Batch{{Epoch: 2, First: next, Count: 1, Data: []byte{9}}}) },
		"cut into a snapshot": func() error { return l.Cut(m.snapshot.Index - 1) },
		"huge state":          func() error { return l.SaveState(make([]byte, wal.MaxStateSize+1)) },
		"older snapshot":      func() error { return install(l, wal.Position{Epoch: 1, Index: 1}) },
		"future snapshot":     func() error { return install(l, wal.Position{Epoch: 2, Index: next}) },
		"snapshot of a fork":  func() error { return install(l, wal.Position{Epoch: 3, Index: next - 1}) },
		"read before base":    func() error { _, err := l.Read(0, 1); return err },
		"unfinished snapshot": func() error {
			s, err := l.CreateSnapshot(m.last())
			must(t, err)
			return l.Install(s)
		},
		"aborted snapshot": func() error {
			s, err := create(l, m.last())
			must(t, err)
			s.Abort()
			return l.Replace(s)
		},
		"half a record": func() error {
			s, err := l.CreateSnapshot(m.last())
			must(t, err)
			return s.Write([]byte{9, 'x'})
		},
		"two snapshots at once": func() error {
			s, err := l.CreateSnapshot(m.last())
			must(t, err)
			defer s.Abort()
			_, err = l.CreateSnapshot(m.last())
			return err
		},
	} {
		if request() == nil {
			t.Errorf("%s was accepted", name)
		}
		verify(t, l, m)
	}
	s := m.saveState(strings.Repeat("s", wal.MaxStateSize))
	must(t, s.run(l))
	recovers(t, fs.Crash(nil), s.result())
}

func TestStateIsNilUntilSaved(t *testing.T) {
	fs := newFS()
	if created, reopened := open(t, fs, 300), open(t, fs, 300); created.State() != nil || reopened.State() != nil {
		t.Fatal("a new log has a state")
	}
	if must(t, open(t, fs, 300).SaveState(nil)); open(t, fs, 300).State() == nil {
		t.Fatal("an empty state was forgotten")
	}
}

func TestRoomNeedsNoNewSpace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fs := memfs.New()
		l := open(t, fs, rapid.SampledFrom([]int64{300, 5000, 200_000}).Draw(t, "segment size"))
		for range 3 {
			want := rapid.Int64Range(0, 300_000).Draw(t, "reserve")
			fs.SetCapacity(0)
			must(t, reserve(l, want))
			fs.SetCapacity(1)
			for room := l.Room(); room > wal.BatchOverhead; {
				if room < want || l.Room() < room {
					t.Fatalf("Room is %d, with %d promised and %d reserved", l.Room(), room, want)
				}
				size := max(1, (room-wal.BatchOverhead)/rapid.Int64Range(1, 3).Draw(t, "share"))
				must(t, l.Append([]wal.Batch{{First: l.Last().Index + 1, Count: int(size), Data: make([]byte, size)}}))
				room, want = room-size-wal.BatchOverhead, 0
			}
		}
	})
}

func TestFullDiskKeepsTheOldSnapshotAndRecovers(t *testing.T) {
	fs, l, m := playUpTo(t, story(t)[:10])
	used := fs.Size(dir)
	fs.SetCapacity(used + 50)
	snapshot := m.install(len(m.entries), words("key", 100)...)
	for _, s := range []step{snapshot, m.reserve(5000), m.replace(t, m.last(), words("key", 100)...)} {
		if err := s.run(l); !errors.Is(err, syscall.ENOSPC) || fs.Size(dir) != used {
			t.Fatalf("got %v and went from %d to %d bytes", err, used, fs.Size(dir))
		}
	}
	fs.SetCapacity(1)
	must(t, errors.Join(l.SaveState([]byte(m.state)), l.Compact(0)))
	verify(t, open(t, fs.Crash(nil), sweepSegmentSize), m)

	fs.SetCapacity(0)
	must(t, errors.Join(reserve(l, 5000), snapshot.run(l)))
	recovers(t, fs.Crash(nil), snapshot.result())
}

func TestDiskUseFollowsTheData(t *testing.T) {
	const segmentSize, keep = 4000, 3000
	fs := memfs.New()
	l := open(t, fs, segmentSize)
	empty := fs.Size(dir)
	for i := range 3000 {
		must(t, l.Append(batch(1, l.Last().Index+1, words("entry", 10)...)))
		if i > 2000 && i%3 == 0 {
			must(t, l.Cut(l.Last().Index-5))
		}
		if l.SinceSnapshot() > 2*segmentSize {
			s, err := create(l, l.Last(), words("key", 100)...)
			must(t, err)
			must(t, errors.Join(l.Install(s), l.Compact(keep)))
			batches, err := l.Read(l.Base().Index+1, 1<<20)
			must(t, err)
			kept := 0
			for _, b := range batches {
				kept += len(b.Data) + wal.BatchOverhead
			}
			if kept < keep || kept > keep+segmentSize {
				t.Fatalf("kept %d bytes for peers, want about %d", kept, keep)
			}
		}
		if used := fs.Size(dir) - empty; used > 7*segmentSize {
			t.Fatalf("%d bytes in use after %d appends: %v", used, i, fs.Files())
		}
	}
}

func TestSteadyStateReusesSegments(t *testing.T) {
	fs := memfs.New()
	l := open(t, fs, 1000)
	for round := range 20 {
		if round == 5 {
			fs.SetCapacity(fs.Size(dir) + 200) // enough for a snapshot, not a segment
		}
		must(t, l.Append(batch(1, l.Last().Index+1, strings.Repeat("x", 800))))
		s, err := create(l, l.Last())
		must(t, err)
		must(t, errors.Join(l.Install(s), l.Compact(0)))
	}
}

func TestLargeBatchesAndRecords(t *testing.T) {
	noise := make([]byte, 5<<20)
	_, err := rand.NewChaCha8([32]byte{}).Read(noise)
	must(t, err)
	records := slices.Concat(words("small", 100_000), []string{string(noise), "", strings.Repeat("z", 3<<20)}, words("tail", 10))
	fs := memfs.New()
	l := open(t, fs, 1<<20)
	must(t, l.Append(batch(1, 1, records...)))

	for _, from := range []uint64{1, 54_321, 100_001, 100_013} {
		calls := fs.Calls()
		batches, err := l.Read(from, 100)
		must(t, err)
		got := unpack(batches...)
		if len(got) > 20 || got[0].at.Index != from || got[0].data != records[from-1] || fs.Calls()-calls > 5 {
			t.Fatalf("reading from %d gave %d entries in %d calls", from, len(got), fs.Calls()-calls)
		}
	}
	batches, err := open(t, fs.Crash(nil), 1<<20).Read(1, 1<<30)
	must(t, err)
	if !slices.EqualFunc(unpack(batches...), records, func(e entry, r string) bool { return e.data == r }) {
		t.Fatal("the entries changed")
	}

	must(t, model{}.replace(t, l.Last(), records...).run(l))
	got, err := load(open(t, fs.Crash(nil), 1<<20))
	must(t, err)
	if file, raw := l.SnapshotSize(); !slices.Equal(got.records, records) || raw != int64(len(frame(records...))) || file > raw*2/3 {
		t.Fatalf("got %d records from %d bytes stored in %d", len(got.records), raw, file)
	}
}

func TestRecordLengthMaySpanSnapshotChunks(t *testing.T) {
	for gap := range 4 {
		records := []string{strings.Repeat("a", 1<<20-3-gap), strings.Repeat("b", 20_000), "c"}
		l := open(t, memfs.New(), 300)
		must(t, model{}.install(0, records...).run(l))
		if got, err := load(l); err != nil || !slices.Equal(got.records, records) {
			t.Fatalf("gap %d: %d records, %v", gap, len(got.records), err)
		}
	}
}

func TestLoadReturnsTheCallersError(t *testing.T) {
	_, l, _ := playUpTo(t, story(t)[:8])
	refusal := errors.New("refused")
	for _, errs := range [][2]error{{refusal, nil}, {nil, refusal}} {
		err := l.Load(func(iter.Seq[[]byte]) error { return errs[0] }, func(wal.Batch) error { return errs[1] })
		if !errors.Is(err, refusal) {
			t.Fatalf("got %v", err)
		}
	}
}

func TestSnapshotsRunBesideAppends(t *testing.T) {
	fs := memfs.New()
	l := open(t, fs, 500)
	file := snapshotFile(t, wal.Position{Epoch: 9, Index: 9})
	for range 10 {
		at, done := l.Last(), make(chan error)
		var own, peers *wal.PendingSnapshot
		go func() { var err error; own, err = create(l, at, words("key", 500)...); done <- err }()
		go func() { var err error; peers, err = receive(l, file); done <- err }()
		for range 20 {
			must(t, errors.Join(l.Append(batch(1, l.Last().Index+1, "entry")), l.Compact(0)))
		}
		must(t, errors.Join(<-done, <-done))
		peers.Abort()
		if must(t, l.Install(own)); l.Snapshot() != at {
			t.Fatalf("the snapshot is at %v, want %v", l.Snapshot(), at)
		}
	}
	if report, err := wal.Check(fs.Crash(nil), dir); err != nil || report.SnapshotRecords != 500 || report.Last.Index != 200 {
		t.Fatalf("got %v, %v", report, err)
	}
}

func TestRealFilesystem(t *testing.T) {
	data := filepath.Join(t.TempDir(), "a", "data")
	lock, err := wal.Lock(wal.OS(), data)
	must(t, err)
	if _, err := wal.Lock(wal.OS(), data); !errors.Is(err, wal.ErrLocked) {
		t.Fatalf("a second lock got %v", err)
	}
	path, options, m := filepath.Join(data, "log"), wal.Options{SegmentSize: sweepSegmentSize}, model{}
	for _, sc := range story(t) {
		l, err := wal.Open(wal.OS(), path, options)
		must(t, err)
		s := sc.step(verify(t, l, m))
		must(t, errors.Join(s.run(l), l.Close()))
		m = s.result()
	}
	must(t, filepath.Walk(data, func(p string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", p, info.Mode())
		}
		return err
	}))
	must(t, lock.Close())
	lock, err = wal.Lock(wal.OS(), data)
	must(t, err)
	must(t, lock.Close())
}

// appender returns a function that appends n entries of 128 bytes.
func appender(t tester, l *wal.Log, n int) func() {
	batches := batch(1, 0, slices.Repeat([]string{strings.Repeat("v", 128)}, n)...)
	return func() {
		batches[0].First = l.Last().Index + 1
		if err := l.Append(batches); err != nil {
			t.Fatalf("%v", err)
		}
	}
}

func TestAppendIsOneWriteOneSyncAndNoAllocation(t *testing.T) {
	fs := memfs.New()
	add := appender(t, open(t, fs, 1<<20), 50)
	calls := fs.Calls()
	if add(); fs.Calls()-calls != 2 {
		t.Fatalf("an append made %d calls", fs.Calls()-calls)
	}
	l, err := wal.Open(wal.OS(), t.TempDir(), wal.Options{SegmentSize: 1 << 20})
	must(t, err)
	if allocs := testing.AllocsPerRun(50, appender(t, l, 5)); allocs != 0 {
		t.Fatalf("an append made %v allocations", allocs)
	}
	must(t, l.Close())
}

func BenchmarkAppend(b *testing.B) {
	for _, n := range []int{1, 50, 800} {
		b.Run(fmt.Sprintf("entries=%d", n), func(b *testing.B) {
			l, err := wal.Open(wal.OS(), b.TempDir(), wal.Options{})
			must(b, err)
			add := appender(b, l, n)
			b.ReportAllocs()
			b.SetBytes(int64(n) * 128)
			for b.Loop() {
				if add(); l.SinceSnapshot() > 16<<20 {
					s, err := create(l, l.Last())
					must(b, err)
					must(b, errors.Join(l.Install(s), l.Compact(0)))
				}
			}
			must(b, l.Close())
		})
	}
}

func BenchmarkOpenAndLoadMillionRecords(b *testing.B) {
	path, records := b.TempDir(), words("key", 1_000_000)
	for i := range records {
		records[i] += strings.Repeat(fmt.Sprintf("%016x", rand.Uint64()), 8)
	}
	l, err := wal.Open(wal.OS(), path, wal.Options{})
	must(b, err)
	must(b, errors.Join(model{}.install(0, records...).run(l), l.Close()))
	for b.Loop() {
		l, err := wal.Open(wal.OS(), path, wal.Options{})
		must(b, err)
		must(b, l.Load(func(all iter.Seq[[]byte]) error {
			for range all {
			}
			return nil
		}, nil))
		must(b, l.Close())
	}
}
