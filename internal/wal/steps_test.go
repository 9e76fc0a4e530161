package wal_test

import (
	"errors"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

const (
	stepSize    = 100
	stepSegment = 8 * stepSize
)

func openStepped(t *testing.T, fs *memfs.FS, cycle int64) *wal.Log {
	t.Helper()
	l, err := wal.Open(fs, dir, wal.Options{SegmentSize: stepSegment, Step: stepSize, Cycle: cycle})
	must(t, err)
	return l
}

// littered returns a log that has just let go of a snapshot and of many segments.
func littered(t *testing.T) (*memfs.FS, *wal.Log, model) {
	t.Helper()
	fs := newFS()
	l, m := openStepped(t, fs, 0), model{}
	play := func(s step) {
		must(t, s.run(l))
		m = s.result()
	}
	for range 8 {
		play(m.append(1, []string{strings.Repeat("x", 600)}))
	}
	play(m.install(1, words("old", 300)...))
	used := fs.Size(dir)
	play(m.install(6, "new"))
	if play(m.compact(0)); fs.Size(dir) < used || !l.HasTrash() {
		t.Fatalf("the log freed space itself, from %d to %d bytes", used, fs.Size(dir))
	}
	return fs, l, m
}

func freeTrash(l *wal.Log) error {
	for l.HasTrash() {
		if err := l.FreeSome(); err != nil {
			return err
		}
	}
	return nil
}

func addSpare(l *wal.Log, n int64) (err error) {
	s := l.NewSpare(n)
	for more := true; more; {
		if more, err = s.Fill(); err != nil {
			return err
		}
	}
	return l.AddSpare(s)
}

func TestOldFilesAreFreedInSteps(t *testing.T) {
	fs, l, m := littered(t)
	for l.HasTrash() {
		used, durable := fs.Size(dir), fs.Crash(nil).Size(dir)
		must(t, l.FreeSome())
		if freed := used - fs.Size(dir); freed <= 0 || freed > 4*stepSize || fs.Crash(nil).Size(dir) >= durable {
			t.Fatalf("a step freed %d bytes, or did not sync", freed)
		}
	}
	if left := filesEnding(fs, ".tmp"); len(left) > 0 {
		t.Fatalf("%v are left", left)
	}
	verify(t, l, m)
}

func TestSpareIsFilledInStepsBesideAppends(t *testing.T) {
	fs := newFS()
	l, m := openStepped(t, fs, 0), model{}
	spare := l.NewSpare(3 * stepSegment)
	if l.AddSpare(spare) == nil {
		t.Fatal("an empty spare was taken")
	}
	for more := true; more; {
		used := fs.Size(dir)
		var err error
		more, err = spare.Fill()
		if must(t, err); fs.Size(dir)-used > stepSize {
			t.Fatalf("a step wrote %d bytes", fs.Size(dir)-used)
		}
		s := m.append(1, words("entry", 2))
		must(t, s.run(l))
		m = s.result()
	}
	if must(t, l.AddSpare(spare)); l.Room() < 3*stepSegment {
		t.Fatalf("Room is %d", l.Room())
	}
	fs.SetCapacity(1)
	s := m.append(1, []string{strings.Repeat("x", 2*stepSegment)})
	must(t, s.run(l))
	fs.SetCapacity(0)
	recovers(t, fs.Crash(nil), s.result())
}

func TestFaultAtEveryCallOfTheSteps(t *testing.T) {
	eachCall(t, func(arm func(*memfs.FS)) {
		fs, l, m := littered(t)
		arm(fs)
		l.ReleaseSpares()
		if err := errors.Join(freeTrash(l), addSpare(l, stepSegment)); err != nil && !injected(err) {
			t.Fatal(err)
		}
		for _, after := range aftermaths(fs, 2) {
			recovers(t, after, m)
		}
	})
}

func TestFullDiskFreesOldFilesAtOnce(t *testing.T) {
	for name, change := range map[string]func(*wal.Log, model) error{
		"spare":    func(l *wal.Log, _ model) error { return addSpare(l, stepSegment) },
		"snapshot": func(l *wal.Log, m model) error { _, err := create(l, m.last(), words("key", 50)...); return err },
	} {
		fs, l, m := littered(t)
		used := fs.Size(dir)
		fs.SetCapacity(used)
		if err := change(l, m); err != nil || fs.Size(dir) > used-stepSegment {
			t.Errorf("%s: %v, with files %v", name, err, fs.Files())
		}
	}
}

func TestWhatDoesNotFitIsRemovedAtOnce(t *testing.T) {
	fs := newFS()
	l := openStepped(t, fs, 0)
	used := fs.Size(dir)
	fs.SetCapacity(used + 5*stepSize)
	_, err := create(l, l.Last(), words("key", 300)...)
	if !errors.Is(err, syscall.ENOSPC) || fs.Size(dir) != used {
		t.Fatalf("a snapshot got %v and left %v", err, fs.Files())
	}
	if err := addSpare(l, 1); !errors.Is(err, syscall.ENOSPC) || fs.Size(dir) != used {
		t.Fatalf("a spare got %v and left %v", err, fs.Files())
	}
}

func TestReleasingSparesKeepsTheRoom(t *testing.T) {
	fs, l, _ := littered(t)
	room, before := l.Room(), len(filesEnding(fs, ".spare"))
	if l.ReleaseSpares(); before < 2 || len(filesEnding(fs, ".spare")) != 1 || l.Room() != room {
		t.Fatalf("%d spares and room for %d became %v and room for %d", before, room, fs.Files(), l.Room())
	}
}

func TestLongCycleReusesAllItsSegments(t *testing.T) {
	const segments = 12
	fs := newFS()
	l := openStepped(t, fs, segments*stepSegment)
	for round := range 6 {
		if round == 2 {
			fs.SetCapacity(fs.Size(dir) + stepSegment/4) // enough for a snapshot, not a segment
		}
		for range segments + 3 { // the log goes on while the snapshot is written
			must(t, l.Append(batch(1, l.Last().Index+1, strings.Repeat("x", 600))))
		}
		s, err := create(l, l.Last())
		must(t, err)
		if must(t, errors.Join(l.Install(s), l.Compact(0))); l.HasTrash() {
			t.Fatalf("round %d threw segments away", round)
		}
	}
}

func TestSmallFileNeedsNoNewSpace(t *testing.T) {
	fs := newFS()
	must(t, wal.WriteFile(fs, "vote", nil))
	for _, size := range []int{10, 7999, 5, 30_000, 29_000} {
		if fs.SetCapacity(1); size == 30_000 {
			fs.SetCapacity(0)
		}
		want := strings.Repeat("v", size)
		must(t, wal.WriteFile(fs, "vote", []byte(want)))
		if got, err := wal.ReadFile(fs.Crash(nil), "vote"); err != nil || string(got) != want {
			t.Fatalf("read %d of %d bytes: %v", len(got), size, err)
		}
	}
}

// The first fault may leave either copy torn or unsynced. The next write must not
// then put the other at risk.
func TestSmallFileSurvivesTwoFaults(t *testing.T) {
	write := func(fs *memfs.FS, letter string) error {
		return wal.WriteFile(fs, "vote", []byte(strings.Repeat(letter, 100)))
	}
	rng := rand.New(rand.NewPCG(1, 1))
	eachCall(t, func(arm func(*memfs.FS)) {
		first := newFS()
		must(t, write(first, "a"))
		arm(first)
		_ = write(first, "b") // it may fail
		for _, left := range aftermaths(first, 2) {
			eachCall(t, func(arm func(*memfs.FS)) {
				fs := left.Kill()
				arm(fs)
				failed := write(fs, "c")
				got, err := wal.ReadFile(fs.Crash(rng), "vote")
				if must(t, err); failed == nil && got[0] != 'c' {
					t.Fatalf("read %q after the write of c", got)
				}
			})
		}
	})
}
