package memfs_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(f wal.File, s string, off int64) error {
	_, err := f.WriteAt([]byte(s), off)
	return err
}

func read(t *testing.T, fs *memfs.FS, path string) string {
	t.Helper()
	f, err := fs.Open(path, false)
	must(t, err)
	b := make([]byte, fs.Size(path))
	_, err = f.ReadAt(b, 0)
	must(t, err)
	return string(b)
}

// durableFile returns an FS whose file "f" durably holds "aaaa".
func durableFile(t *testing.T) (*memfs.FS, wal.File) {
	fs := memfs.New()
	f, err := fs.Create("f")
	must(t, err)
	must(t, errors.Join(write(f, "aaaa", 0), f.Sync(), fs.SyncDir("/")))
	return fs, f
}

// wantOutcomes checks the set of what many power cuts leave.
func wantOutcomes(t *testing.T, fs *memfs.FS, look func(*memfs.FS) string, want ...string) {
	t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(200) {
		got := look(fs.Crash(rand.New(rand.NewPCG(seed, 0))))
		if again := look(fs.Crash(rand.New(rand.NewPCG(seed, 0)))); again != got {
			t.Fatalf("seed %d gave %q, then %q", seed, got, again)
		}
		seen[got] = true
	}
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Fatalf("outcomes are %q, want %q", got, want)
	}
}

func TestCrashTearsUnsyncedSectors(t *testing.T) {
	fs, f := durableFile(t)
	fs.SetSectorSize(2)
	must(t, write(f, "bbbb", 0))
	look := func(fs *memfs.FS) string { return read(t, fs, "f") }
	if look(fs.Crash(nil)) != "aaaa" || look(fs.Kill()) != "bbbb" {
		t.Fatalf("a crash left %q and a kill %q", look(fs.Crash(nil)), look(fs.Kill()))
	}
	wantOutcomes(t, fs.Kill(), look, "aaaa", "aabb", "bbaa", "bbbb")
	must(t, errors.Join(f.Sync(), write(f, "c", 4)))
	wantOutcomes(t, fs, look, "bbbb", "bbbb\x00", "bbbbc")
}

func TestCrashKeepsOrLosesDirectoryChanges(t *testing.T) {
	fs, _ := durableFile(t)
	_, err := fs.Create("new")
	must(t, errors.Join(err, fs.Rename("f", "g")))
	look := func(fs *memfs.FS) string { return strings.Join(fs.Files(), " ") }
	wantOutcomes(t, fs.Kill(), look, "f", "f new", "g", "g new")
	must(t, errors.Join(fs.SyncDir("."), fs.Remove("g")))
	wantOutcomes(t, fs, look, "g new", "new")
	fs.RemoveAll("new")
	wantOutcomes(t, fs, look, "", "g")
}

func TestFailedSyncIsNotMadeUpFor(t *testing.T) {
	fs, f := durableFile(t)
	fs.FailAt(2, syscall.EIO)
	must(t, write(f, "bbbb", 0))
	if err := f.Sync(); !errors.Is(err, syscall.EIO) {
		t.Fatalf("got %v", err)
	}
	if must(t, f.Sync()); read(t, fs, "f") != "bbbb" || read(t, fs.Crash(nil), "f") != "aaaa" {
		t.Fatal("a second sync stored the data")
	}
}

func TestStopAtFailsAllLaterCalls(t *testing.T) {
	fs, f := durableFile(t)
	calls := fs.Calls()
	fs.StopAt(2)
	must(t, write(f, "b", 0))
	for _, err := range []error{write(f, "cccc", 0), f.Sync(), fs.Remove("f")} {
		if !errors.Is(err, memfs.ErrStopped) {
			t.Fatalf("got %v", err)
		}
	}
	if got := read(t, fs.Kill(), "f"); got != "baaa" || fs.Calls() != calls+4 {
		t.Fatalf("got %q after %d calls", got, fs.Calls()-calls)
	}
}

func TestCapacityLimitsGrowthOnly(t *testing.T) {
	fs, f := durableFile(t)
	fs.SetCapacity(6)
	if err := write(f, "bbbb", 4); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v", err)
	}
	fs.SetCapacity(1)
	if must(t, write(f, "c", 0)); read(t, fs, "f") != "caaabb" {
		t.Fatalf("got %q", read(t, fs, "f"))
	}
}

func TestLockEndsWithItsHolder(t *testing.T) {
	fs := memfs.New()
	lock, err := wal.Lock(fs, "a/b")
	must(t, err)
	if _, err := fs.Lock("a/b"); !errors.Is(err, wal.ErrLocked) {
		t.Fatalf("got %v", err)
	}
	killed, crashed := fs.Kill(), fs.Crash(nil)
	must(t, lock.Close())
	for _, fs := range []*memfs.FS{fs, killed, crashed} {
		_, err := fs.Lock("a/b")
		must(t, err)
	}
}
