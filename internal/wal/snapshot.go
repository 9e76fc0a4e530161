package wal

import (
	"errors"
	"fmt"
	"iter"
)

func (l *Log) snapshotPath(id uint64) string { return l.path(fileName(id, snapshotSuffix)) }

// Install makes s, a finished snapshot of a position in the log and not before
// the current snapshot, the current one. It uses s up, even if it fails.
func (l *Log) Install(s *PendingSnapshot) error {
	if err := l.install(s); err != nil {
		return fmt.Errorf("installing a snapshot: %w", err)
	}
	return nil
}

func (l *Log) install(s *PendingSnapshot) error {
	defer l.tidy()
	defer s.Abort()
	at := s.Position()
	if !l.holds(at) || at.Index < l.Snapshot().Index {
		return fmt.Errorf("epoch %d, index %d is not in the log after the current snapshot", at.Epoch, at.Index)
	}
	p, err := l.locate(at.Index)
	if err != nil {
		return err
	}
	m, err := l.adopt(s)
	if err != nil {
		return err
	}
	if err := l.commit(m); err != nil {
		return err
	}
	l.since = p.after
	return nil
}

// Replace atomically makes s, a finished snapshot, the whole of the log: Base,
// Snapshot and Last become its position. State and Trimmed stay. It may lessen
// Room. It uses s up, even if it fails.
func (l *Log) Replace(s *PendingSnapshot) error {
	defer l.tidy()
	defer s.Abort()
	m, err := l.adopt(s)
	if err == nil {
		err = l.startSegment(m, nil, 0, m.snapshot.at)
	}
	if err != nil {
		return fmt.Errorf("replacing the log with a snapshot: %w", err)
	}
	l.last, l.spans, l.since = m.snapshot.at, nil, 0
	return nil
}

// adopt gives s its lasting name, and returns the manifest that would use it.
func (l *Log) adopt(s *PendingSnapshot) (manifest, error) {
	m := l.manifest
	switch {
	case l.err != nil:
		return m, l.err
	case s.log != l:
		return m, errors.New("the snapshot belongs to another log")
	case s.err != nil:
		return m, s.err
	case !s.finished:
		return m, errors.New("the snapshot is not finished")
	}
	m.snapshot = s.info
	m.snapshot.id = m.generation + 1
	if err := l.fs.Rename(s.path, l.snapshotPath(m.snapshot.id)); err != nil {
		return m, err
	}
	s.end(errSnapshotGone)
	l.littered = true
	return m, l.fs.SyncDir(l.dir)
}

// ReadSnapshotAt reads the bytes of the snapshot's file, as io.ReaderAt does.
// They are what a peer's ReceiveSnapshot takes.
func (l *Log) ReadSnapshotAt(p []byte, off int64) (int, error) {
	if l.manifest.snapshot.id == 0 {
		return 0, errors.New("reading the snapshot: there is none")
	}
	f, err := l.fs.Open(l.snapshotPath(l.manifest.snapshot.id), false)
	if err != nil {
		return 0, fmt.Errorf("reading the snapshot: %w", err)
	}
	defer release(f)
	return f.ReadAt(p, off)
}

// openSnapshot opens the snapshot and checks that it is the manifest's.
func (l *Log) openSnapshot() (*snapshotReader, error) {
	want := l.manifest.snapshot
	path := l.snapshotPath(want.id)
	r, err := openSnapshotReader(l.fs, path)
	switch {
	case err != nil:
		return nil, missing(path, err)
	case r.at != want.at:
		err = corrupt(path, preambleSize, "the snapshot is not the one that the manifest names")
	case r.size != want.size:
		err = corrupt(path, min(r.size, want.size), "the file has the wrong size")
	default:
		return r, nil
	}
	r.close()
	return nil, err
}

func (l *Log) loadSnapshot(state func(records iter.Seq[[]byte]) error) error {
	r, err := l.openSnapshot()
	if err != nil {
		return err
	}
	defer r.close()
	refused := state(r.records)
	if err := r.drain(); err != nil {
		return err
	}
	return refused
}
