package wal_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	iofs "io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

const (
	segmentHeaderSize = 60
	manifestCopySize  = 8 << 10
)

func contents(t tester, fs *memfs.FS, path string) []byte {
	t.Helper()
	f, err := fs.Open(path, false)
	must(t, err)
	b := make([]byte, fs.Size(path))
	_, err = f.ReadAt(b, 0)
	must(t, errors.Join(err, f.Close()))
	return b
}

func overwrite(t tester, fs *memfs.FS, path string, b []byte) {
	t.Helper()
	f, err := fs.Create(path)
	must(t, err)
	_, err = f.WriteAt(b, 0)
	must(t, errors.Join(err, f.Sync(), f.Close()))
}

func wantCorrupt(t tester, err error, file string) *wal.CorruptError {
	t.Helper()
	var c *wal.CorruptError
	if !errors.As(err, &c) || !strings.HasSuffix(c.File, file) {
		t.Fatalf("got %v, want corruption in %s", err, file)
	}
	return c
}

// threeAppends returns an unclosed log's only segment, and where each append ends.
func threeAppends(t *testing.T) (fs *memfs.FS, l *wal.Log, segment string, ends []int64) {
	fs = newFS()
	l = open(t, fs, 1000)
	for i := range uint64(3) {
		must(t, l.Append(batch(1, i+1, "some entry")))
		ends = append(ends, segmentHeaderSize+l.SinceSnapshot())
	}
	return fs, l, filesEnding(fs, ".seg")[0], ends
}

func TestDamageToEveryByteOfASegment(t *testing.T) {
	clean, _, segment, ends := threeAppends(t)
	for offset := range clean.Size(segment) {
		fs := clean.Kill()
		fs.Corrupt(segment, offset)
		before := contents(t, fs, segment)
		l, err := wal.Open(fs, dir, wal.Options{})
		if offset < ends[1] {
			if c := wantCorrupt(t, err, segment); c.Offset > offset || c.Offset < offset-ends[1]+ends[0]-1 {
				t.Fatalf("damage at %d is reported at %d", offset, c.Offset)
			}
			if !bytes.Equal(before, contents(t, fs, segment)) {
				t.Fatal("a corrupt segment was changed")
			}
			continue
		}
		must(t, err)
		last, trimmed := uint64(3), offset < ends[2]+wal.BatchOverhead
		if offset < ends[2] {
			last = 2
		}
		if l.Last().Index != last || l.Trimmed() != trimmed {
			t.Fatalf("damage at %d: last %v, trimmed %v; want %d, %v", offset, l.Last(), l.Trimmed(), last, trimmed)
		}
	}
}

func TestDamageToTheLastAppendAfterCloseOrRecovery(t *testing.T) {
	fs, l, segment, ends := threeAppends(t)
	recovered := fs.Kill()
	open(t, recovered, 1000)
	must(t, l.Close())
	for _, fs := range []*memfs.FS{fs, recovered} {
		fs.Corrupt(segment, ends[2]-1)
		_, err := wal.Open(fs, dir, wal.Options{})
		if c := wantCorrupt(t, err, segment); c.Offset != ends[1] {
			t.Fatalf("offset is %d, want %d", c.Offset, ends[1])
		}
	}
}

func TestZeroedOrShortTailIsTrimmed(t *testing.T) {
	clean, _, segment, ends := threeAppends(t)
	whole := contents(t, clean, segment)
	for size := ends[1]; size < ends[2]; size++ {
		for _, zeros := range []int{0, 5000} {
			fs := clean.Kill()
			overwrite(t, fs, segment, append(whole[:size:size], make([]byte, zeros)...))
			l := open(t, fs, 1000)
			must(t, l.Append(batch(2, 3, "another")))
			fs = fs.Crash(nil)
			if l = open(t, fs, 1000); !l.Trimmed() || l.Last() != (wal.Position{Epoch: 2, Index: 3}) {
				t.Fatalf("cut at %d: trimmed %v, last %v", size, l.Trimmed(), l.Last())
			}
			if must(t, l.ClearTrimmed()); open(t, fs.Crash(nil), 1000).Trimmed() {
				t.Fatal("Trimmed came back")
			}
		}
	}
}

// An append is torn so that only its second record survives. After the trim, an
// append of the same size loses its end mark, and so runs into that record.
func TestRecordFromBeforeATrimStaysDead(t *testing.T) {
	fs := newFS()
	must(t, open(t, fs, 1000).Append(append(batch(1, 1, "old"), batch(1, 2, "stale")...)))
	segment := filesEnding(fs, ".seg")[0]
	stale := contents(t, fs, segment)
	fs.Corrupt(segment, segmentHeaderSize)

	l := open(t, fs, 1000)
	must(t, l.Append(batch(1, 1, "new")))
	end := segmentHeaderSize + l.SinceSnapshot()
	overwrite(t, fs, segment, append(contents(t, fs, segment)[:end], stale[end:]...))
	verify(t, open(t, fs, 1000), model{}.append(1, []string{"new"}).result())
}

func TestMissingFileIsCorruption(t *testing.T) {
	clean, _, _ := playUpTo(t, story(t)[:10])
	paths := slices.Concat(filesEnding(clean, ".seg"), filesEnding(clean, ".snap"), filesEnding(clean, "state"))
	if len(paths) < 5 {
		t.Fatalf("too few files: %v", paths)
	}
	for _, path := range paths {
		fs := clean.Kill()
		fs.RemoveAll(path)
		_, err := wal.Check(fs, dir)
		_ = wantCorrupt(t, err, path)
		_, err = wal.Open(fs, dir, wal.Options{})
		_ = wantCorrupt(t, err, path)
	}
}

func TestDamageToAnOlderSegment(t *testing.T) {
	fs, l, _ := playUpTo(t, story(t)[:5])
	segment := filesEnding(fs, ".seg")[0]
	fs.Corrupt(segment, segmentHeaderSize+wal.BatchOverhead)
	_, err := l.Read(1, 100)
	_ = wantCorrupt(t, err, segment)
	_, err = wal.Open(fs, dir, wal.Options{})
	_ = wantCorrupt(t, err, segment)
}

func TestManifestSurvivesDamageToOneCopy(t *testing.T) {
	const path = dir + "/state"
	fs, _, m := playUpTo(t, story(t)[:3])
	for _, offset := range []int64{3, manifestCopySize + 30, 9, manifestCopySize + 17} {
		fs.Corrupt(path, offset)
		if report, err := wal.Check(fs, dir); err != nil || !report.TornManifest {
			t.Fatalf("Check returned %+v, %v", report, err)
		}
		verify(t, open(t, fs, sweepSegmentSize), m)
	}
	fs.Corrupt(path, 30)
	fs.Corrupt(path, manifestCopySize+30)
	_, err := wal.Open(fs, dir, wal.Options{})
	_ = wantCorrupt(t, err, path)
}

func TestDamagedSnapshotIsNeverUsed(t *testing.T) {
	records := append(words("key", 10), strings.Repeat("compressible", 500))
	clean := newFS()
	l := open(t, clean, 300)
	s := model{}.replace(t, wal.Position{Epoch: 1, Index: 9}, records...)
	must(t, s.run(l))
	path := filesEnding(clean, ".snap")[0]
	file := contents(t, clean, path)

	damaged := [][]byte{append(slices.Clone(file), 0)}
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 1
		damaged = append(damaged, flipped, file[:i])
	}
	for _, bad := range damaged {
		_, err := receive(l, bad)
		_ = wantCorrupt(t, err, ".tmp")

		fs := clean.Kill()
		overwrite(t, fs, path, bad)
		_, err = wal.Check(fs, dir)
		_ = wantCorrupt(t, err, path)
		reopened, err := wal.Open(fs, dir, wal.Options{SegmentSize: 300})
		if err == nil {
			var got model
			if got, err = load(reopened); !slices.Equal(got.records, records[:len(got.records)]) {
				t.Fatalf("Load handed over damaged records: %q", got.records)
			}
		}
		_ = wantCorrupt(t, err, path)
	}
	if verify(t, l, s.result()); len(filesEnding(clean, ".tmp")) > 0 {
		t.Fatalf("refused snapshots left %v", clean.Files())
	}
}

func TestDamagedSmallFile(t *testing.T) {
	const vote = "promise 7"
	fs := newFS()
	must(t, wal.WriteFile(fs, "vote", []byte(vote)))
	file := contents(t, fs, "vote")
	half := len(file) / 2
	flip := func(b []byte, i int) []byte { return slices.Concat(b[:i], []byte{^b[i]}, b[i+1:]) }
	for i := range 24 + len(vote) {
		for _, bad := range [][]byte{file[:i], file[:half+i], flip(flip(file, i), half+i), slices.Concat(file, file[:i+1])} {
			overwrite(t, fs, "vote", bad)
			_, err := wal.ReadFile(fs, "vote")
			_ = wantCorrupt(t, err, "vote")
		}
		for _, oneBad := range [][]byte{flip(file, i), flip(file, half+i)} {
			overwrite(t, fs, "vote", oneBad)
			if got, err := wal.ReadFile(fs, "vote"); err != nil || string(got) != vote {
				t.Fatalf("with one copy damaged at %d: read %q, %v", i, got, err)
			}
		}
	}
}

func crc(seed uint32, p []byte) uint32 {
	return crc32.Update(seed, crc32.MakeTable(crc32.Castagnoli), p)
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	clean, _, _ := playUpTo(t, story(t)[:8])
	must(t, wal.WriteFile(clean, "vote", nil))
	for _, suffix := range []string{"state", ".seg", ".snap", "vote"} {
		fs, path := clean.Kill(), filesEnding(clean, suffix)[0]
		b := contents(t, fs, path)
		binary.LittleEndian.PutUint32(b[8:], version.Format+1)
		binary.LittleEndian.PutUint32(b[12:], crc(0, b[:12]))
		overwrite(t, fs, path, b)
		_, err := wal.Open(fs, dir, wal.Options{})
		if err == nil {
			_, err = wal.ReadFile(fs, "vote")
		}
		var c *wal.CorruptError
		if !errors.Is(err, wal.ErrNewerFormat) || errors.As(err, &c) || !strings.Contains(err.Error(), fmt.Sprint(path, " has format version ", version.Format+1)) {
			t.Fatalf("%s: got %v", path, err)
		}
	}
}

func TestSetAsideKeepsTheLatestThree(t *testing.T) {
	fs := newFS()
	var copies []string
	for i := range uint64(5) {
		l := open(t, fs, 300)
		must(t, errors.Join(l.Append(batch(i, 1, "x")), l.Close()))
		to, err := wal.SetAside(fs, dir)
		must(t, err)
		fs, copies = fs.Crash(nil), append(copies, to)
	}
	for i, path := range copies {
		report, err := wal.Check(fs, path)
		if i < 2 && !errors.Is(err, iofs.ErrNotExist) || i >= 2 && (err != nil || report.Last.Epoch != uint64(i)) {
			t.Fatalf("copy %d: %v, %v", i, report, err)
		}
	}
}
