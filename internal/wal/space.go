package wal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"
)

// splitShare is the part of a segment, 1 in splitShare, that Room leaves for the
// headers added by splitting batches at recordTarget.
const splitShare = 1024

// free returns the bytes left for records in the active segment.
func (l *Log) free() int64 { return l.active().size - l.active().end - recordHeaderSize }

// Room returns how much can be appended without new disk space, counting each
// batch as the length of its Data plus BatchOverhead.
func (l *Log) Room() int64 {
	// A record lies in one file, so the space of two files does not add up.
	n := max(0, l.free(), l.largestSpare().size-emptySegmentSize)
	return n - n/splitShare
}

// failUnlessFull is for errors met before the log itself was touched.
func (l *Log) failUnlessFull(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return l.fail(err)
}

// rotate continues the log in a new segment with space for a record of size.
func (l *Log) rotate(size int64) error {
	if l.largestSpare().size < emptySegmentSize+size {
		if err := l.makeSpare(l.newSpare(max(l.segmentSize, emptySegmentSize+size))); err != nil {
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
		err := l.makeSpare(l.newSpare(l.segmentSize))
		if errors.Is(err, syscall.ENOSPC) {
			// Cutting or replacing the log must work on a nearly full disk.
			err = l.makeSpare(l.newSpare(emptySegmentSize))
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

// sweep recycles or discards the files that the manifest no longer names. That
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
			err = l.discard(l.path(name))
		}
		if err != nil {
			return err
		}
	}
	l.littered = false
	l.trimSpares(l.maxSpares())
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
