package wal

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sort"
	"sync/atomic"
	"syscall"
)

const (
	defaultSegmentSize = 16 << 20
	defaultStep        = 1 << 20
)

var errClosed = errors.New("the log is closed")

// Options tunes a Log. The zero value gives the defaults.
type Options struct {
	// SegmentSize is the size of a segment file, 16 MiB by default. It may
	// differ from one Open to the next.
	SegmentSize int64
	// Step is how much of a new file is written at once, 1 MiB by default. Larger
	// files than this are freed by FreeSome.
	Step int64
	// Cycle is the most log that the caller lets follow a snapshot of a smaller
	// size. Enough old segments are kept to hold it again.
	Cycle int64
}

// Log is an open log directory. Its methods are for one goroutine at a time,
// except CreateSnapshot, ReceiveSnapshot, HasTrash and FreeSome.
type Log struct {
	fs          FS
	dir         string
	segmentSize int64
	step, cycle int64

	manifest     manifest
	manifestFile File
	goodCopy     int64 // the manifest copy that recovery read

	segments []*segment // oldest first; never empty once open
	file     File       // of the last segment
	spares   []spare    // smallest first
	littered bool       // the directory may hold files that the manifest does not name

	last  Position
	spans []Position
	since int64 // bytes after the snapshot

	buf []byte // records that Append has yet to write
	err error  // why the log takes no more changes

	creating, receiving atomic.Bool
	scratches           atomic.Uint64
	trash               trash
}

// Base returns the position just before the first entry kept.
func (l *Log) Base() Position { return l.segments[0].base }

// Last returns the position of the last entry, or Base if none is kept.
func (l *Log) Last() Position { return l.last }

// Snapshot returns the position of the installed snapshot, or zero.
func (l *Log) Snapshot() Position { return l.manifest.snapshot.at }

// SnapshotSize returns the size of the snapshot's file and of its records.
func (l *Log) SnapshotSize() (file, raw int64) {
	return l.manifest.snapshot.size, l.manifest.snapshot.raw
}

// SinceSnapshot returns the bytes of log that follow the snapshot.
func (l *Log) SinceSnapshot() int64 { return l.since }

// Spans returns, for each epoch among the entries kept, its first kept entry.
func (l *Log) Spans() []Position { return slices.Clone(l.spans) }

// Close closes the log. It first records that the whole log is durable, so that
// the next Open takes damage to the last append for the corruption that it is.
func (l *Log) Close() error {
	var err error
	if l.err == nil && l.manifest.synced != l.active().end {
		m := l.manifest
		m.synced = l.active().end
		err = l.commit(m)
	}
	l.closeFiles()
	return err
}

func (l *Log) closeFiles() {
	for _, f := range [...]File{l.file, l.manifestFile} {
		if f != nil {
			release(f)
		}
	}
	l.file, l.manifestFile, l.err = nil, nil, errClosed
}

// fail stops all further changes. After a failed sync the kernel may have
// dropped the data, so a second attempt could succeed without storing it.
func (l *Log) fail(err error) error {
	if l.err == nil {
		if errors.Is(err, syscall.ENOSPC) {
			err = errors.New(err.Error()) // callers take ENOSPC to mean that they may retry
		}
		l.err = fmt.Errorf("the log in %s has failed: %w", l.dir, err)
	}
	return l.err
}

func (l *Log) path(name string) string { return filepath.Join(l.dir, name) }

func (l *Log) active() *segment { return l.segments[len(l.segments)-1] }

// positionOf returns the position of an index from Base to Last.
func (l *Log) positionOf(index uint64) Position {
	i := sort.Search(len(l.spans), func(i int) bool { return l.spans[i].Index > index })
	if i == 0 {
		return l.Base()
	}
	return Position{l.spans[i-1].Epoch, index}
}

// holds reports whether p is Base or the position of an entry.
func (l *Log) holds(p Position) bool {
	return l.Base().Index <= p.Index && p.Index <= l.last.Index && l.positionOf(p.Index) == p
}

// note indexes a record that holds b and starts at offset in s.
func (l *Log) note(s *segment, offset int64, b Batch) {
	if n := len(s.marks); n == 0 || offset-s.marks[n-1].offset >= markInterval {
		s.marks = append(s.marks, mark{b.First, offset})
	}
	if n := len(l.spans); n == 0 || l.spans[n-1].Epoch != b.Epoch {
		l.spans = append(l.spans, Position{b.Epoch, b.First})
	}
	l.last = b.last()
}

// forget undoes note for the entries after last, which ends at offset end in s.
func (l *Log) forget(s *segment, end int64, last Position) {
	s.marks = slices.DeleteFunc(s.marks, func(m mark) bool { return m.index > last.Index })
	l.spans = slices.DeleteFunc(l.spans, func(p Position) bool { return p.Index > last.Index })
	s.end, l.last = end, last
}
