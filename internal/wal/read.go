package wal

import (
	"fmt"
	"iter"
	"sort"
)

// Read returns entries from index from, which must be after Base, until they
// make up maxBytes or the log ends: at least one, unless from is after Last.
// The memory is the caller's.
func (l *Log) Read(from uint64, maxBytes int) ([]Batch, error) {
	if from <= l.Base().Index {
		return nil, fmt.Errorf("reading the log from index %d: it starts after index %d", from, l.Base().Index)
	}
	var batches []Batch
	err := l.scan(from, true, func(b Batch, _ *scanner) bool {
		b = b.head(maxBytes)
		batches = append(batches, b)
		maxBytes -= len(b.Data)
		return maxBytes > 0
	})
	if err != nil {
		return nil, fmt.Errorf("reading the log from index %d: %w", from, err)
	}
	return batches, nil
}

// Load hands the snapshot's records to state, if there is a snapshot, and then
// every later entry to entries. Their bytes are valid only until the next are
// handed over. If the snapshot is damaged its records end early, and Load
// returns a *CorruptError whatever state returns.
func (l *Log) Load(state func(records iter.Seq[[]byte]) error, entries func(Batch) error) error {
	if l.manifest.snapshot.id != 0 {
		if err := l.loadSnapshot(state); err != nil {
			return fmt.Errorf("loading the snapshot: %w", err)
		}
	}
	var refused error
	err := l.scan(l.Snapshot().Index+1, false, func(b Batch, _ *scanner) bool {
		refused = entries(b)
		return refused == nil
	})
	if err == nil {
		err = refused
	}
	if err != nil {
		return fmt.Errorf("replaying the log: %w", err)
	}
	return nil
}

// segmentOf returns which segment holds the entry at index.
func (l *Log) segmentOf(index uint64) int {
	return sort.Search(len(l.segments), func(i int) bool { return l.segments[i].base.Index >= index }) - 1
}

// scan visits the entries from index from, a record at a time, while visit
// returns true.
func (l *Log) scan(from uint64, fresh bool, visit func(Batch, *scanner) bool) error {
	if from > l.last.Index {
		return nil
	}
	sc := &scanner{fresh: fresh}
	for _, s := range l.segments[l.segmentOf(from):] {
		if more, err := l.scanSegment(sc, s, from, visit); err != nil || !more {
			return err
		}
	}
	return nil
}

func (l *Log) scanSegment(sc *scanner, s *segment, from uint64, visit func(Batch, *scanner) bool) (more bool, err error) {
	f, err := l.fs.Open(s.path, false)
	if err != nil {
		return false, err
	}
	defer release(f)
	sc.file, sc.seg, sc.offset, sc.buf = f, s, s.seek(from), sc.buf[:0]
	for sc.offset < s.end {
		at := sc.offset
		_, b, err := sc.next()
		if err != nil {
			return false, err
		}
		if b.Count == 0 {
			return false, corrupt(s.path, at, "the segment ends early")
		}
		if b.last().Index >= from && !visit(b.from(from), sc) {
			return false, nil
		}
	}
	return true, nil
}

// place is where an entry ends.
type place struct {
	segments  int   // how many segments reach up to it; zero for Base
	end       int64 // the offset in the last of them
	recordEnd int64 // where the record around it ends
	after     int64 // bytes of log that follow
}

// locate finds an index from Base to Last.
func (l *Log) locate(index uint64) (place, error) {
	var p place
	if index > l.Base().Index {
		p.segments = l.segmentOf(index) + 1
		err := l.scan(index, false, func(b Batch, sc *scanner) bool {
			p.recordEnd = sc.offset
			p.end = min(sc.offset, sc.seg.end) - int64(len(b.from(index+1).Data))
			p.after = sc.seg.end - p.end
			return false
		})
		if err != nil {
			return p, err
		}
	}
	for _, s := range l.segments[p.segments:] {
		p.after += s.used()
	}
	return p, nil
}
