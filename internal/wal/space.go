package wal

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"
)

const (
	// minSpares are kept for reuse however small the snapshot is.
	minSpares = 4
	// splitShare is the part of a segment, 1 in splitShare, that Room leaves
	// for the headers added by splitting batches at recordTarget.
	splitShare = 1024
	zeroChunk  = 1 << 20
)

// spare is a file whose blocks are all written, waiting to become a segment.
type spare struct {
	number uint64
	size   int64
}

// free returns the bytes left for records in the active segment.
func (l *Log) free() int64 { return l.active().size - l.active().end - recordHeaderSize }

// Room returns how much can be appended without new disk space, counting each
// batch as the length of its Data plus BatchOverhead.
func (l *Log) Room() int64 {
	// A record lies in one file, so the space of two files does not add up.
	n := max(0, l.free(), l.largestSpare().size-emptySegmentSize)
	return n - n/splitShare
}

// Reserve makes Room at least n. If it fails with syscall.ENOSPC the log is
// unharmed and Reserve may be called again.
func (l *Log) Reserve(n int64) error {
	if l.err != nil || l.Room() >= n {
		return l.err
	}
	if n > math.MaxInt64/2 {
		return fmt.Errorf("reserving %d bytes of log: %w", n, syscall.ENOSPC)
	}
	if err := l.growSpare(max(l.segmentSize, emptySegmentSize+n+n/(splitShare-1)+1)); err != nil {
		return l.failUnlessFull(fmt.Errorf("reserving %d bytes of log: %w", n, err))
	}
	return nil
}

// failUnlessFull is for errors met before the log itself was touched.
func (l *Log) failUnlessFull(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return l.fail(err)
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

func (l *Log) addSpare(s spare) {
	l.spares = append(l.spares, s)
	slices.SortStableFunc(l.spares, func(a, b spare) int { return cmp.Compare(a.size, b.size) })
}

// growSpare makes the largest spare hold at least size bytes. It writes zeros,
// as a sync into blocks that are merely allocated still has to update metadata.
func (l *Log) growSpare(size int64) error {
	s := l.largestSpare()
	if s.size >= size {
		return nil
	}
	if s.size == 0 {
		return l.createSpare(size)
	}
	f, err := l.fs.Open(l.sparePath(s.number), true)
	if err != nil {
		return err
	}
	defer release(f)
	if err := writeZeros(f, s.size, size); err != nil {
		return errors.Join(err, f.Truncate(s.size))
	}
	l.spares[len(l.spares)-1].size = size
	return nil
}

func (l *Log) createSpare(size int64) error {
	// The next segment's number is that of no recycled segment.
	s := spare{l.manifest.last + 1, size}
	f, err := l.fs.Create(l.sparePath(s.number))
	if err != nil {
		return err
	}
	defer release(f)
	if err := writeZeros(f, 0, size); err != nil {
		l.littered = true
		return errors.Join(err, l.fs.Remove(l.sparePath(s.number)))
	}
	l.addSpare(s)
	return nil
}

func writeZeros(f File, from, to int64) error {
	zeros := make([]byte, min(zeroChunk, to-from))
	for ; from < to; from += zeroChunk {
		if _, err := f.WriteAt(zeros[:min(zeroChunk, to-from)], from); err != nil {
			return err
		}
	}
	return f.Sync()
}

// rotate continues the log in a new segment with space for a record of size.
func (l *Log) rotate(size int64) error {
	if l.largestSpare().size < emptySegmentSize+size {
		if err := l.growSpare(max(l.segmentSize, emptySegmentSize+size)); err != nil {
			return err
		}
	}
	return l.startSegment(l.manifest, l.segments, l.active().end, l.last)
}

// startSegment commits m with a new active segment that follows those in keep,
// the last of which ends at offset end with the entry at base.
func (l *Log) startSegment(m manifest, keep []*segment, end int64, base Position) error {
	h := segmentHeader{number: m.last + 1, base: base}
	m.first, m.last, m.synced = h.number, h.number, segmentHeaderSize
	if len(keep) > 0 {
		m.first, h.previous, h.previousEnd = keep[0].number, keep[len(keep)-1].number, end
	}
	s, f, err := l.prepareSegment(h)
	if err != nil {
		l.littered = true
		return fmt.Errorf("starting a segment: %w", err)
	}
	if err := l.commit(m); err != nil {
		release(f)
		return err
	}
	if l.file != nil {
		release(l.file)
	}
	l.littered = l.littered || len(keep) < len(l.segments)
	l.segments, l.file = append(keep, s), f
	return nil
}

// prepareSegment turns the largest spare into a durable, empty segment.
func (l *Log) prepareSegment(h segmentHeader) (*segment, File, error) {
	if len(l.spares) == 0 {
		err := l.createSpare(l.segmentSize)
		if errors.Is(err, syscall.ENOSPC) {
			// Cutting or replacing the log must work on a nearly full disk.
			err = l.createSpare(emptySegmentSize)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	from := l.largestSpare()
	l.spares = l.spares[:len(l.spares)-1]
	s := &segment{segmentHeader: h, path: l.path(fileName(h.number, segmentSuffix)), size: from.size, end: segmentHeaderSize}
	if err := l.fs.Rename(l.sparePath(from.number), s.path); err != nil {
		return nil, nil, err
	}
	f, err := l.fs.Open(s.path, true)
	if err != nil {
		return nil, nil, err
	}
	if err = writeSynced(f, l.endMark(h.base, s.end).append(h.encode(), salt(h.number, s.end)), 0); err == nil {
		err = l.fs.SyncDir(l.dir)
	}
	if err != nil {
		release(f)
		return nil, nil, err
	}
	return s, f, nil
}

// sweep recycles or removes the files that the manifest no longer names. That
// needs no sync: if a crash brings one back, Open sweeps it again.
func (l *Log) sweep() error {
	if !l.littered {
		return nil
	}
	names, err := l.fs.List(l.dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if n, ok := fileNumber(name, segmentSuffix); ok && !l.hasSegment(n) {
			err = l.recycle(name, n)
		} else if n, ok := fileNumber(name, spareSuffix); ok && !l.hasSpare(n) {
			err = l.recycle(name, n)
		} else if n, ok := fileNumber(name, snapshotSuffix); ok && n != l.manifest.snapshot.id {
			err = l.fs.Remove(l.path(name))
		}
		if err != nil {
			return err
		}
	}
	l.littered = false
	return nil
}

// tidy sweeps when the outcome of a change is already settled. An error only
// delays the sweep until Compact, which reports it.
func (l *Log) tidy() {
	if l.err == nil {
		_ = l.sweep()
	}
}

func (l *Log) hasSegment(number uint64) bool {
	_, ok := slices.BinarySearchFunc(l.segments, number, func(s *segment, n uint64) int { return cmp.Compare(s.number, n) })
	return ok
}

// maxSpares is about what the log will fill before the next snapshot. Keeping them
// does not raise the peak of disk use, and saves filling new files with zeros.
func (l *Log) maxSpares() int { return max(minSpares, int(l.manifest.snapshot.raw/l.segmentSize)) }

func (l *Log) recycle(name string, number uint64) error {
	path := l.path(name)
	size, err := l.fs.Stat(path)
	if err != nil {
		return err
	}
	if size != l.segmentSize || len(l.spares) >= l.maxSpares() || l.hasSpare(number) {
		return l.fs.Remove(path)
	}
	if to := l.sparePath(number); to != path {
		if err := l.fs.Rename(path, to); err != nil {
			return err
		}
	}
	l.addSpare(spare{number, size})
	return nil
}
