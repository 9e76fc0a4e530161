package wal_test

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

const sweepSegmentSize = 400

type scene struct {
	name string
	step func(model) step
}

func story(t tester) []scene {
	big := strings.Repeat("x", 900)
	return []scene{
		{"first append", func(m model) step { return m.append(1, words("a", 3)) }},
		{"state", func(m model) step { return m.saveState("sealed") }},
		{"append", func(m model) step { return m.append(1, words("b", 2), words("c", 2)) }},
		{"rotation", func(m model) step { return m.append(2, words("d", 5), words("e", 30), words("f", 30), words("g", 30)) }},
		{"oversized entry", func(m model) step { return m.append(2, []string{big}) }},
		{"reserve", func(m model) step { return m.reserve(200) }},
		{"reserve more", func(m model) step { return m.reserve(600) }},
		{"first snapshot", func(m model) step { return m.install(20, words("one", 4)...) }},
		{"cut inside a batch", func(m model) step { return m.cut(60) }},
		{"append after cut", func(m model) step { return m.append(3, words("h", 40), words("i", 40), words("j", 40)) }},
		{"second snapshot", func(m model) step { return m.install(170, words("two", 9)...) }},
		{"compaction", func(m model) step { return m.compact(0) }},
		{"reuse", func(m model) step { return m.append(3, words("k", 30), words("l", 30), words("m", 30)) }},
		{"cut to the snapshot", func(m model) step { return m.cut(0) }},
		{"append after second cut", func(m model) step { return m.append(4, words("n", 3)) }},
		{"replace", func(m model) step { return m.replace(t, wal.Position{Epoch: 7, Index: 500}, words("peer", 5)...) }},
		{"append after replace", func(m model) step { return m.append(7, words("o", 2)) }},
		{"cut to the base", func(m model) step { return m.cut(0) }},
		{"last append", func(m model) step { return m.append(8, words("p", 2)) }},
		{"close", func(m model) step { return m.same((*wal.Log).Close) }},
	}
}

// eachCall runs try with a fault at call 1, 2 and so on of whatever it does after
// calling arm, until that makes fewer calls. Each call gets a stop and an error.
func eachCall(t *testing.T, try func(arm func(*memfs.FS))) {
	t.Helper()
	for n, reached := 1, true; reached; n++ {
		for _, plan := range []func(*memfs.FS){
			func(fs *memfs.FS) { fs.StopAt(n) },
			func(fs *memfs.FS) { fs.FailAt(n, syscall.EIO) },
		} {
			var armed *memfs.FS
			var start int
			try(func(fs *memfs.FS) {
				armed, start = fs, fs.Calls()
				plan(fs)
			})
			if reached = armed.Calls()-start >= n; !reached && n == 1 {
				t.Fatal("there was no call to fail")
			}
		}
	}
}

// aftermaths returns what a kill and several power cuts would leave of fs.
func aftermaths(fs *memfs.FS, powerCuts int) []*memfs.FS {
	rng := rand.New(rand.NewPCG(uint64(fs.Calls()), 1))
	all := []*memfs.FS{fs.Kill(), fs.Crash(nil)}
	for range powerCuts {
		all = append(all, fs.Crash(rng))
	}
	return all
}

// recovers checks that fs opens as an allowed model, durably, and takes writes.
func recovers(t *testing.T, fs *memfs.FS, allowed ...model) *wal.Log {
	t.Helper()
	l := open(t, fs, sweepSegmentSize)
	m := verify(t, l, allowed...)
	report, err := wal.Check(fs.Crash(nil), dir)
	must(t, err)
	if report.Last != m.last() || report.Snapshot != m.snapshot || report.TornTail || report.TornManifest || report.Trimmed != l.Trimmed() {
		t.Fatalf("recovery to %v was not durable: %+v", m, report)
	}
	if len(filesEnding(fs, ".tmp")) > 0 || len(filesEnding(fs, ".snap")) > 1 || len(filesEnding(fs, ".seg")) != report.Segments {
		t.Fatalf("recovery left %v", fs.Files())
	}
	next := m.append(m.last().Epoch, []string{"after"})
	must(t, next.run(l))
	verify(t, open(t, fs.Crash(nil), sweepSegmentSize), next.result())
	return l
}

// playUpTo runs the scenes without faults.
func playUpTo(t *testing.T, scenes []scene) (*memfs.FS, *wal.Log, model) {
	fs := newFS()
	l, m := open(t, fs, sweepSegmentSize), model{}
	for _, sc := range scenes {
		s := sc.step(m)
		must(t, s.run(l))
		m = s.result()
	}
	return fs, l, m
}

func TestFaultAtEveryCall(t *testing.T) {
	scenes := story(t)
	for i, sc := range scenes {
		t.Run(sc.name, func(t *testing.T) {
			eachCall(t, func(arm func(*memfs.FS)) {
				fs, l, m := playUpTo(t, scenes[:i])
				s := sc.step(m)
				arm(fs)
				allowed := []model{s.result()}
				if err := s.run(l); err != nil {
					if !injected(err) {
						t.Fatal(err)
					}
					allowed = append([]model{m}, s.outcomes...)
				}
				for _, after := range aftermaths(fs, 4) {
					recovers(t, after, allowed...)
				}
			})
		})
	}
}

// A log that reports an error either refuses all further changes or is intact.
func TestLogAfterAnErrorIsFailedOrIntact(t *testing.T) {
	scenes := story(t)
	for i, sc := range scenes[:len(scenes)-1] {
		t.Run(sc.name, func(t *testing.T) {
			for _, fault := range []error{syscall.EIO, syscall.ENOSPC} {
				for n, reached := 1, true; reached; n++ {
					fs, l, m := playUpTo(t, scenes[:i])
					s, start := sc.step(m), fs.Calls()
					fs.FailAt(n, fault)
					err := s.run(l)
					reached = fs.Calls()-start >= n
					fs.FailAt(0, nil)
					if failed := l.ClearTrimmed(); failed != nil {
						if err == nil || errors.Is(err, syscall.ENOSPC) {
							t.Fatalf("call %d: got %v from a log that then says %v", n, err, failed)
						}
						refusesChanges(t, fs, l, m)
						continue
					}
					if err != nil {
						verify(t, l, m)
						must(t, s.run(l))
					}
					must(t, l.Compact(1<<20))
					verify(t, l, s.result())
					recovers(t, fs.Crash(nil), s.result())
				}
			}
		})
	}
}

func refusesChanges(t *testing.T, fs *memfs.FS, l *wal.Log, m model) {
	t.Helper()
	for i, s := range []step{
		m.append(9, words("z", 1)), m.cut(0), m.saveState("z"), m.compact(0), m.reserve(l.Room() + 1),
		m.install(0, "z"), m.replace(t, wal.Position{Epoch: 9, Index: 9}, "z"),
	} {
		if s.run(l) == nil {
			t.Fatalf("a failed log took change %d", i)
		}
	}
	calls := fs.Calls()
	if must(t, l.Close()); fs.Calls() != calls {
		t.Fatal("closing a failed log touched the disk")
	}
}

func TestFaultAtEveryCallOfFirstOpen(t *testing.T) {
	eachCall(t, func(arm func(*memfs.FS)) {
		fs := newFS()
		arm(fs)
		if _, err := wal.Open(fs, dir, wal.Options{SegmentSize: sweepSegmentSize}); err != nil && !injected(err) {
			t.Fatal(err)
		}
		for _, after := range aftermaths(fs, 8) {
			if recovers(t, after, model{}).Trimmed() {
				t.Fatal("a new log was trimmed")
			}
		}
	})
}

func TestFaultAtEveryCallOfRecovery(t *testing.T) {
	scenes := story(t)
	torn := 0
	for i, sc := range scenes {
		// Fail each scene near its start, middle and end, then fail its recovery.
		fs, l, m := playUpTo(t, scenes[:i])
		s, start := sc.step(m), fs.Calls()
		must(t, s.run(l))
		calls := fs.Calls() - start
		for j, n := range []int{1, calls/2 + 1, calls} {
			t.Run(fmt.Sprintf("%s/call %d", sc.name, n), func(t *testing.T) {
				fs, l, _ := playUpTo(t, scenes[:i])
				fs.FailAt(n, syscall.EIO)
				if err := s.run(l); err != nil && !injected(err) {
					t.Fatal(err)
				}
				left := aftermaths(fs, 1)[(i+j)%2*2]
				report, err := wal.Check(left, dir)
				must(t, err)
				if report.TornTail {
					torn++
				}
				sweepRecovery(t, left, report.TornTail, append([]model{m}, s.outcomes...))
			})
		}
	}
	if torn == 0 {
		t.Fatal("no recovery had a tail to trim")
	}
}

func sweepRecovery(t *testing.T, left *memfs.FS, torn bool, allowed []model) {
	eachCall(t, func(arm func(*memfs.FS)) {
		fs := left.Kill()
		arm(fs)
		if _, err := wal.Open(fs, dir, wal.Options{SegmentSize: sweepSegmentSize}); err != nil && !injected(err) {
			t.Fatal(err)
		}
		after := fs.Crash(rand.New(rand.NewPCG(uint64(fs.Calls()), 2)))
		verify(t, open(t, after, sweepSegmentSize), allowed...)
		if l := open(t, fs.Kill(), sweepSegmentSize); l.Trimmed() != torn {
			t.Fatalf("Trimmed is %v after an interrupted recovery, want %v", l.Trimmed(), torn)
		}
	})
}

func TestSmallFileFaultAtEveryCall(t *testing.T) {
	const path = "data/paxos"
	read := func(fs wal.FS) string {
		b, err := wal.ReadFile(fs, path)
		if errors.Is(err, iofs.ErrNotExist) {
			return "missing"
		}
		must(t, err)
		return string(b)
	}
	for want, change := range map[string]func(wal.FS) error{
		"new":     func(fs wal.FS) error { return wal.WriteFile(fs, path, []byte("new")) },
		"missing": func(fs wal.FS) error { return wal.RemoveFile(fs, path) },
	} {
		eachCall(t, func(arm func(*memfs.FS)) {
			fs := newFS()
			_, err := wal.Lock(fs, "data")
			must(t, errors.Join(err, wal.WriteFile(fs, path, []byte("old"))))
			arm(fs)
			err = change(fs)
			for _, after := range aftermaths(fs, 8) {
				got := read(after)
				if got != want && (err == nil || got != "old") {
					t.Fatalf("read %q after a change to %q that returned %v", got, want, err)
				}
				if again := read(after.Crash(nil)); again != got {
					t.Fatalf("a power cut turned %q, which was read, into %q", got, again)
				}
			}
		})
	}
}
