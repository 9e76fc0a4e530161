package wal

import (
	"errors"
	iofs "io/fs"
	"path/filepath"
)

// Surveyor looks at what a log holds before it is opened. An error from either
// function ends the survey.
type Surveyor struct {
	// FirstRecord is given the first record of the snapshot.
	FirstRecord func(path string, record []byte) error
	// Entry is given at least the entries that follow the snapshot.
	Entry func(path string, index uint64, entry []byte) error
}

// Survey looks for data that this build cannot read, and changes nothing. It
// passes over damage, which is for Open to judge: Open stops at the first, and
// would not see a newer file behind it.
func Survey(fs FS, dir string, s Surveyor) error {
	names, err := fs.List(dir)
	if err != nil {
		return unlessDamage(err)
	}
	for _, name := range names {
		if err := CheckFormat(fs, filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	l := &Log{fs: fs, dir: dir}
	if _, err := l.readManifest(); err != nil || l.manifest.last == 0 {
		return unlessDamage(err)
	}
	if err := unlessDamage(l.surveySnapshot(s)); err != nil {
		return err
	}
	if err := l.findSegments(); err != nil {
		return unlessDamage(err)
	}
	sc := &scanner{}
	for i, seg := range l.segments {
		if i+1 < len(l.segments) && l.segments[i+1].base.Index <= l.Snapshot().Index {
			continue
		}
		if err := unlessDamage(l.surveySegment(sc, seg, s)); err != nil {
			return err
		}
	}
	return nil
}

// CheckFormat returns ErrNewerFormat if the file starts with an intact preamble
// of a later version, whatever kind of file it is. What cannot be read is left
// for whoever needs it to report.
func CheckFormat(fs FS, path string) error {
	b, err := readWhole(fs, path, preambleSize)
	if err == nil && len(b) == preambleSize {
		return unlessDamage(checkPreamble(path, b, string(b[:len(fileMagic)])))
	}
	return nil
}

func unlessDamage(err error) error {
	if isCorrupt(err) || errors.Is(err, iofs.ErrNotExist) {
		return nil
	}
	return err
}

func (l *Log) surveySnapshot(s Surveyor) error {
	if l.manifest.snapshot.id == 0 {
		return nil
	}
	r, err := l.openSnapshot()
	if err != nil {
		return err
	}
	defer r.close()
	for record := range r.records {
		return s.FirstRecord(r.path, record)
	}
	return r.err
}

func (l *Log) surveySegment(sc *scanner, seg *segment, s Surveyor) error {
	f, err := l.fs.Open(seg.path, false)
	if err != nil {
		return err
	}
	defer release(f)
	sc.file, sc.seg, sc.offset, sc.buf = f, seg, segmentHeaderSize, sc.buf[:0]
	for sc.offset < seg.end {
		_, b, err := sc.next()
		if err != nil || b.Count == 0 {
			return err
		}
		index := b.First
		for entry, rest, ok := NextRecord(b.Data); ok; entry, rest, ok = NextRecord(rest) {
			if err := s.Entry(seg.path, index, entry); err != nil {
				return err
			}
			index++
		}
	}
	return nil
}
