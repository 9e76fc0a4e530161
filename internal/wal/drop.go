package wal

import (
	"fmt"
	"slices"
)

// Cut atomically and durably drops the entries after index last, which must not
// be before the snapshot. It may lessen Room. If it fails with syscall.ENOSPC
// the log is unchanged.
func (l *Log) Cut(last uint64) error {
	if l.err != nil || last >= l.last.Index {
		return l.err
	}
	if last < l.Snapshot().Index {
		return fmt.Errorf("cutting the log after index %d: the snapshot reaches index %d", last, l.Snapshot().Index)
	}
	// Nothing is overwritten: a new segment says where the older ones end.
	at := l.positionOf(last)
	p, err := l.locate(last)
	if err == nil {
		err = l.startSegment(l.manifest, l.segments[:p.segments], p.end, at)
	}
	if err != nil {
		return l.failUnlessFull(fmt.Errorf("cutting the log after index %d: %w", last, err))
	}
	l.since -= p.after
	if p.segments == 0 {
		l.last, l.spans = at, nil
	} else {
		s := l.segments[p.segments-1]
		l.forget(s, p.end, at)
		l.shrink(s, p.recordEnd)
	}
	l.tidy()
	return nil
}

// shrink gives back the unused part of a segment that was cut, or each Cut
// would hold a segment's worth of disk. If that fails, compaction frees it.
func (l *Log) shrink(s *segment, size int64) {
	s.size = size
	if f, err := l.fs.Open(s.path, true); err == nil {
		_ = f.Truncate(size)
		release(f)
	}
}

// Compact drops the oldest segments that the snapshot covers, as long as
// keepBytes of the log before the snapshot remain for peers that lag.
func (l *Log) Compact(keepBytes int64) error {
	if l.err != nil {
		return l.err
	}
	covered := -l.since
	for _, s := range l.segments {
		covered += s.used()
	}
	n := 0
	for ; n+1 < len(l.segments) && l.segments[n+1].base.Index <= l.Snapshot().Index; n++ {
		if covered -= l.segments[n].used(); covered < keepBytes {
			break
		}
	}
	if n > 0 {
		m := l.manifest
		m.first = l.segments[n].number
		if err := l.commit(m); err != nil {
			return err
		}
		l.dropSegments(n)
	}
	if err := l.sweep(); err != nil {
		return fmt.Errorf("removing old log files: %w", err)
	}
	return nil
}

func (l *Log) dropSegments(n int) {
	if first := l.segments[n].base.Index + 1; first > l.last.Index {
		l.spans = nil
	} else {
		head := l.positionOf(first)
		l.spans = slices.DeleteFunc(l.spans, func(p Position) bool { return p.Index <= first })
		l.spans = slices.Insert(l.spans, 0, head)
	}
	l.segments, l.littered = slices.Delete(l.segments, 0, n), true
}
