package wal

import (
	"cmp"
	"errors"
	"fmt"
	iofs "io/fs"
	"slices"
)

// findings is what inspect learns beyond the log's contents.
type findings struct {
	torn         bool  // the last segment has no end mark after its last good record
	synced       int64 // how much of the last segment is known to be durable
	manifestTorn bool  // one of the manifest's copies is damaged
}

// Open opens the log in dir, creating it if need be. It verifies every segment,
// trims a torn tail, makes what it found durable and removes leftovers. Damage
// that a crash cannot explain is a *CorruptError, and then nothing is changed.
// Open takes no lock.
func Open(fs FS, dir string, o Options) (*Log, error) {
	if min(o.SegmentSize, o.Step, o.Cycle) < 0 {
		return nil, fmt.Errorf("opening the log in %s: a size in %+v is negative", dir, o)
	}
	l := &Log{fs: fs, dir: dir, segmentSize: max(cmp.Or(o.SegmentSize, defaultSegmentSize), emptySegmentSize),
		step: cmp.Or(o.Step, defaultStep), cycle: o.Cycle}
	if err := l.open(); err != nil {
		l.closeFiles()
		return nil, fmt.Errorf("opening the log in %s: %w", dir, err)
	}
	return l, nil
}

func (l *Log) open() error {
	if err := makeDir(l.fs, l.dir); err != nil {
		return err
	}
	names, err := l.fs.List(l.dir)
	if err != nil {
		return err
	}
	if isNew(names) {
		if err := createManifest(l.fs, l.path(manifestName)); err != nil {
			return err
		}
	}
	found, err := l.inspect()
	if err != nil {
		return err
	}
	if err := l.settle(found); err != nil {
		return err
	}
	for _, name := range names {
		if _, scratch := fileNumber(name, tempSuffix); scratch || name == createdName || name == receivedName {
			if err := l.fs.Remove(l.path(name)); err != nil {
				return err
			}
		}
	}
	l.littered = true
	if err := l.sweep(); err != nil {
		return err
	}
	if _, err := l.freeAll(); err != nil || len(l.segments) > 0 {
		return err
	}
	return l.startSegment(l.manifest, nil, 0, Position{})
}

// isNew reports whether a directory with these files has never held a log.
func isNew(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool {
		_, segment := fileNumber(name, segmentSuffix)
		_, snapshot := fileNumber(name, snapshotSuffix)
		return segment || snapshot || name == manifestName
	})
}

// missing turns the absence of a file that must exist into corruption.
func missing(path string, err error) error {
	if errors.Is(err, iofs.ErrNotExist) {
		return corrupt(path, 0, "the file is missing")
	}
	return err
}

// inspect reads and verifies the manifest, the segments and the snapshot's
// header. It writes nothing.
func (l *Log) inspect() (found findings, err error) {
	if found.manifestTorn, err = l.readManifest(); err != nil {
		return found, missing(l.path(manifestName), err)
	}
	if l.manifest.last == 0 {
		return found, nil
	}
	if err := l.findSegments(); err != nil {
		return found, err
	}
	l.last = l.Base()
	sc := &scanner{}
	for _, s := range l.segments {
		if err := l.inspectSegment(sc, s, &found); err != nil {
			return found, err
		}
	}
	if !l.holds(l.Snapshot()) {
		return found, corrupt(l.path(manifestName), 0, "the snapshot and the log do not meet")
	}
	if l.manifest.snapshot.id != 0 {
		r, err := l.openSnapshot()
		if err != nil {
			return found, err
		}
		r.close()
	}
	p, err := l.locate(l.Snapshot().Index)
	l.since = p.after
	return found, err
}

// findSegments follows the headers from the last segment back to the first.
func (l *Log) findSegments() error {
	var next *segment
	for number := l.manifest.last; ; number = next.previous {
		s := &segment{path: l.path(fileName(number, segmentSuffix))}
		f, size, err := openSized(l.fs, s.path)
		if err != nil {
			return missing(s.path, err)
		}
		s.segmentHeader, err = readSegmentHeader(f, s.path)
		release(f)
		if err != nil {
			return err
		}
		first := number == l.manifest.first
		if s.number != number || !first && (s.previous >= number || s.previous < l.manifest.first) {
			return corrupt(s.path, preambleSize, "the segment does not belong at this place in the log")
		}
		s.size, s.end = size, size
		if next != nil {
			s.end = next.previousEnd
		}
		l.segments, next = append(l.segments, s), s
		if first {
			slices.Reverse(l.segments)
			return nil
		}
	}
}

// inspectSegment indexes s. If s is the last segment it also finds its end.
func (l *Log) inspectSegment(sc *scanner, s *segment, found *findings) error {
	if s.base != l.last {
		return corrupt(s.path, preambleSize, "the segment does not follow the one before it")
	}
	if s.end < segmentHeaderSize || s.end > s.size {
		return corrupt(s.path, s.size, "the file ends early")
	}
	f, err := l.fs.Open(s.path, false)
	if err != nil {
		return err
	}
	defer release(f)
	sc.file, sc.seg, sc.offset, sc.buf = f, s, segmentHeaderSize, sc.buf[:0]
	end, synced, damage := l.inspectRecords(sc)
	if damage != nil && !isCorrupt(damage) {
		return damage
	}
	lost := end < s.end
	if s == l.active() {
		if lost = end < l.manifest.synced; !lost {
			if lost, err = sc.syncedPast(end); err != nil {
				return err
			}
		}
		s.end = end
		found.torn, found.synced = damage != nil, min(end, max(synced, l.manifest.synced, segmentHeaderSize))
	}
	if !lost {
		return nil
	}
	if damage == nil {
		return corrupt(s.path, end, "the segment ends before a point that was synced")
	}
	return damage
}

// inspectRecords notes records up to an end mark or damage. It returns where
// they end, and how much of the file the last one says was synced.
func (l *Log) inspectRecords(sc *scanner) (end, synced int64, err error) {
	s := sc.seg
	var life uint32
	for s == l.active() || sc.offset < s.end {
		at := sc.offset
		h, b, err := sc.next()
		if err != nil {
			return at, synced, err
		}
		if h.life < life || h.first != l.last.Index+1 || h.epoch < l.last.Epoch {
			return at, synced, corrupt(s.path, at, "the record does not follow the one before it")
		}
		if b.Count == 0 {
			return at, synced, nil
		}
		life, synced = h.life, h.synced
		l.note(s, at, b)
	}
	return s.end, synced, nil
}

// settle makes what inspect found durable, and starts a new life. Bytes that
// may never have been synced are written again first: after a failed sync the
// kernel can go on serving them from its cache without ever storing them.
func (l *Log) settle(found findings) (err error) {
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	if l.manifestFile, err = l.fs.Open(l.path(manifestName), true); err != nil {
		return err
	}
	if err := writeSynced(l.manifestFile, l.manifest.encode(), l.goodCopy*manifestCopySize); err != nil {
		return err
	}
	m := l.manifest
	m.life++
	if len(l.segments) == 0 {
		return l.commit(m)
	}
	s := l.active()
	if l.file, err = l.fs.Open(s.path, true); err != nil {
		return err
	}
	end := s.end
	if !found.torn {
		end += recordHeaderSize
	}
	if err := rewrite(l.file, s.path, found.synced, end); err != nil {
		return err
	}
	m.synced, m.trimmed = s.end, m.trimmed || found.torn
	if err := l.commit(m); err != nil || !found.torn {
		return err
	}
	// The end mark hides the damage, so it comes after the record of the trim.
	s.size = max(s.size, s.end+recordHeaderSize)
	return writeSynced(l.file, l.endMark(l.last, s.end).append(nil, salt(s.number, s.end)), s.end)
}

func rewrite(f File, path string, from, to int64) error {
	buf := make([]byte, min(readAhead, to-from))
	for ; from < to; from += readAhead {
		p := buf[:min(readAhead, to-from)]
		if err := readAt(f, path, p, from); err != nil {
			return err
		}
		if _, err := f.WriteAt(p, from); err != nil {
			return err
		}
	}
	return f.Sync()
}
