package wal

import (
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"
)

// maxSetAside is how many damaged copies of a directory SetAside keeps.
const maxSetAside = 3

// Report describes a log that Check found usable.
type Report struct {
	Base, Snapshot, Last Position
	Segments             int
	LogBytes             int64
	SnapshotBytes        int64 // of the file; zero without a snapshot
	SnapshotRecords      int64
	TornTail             bool // Open will trim the tail
	Trimmed              bool // an earlier Open did
	TornManifest         bool // Open will restore one copy of the manifest from the other
}

func (r Report) String() string {
	lines := []string{
		fmt.Sprintf("log: %d entries, %d bytes, %d segments; last is epoch %d, index %d",
			r.Last.Index-r.Base.Index, r.LogBytes, r.Segments, r.Last.Epoch, r.Last.Index),
		"snapshot: none",
	}
	if r.SnapshotBytes > 0 {
		lines[1] = fmt.Sprintf("snapshot: %d records, %d bytes, at epoch %d, index %d",
			r.SnapshotRecords, r.SnapshotBytes, r.Snapshot.Epoch, r.Snapshot.Index)
	}
	if r.TornTail {
		lines = append(lines, "the tail is torn; the next start trims it")
	}
	if r.Trimmed {
		lines = append(lines, "an earlier start trimmed a torn tail")
	}
	if r.TornManifest {
		lines = append(lines, "one copy of the manifest is damaged; the next start restores it")
	}
	return strings.Join(lines, "\n")
}

// Check verifies the log and the snapshot in dir without changing anything. The
// log must not be in use. The error is fs.ErrNotExist if dir holds no log.
func Check(fs FS, dir string) (Report, error) {
	r, err := check(&Log{fs: fs, dir: dir})
	if err != nil {
		return Report{}, fmt.Errorf("checking the log in %s: %w", dir, err)
	}
	return r, nil
}

func check(l *Log) (Report, error) {
	names, err := l.fs.List(l.dir)
	if err == nil && isNew(names) {
		_, err = l.fs.Stat(l.path(manifestName))
	}
	if err != nil {
		return Report{}, err
	}
	found, err := l.inspect()
	if err != nil || len(l.segments) == 0 {
		return Report{}, err
	}
	r := Report{
		Base: l.Base(), Snapshot: l.Snapshot(), Last: l.last,
		Segments: len(l.segments), SnapshotBytes: l.manifest.snapshot.size,
		TornTail: found.torn, Trimmed: l.Trimmed(), TornManifest: found.manifestTorn,
	}
	for _, s := range l.segments {
		r.LogBytes += s.used()
	}
	if l.manifest.snapshot.id != 0 {
		err = l.loadSnapshot(func(records iter.Seq[[]byte]) error {
			for range records {
				r.SnapshotRecords++
			}
			return nil
		})
	}
	return r, err
}

// SetAside durably renames a damaged log directory, so that Open starts afresh,
// and returns its new path. The three latest such copies are kept.
func SetAside(fs FS, dir string) (string, error) {
	to, err := setAside(fs, filepath.Clean(dir))
	if err != nil {
		return "", fmt.Errorf("setting %s aside: %w", dir, err)
	}
	return to, nil
}

func setAside(fs FS, dir string) (string, error) {
	if _, err := fs.Stat(dir); err != nil {
		return "", err
	}
	parent, prefix := filepath.Dir(dir), filepath.Base(dir)+".damaged."
	names, err := fs.List(parent)
	if err != nil {
		return "", err
	}
	next := uint64(1)
	names = slices.DeleteFunc(names, func(name string) bool {
		rest, prefixed := strings.CutPrefix(name, prefix)
		n, numbered := fileNumber(rest, "")
		if prefixed && numbered {
			next = max(next, n+1)
		}
		return !prefixed || !numbered
	})
	for ; len(names) >= maxSetAside; names = names[1:] {
		if err := removeDir(fs, filepath.Join(parent, names[0])); err != nil {
			return "", err
		}
	}
	to := filepath.Join(parent, prefix+fileName(next, ""))
	if err := fs.Rename(dir, to); err != nil {
		return "", err
	}
	return to, fs.SyncDir(parent)
}

func removeDir(fs FS, dir string) error {
	names, err := fs.List(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := fs.Remove(filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return fs.Remove(dir)
}
