package cluster

import (
	"time"

	"github.com/copsedb/copse/internal/wal"
)

// timeSyncs reports how long each sync of a log segment takes. Those of
// snapshots and spare files are left out, since no write waits for them.
func timeSyncs(fs wal.FS, report func(time.Duration)) wal.FS {
	if report == nil {
		return fs
	}
	return timedFS{fs, report}
}

type timedFS struct {
	wal.FS
	report func(time.Duration)
}

func (fs timedFS) Open(path string, writable bool) (wal.File, error) {
	file, err := fs.FS.Open(path, writable)
	if err != nil || !writable || !wal.IsSegment(path) {
		return file, err
	}
	return timedFile{file, fs.report}, nil
}

type timedFile struct {
	wal.File
	report func(time.Duration)
}

func (f timedFile) Sync() error {
	began := time.Now()
	err := f.File.Sync()
	f.report(time.Since(began))
	return err
}
