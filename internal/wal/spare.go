package wal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// minSpares are kept for reuse however small the snapshot is.
const minSpares = 4

// spare is a file whose blocks are all written, waiting to become a segment.
type spare struct {
	number uint64
	size   int64
}

// PendingSpare is disk space on its way to becoming Room. Its method is for one
// goroutine at a time, which need not be the Log's.
type PendingSpare struct {
	log *Log
	scratch
	filled int64
}

// NewSpare returns a file that will make Room at least n, once it is filled and
// given to AddSpare. It does not touch the disk.
func (l *Log) NewSpare(n int64) *PendingSpare {
	return l.newSpare(max(l.segmentSize, emptySegmentSize+n+n/(splitShare-1)+1))
}

func (l *Log) newSpare(size int64) *PendingSpare {
	return &PendingSpare{log: l, scratch: scratch{l.scratchPath(), size}}
}

// Fill writes and syncs one more step of the file, and removes it if that fails.
// It writes zeros, as a sync into blocks that are merely allocated still has to
// update metadata.
func (s *PendingSpare) Fill() (more bool, err error) {
	if err := s.fill(); err != nil {
		_ = s.log.fs.Remove(s.path) // else the next Open does
		return false, fmt.Errorf("reserving %d bytes of log: %w", s.size, err)
	}
	return s.filled < s.size, nil
}

func (s *PendingSpare) fill() (err error) {
	var f File
	if s.filled == 0 {
		f, err = s.log.create(s.path)
	} else {
		f, err = s.log.fs.Open(s.path, true)
	}
	if err != nil {
		return err
	}
	defer release(f)
	zeros := make([]byte, min(s.log.step, s.size-s.filled))
	if err := s.log.extend(f, zeros, s.filled); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	s.filled += int64(len(zeros))
	return nil
}

// AddSpare adds a filled file to Room. If it fails with syscall.ENOSPC the log
// is unharmed.
func (l *Log) AddSpare(s *PendingSpare) error {
	if l.err != nil {
		return l.err
	}
	if s.log != l || s.filled < s.size {
		return errors.New("adding a spare: it is not filled, or belongs to another log")
	}
	if err := l.keepSpare(s.path, l.manifest.last+1, s.size); err != nil {
		_ = l.fs.Remove(s.path) // else the next Open does
		return l.failUnlessFull(fmt.Errorf("adding a spare: %w", err))
	}
	l.trimSpares(l.maxSpares())
	return nil
}

// makeSpare fills and adds a spare without a pause.
func (l *Log) makeSpare(s *PendingSpare) (err error) {
	for more := true; more; {
		if more, err = s.Fill(); err != nil {
			return err
		}
	}
	return l.AddSpare(s)
}

// ReleaseSpares gives up the spares that Room does not rest on.
func (l *Log) ReleaseSpares() { l.trimSpares(1) }

// trimSpares keeps the largest spare, and others of the usual size up to limit.
func (l *Log) trimSpares(limit int) {
	for i := len(l.spares) - 2; i >= 0; i-- {
		if s := l.spares[i]; s.size != l.segmentSize || len(l.spares) > limit {
			l.spares = slices.Delete(l.spares, i, i+1)
			l.littered = l.discard(l.sparePath(s.number)) != nil || l.littered
		}
	}
}

// largestSpare returns a spare of size zero if there is none.
func (l *Log) largestSpare() spare {
	if len(l.spares) == 0 {
		return spare{}
	}
	return l.spares[len(l.spares)-1]
}

func (l *Log) sparePath(number uint64) string { return l.path(fileName(number, spareSuffix)) }

func (l *Log) hasSpare(number uint64) bool {
	return slices.ContainsFunc(l.spares, func(s spare) bool { return s.number == number })
}

// keepSpare makes the file at path a spare, under the first free number from the given one.
func (l *Log) keepSpare(path string, number uint64, size int64) error {
	for l.hasSpare(number) {
		number++
	}
	if to := l.sparePath(number); to != path {
		if err := l.fs.Rename(path, to); err != nil {
			return err
		}
	}
	l.spares = append(l.spares, spare{number, size})
	slices.SortStableFunc(l.spares, func(a, b spare) int { return cmp.Compare(a.size, b.size) })
	return nil
}

// maxSpares is about what the log fills from one snapshot to the end of the next.
// Keeping them does not raise the peak of disk use, and saves filling new files.
func (l *Log) maxSpares() int {
	return max(minSpares, int(max(l.cycle, l.manifest.snapshot.raw)*3/2/l.segmentSize))
}

func (l *Log) recycle(name string, number uint64) error {
	path := l.path(name)
	size, err := l.fs.Stat(path)
	if err != nil {
		return err
	}
	if size != l.segmentSize || len(l.spares) >= l.maxSpares() || l.hasSpare(number) {
		return l.discard(path)
	}
	return l.keepSpare(path, number, size)
}
