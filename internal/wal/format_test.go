package wal_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/memfs"
	"github.com/copsedb/copse/internal/wal"
)

var update = flag.Bool("update", false, "rewrite the golden file of the current format version")

// The golden file lists each file's path and size, then its nonzero rows in hex.
func dump(t *testing.T, fs *memfs.FS) string {
	var out strings.Builder
	for _, path := range fs.Files() {
		b := contents(t, fs, path)
		fmt.Fprintf(&out, "%s %d\n", path, len(b))
		for at := 0; at < len(b); at += 32 {
			if row := b[at:min(at+32, len(b))]; len(bytes.Trim(row, "\x00")) > 0 {
				fmt.Fprintf(&out, "\t%d %x\n", at, row)
			}
		}
	}
	return out.String()
}

func TestFormatIsPinned(t *testing.T) {
	fs := memfs.New()
	l, m := open(t, fs, 240), model{}
	for _, next := range []func(model) step{
		func(m model) step { return m.append(1, []string{"one", "two"}, []string{"three", "dropped"}) },
		func(m model) step { return m.cut(3) },
		func(m model) step { return m.append(2, []string{"four"}) },
		func(m model) step { return m.install(1, "key", "value") },
		func(m model) step { return m.saveState("state") },
	} {
		s := next(m)
		must(t, s.run(l))
		m = s.result()
	}
	must(t, errors.Join(l.Close(), wal.WriteFile(fs, "data/vote", []byte("promise"))))

	golden := fmt.Sprintf("testdata/format-%d.golden", wal.Layout)
	if *update {
		must(t, os.WriteFile(golden, []byte(dump(t, fs)), 0o644))
	}
	want, err := os.ReadFile(golden)
	must(t, err)
	if got := dump(t, fs); got != string(want) {
		t.Fatalf("the format changed, which needs a new Layout; the files are now\n%s", got)
	}
	verify(t, open(t, fs, 240), m)
	report, err := wal.Check(fs, dir)
	must(t, err)
	if want := "log: 4 entries, 163 bytes, 2 segments; last is epoch 2, index 4\nsnapshot: 2 records, 78 bytes, at epoch 1, index 1"; report.String() != want {
		t.Fatalf("the report is\n%s", report)
	}
}

// The encoder's output may change with its version, so only reading is pinned.
func TestCompressedSnapshotStaysReadable(t *testing.T) {
	const golden = "testdata/compressed-1.golden"
	records := slices.Repeat([]string{"key", "a value that repeats"}, 500)
	at := wal.Position{Epoch: 3, Index: 1000}
	if *update {
		must(t, os.WriteFile(golden, fmt.Appendf(nil, "%x\n", snapshotFile(t, at, records...)), 0o644))
	}
	text, err := os.ReadFile(golden)
	must(t, err)
	file, err := hex.DecodeString(strings.TrimSpace(string(text)))
	must(t, err)
	l := open(t, memfs.New(), 300)
	s, err := receive(l, file)
	must(t, err)
	must(t, l.Replace(s))
	verify(t, l, model{snapshot: at, records: records})
}

// resealSegment repairs the checksums of the first segment's records, so that
// the fuzzer gets past them.
func resealSegment(b []byte) {
	le := binary.LittleEndian
	for at := segmentHeaderSize; at+wal.BatchOverhead <= len(b); {
		header, data := b[at:at+wal.BatchOverhead], b[at+wal.BatchOverhead:]
		data = data[:min(uint32(len(data)), le.Uint32(header[12:]))]
		le.PutUint32(header[20:], crc(0, data))
		le.PutUint32(header[4:], crc(0x9e3779b1+uint32(at), header[8:]))
		at += len(header) + len(data)
	}
}

func FuzzSegment(f *testing.F) {
	clean := memfs.New()
	l := open(f, clean, 350)
	must(f, errors.Join(l.Append(batch(1, 1, "a", "", "bc")), l.Append(append(batch(1, 4, "d"), batch(2, 5, "e")...))))
	path := filesEnding(clean, ".seg")[0]
	f.Add(contents(f, clean, path), false)
	f.Add(contents(f, clean, path), true)
	f.Fuzz(func(t *testing.T, b []byte, reseal bool) {
		if b = slices.Clone(b); reseal {
			resealSegment(b)
		}
		fs := clean.Kill()
		overwrite(t, fs, path, b)
		l, err := wal.Open(fs, dir, wal.Options{SegmentSize: 350})
		if err != nil {
			if !errors.Is(err, wal.ErrNewerFormat) {
				_ = wantCorrupt(t, err, "")
			}
			return
		}
		m, err := load(l)
		must(t, err)
		recovers(t, fs, verify(t, l, m))
	})
}

func resealSnapshot(b []byte) {
	le := binary.LittleEndian
	var sum uint32
	for at, size := 16, 16; at+size+4 <= len(b); {
		sum = crc(sum, b[at:at+size])
		le.PutUint32(b[at+size:], sum)
		if at += size + 4; at+8 <= len(b) {
			size = 8 + int(le.Uint32(b[at+4:]))
		}
	}
}

func FuzzSnapshot(f *testing.F) {
	for _, records := range [][]string{nil, words("key", 5), slices.Repeat(words("key", 9), 200)} {
		file := snapshotFile(f, wal.Position{Epoch: 1, Index: 2}, records...)
		f.Add(file, false)
		f.Add(file, true)
	}
	f.Fuzz(func(t *testing.T, b []byte, reseal bool) {
		if b = slices.Clone(b); reseal {
			resealSnapshot(b)
		}
		fs := memfs.New()
		l := open(t, fs, 200)
		s, err := receive(l, b)
		if err != nil {
			if !errors.Is(err, wal.ErrNewerFormat) {
				_ = wantCorrupt(t, err, ".tmp")
			}
			return
		}
		must(t, l.Replace(s))
		m, err := load(l)
		must(t, err)
		verify(t, open(t, fs.Crash(nil), 200), m)
	})
}
