package wal

import (
	"bytes"
	"errors"
	"fmt"
)

const (
	manifestCopySize  = 8 << 10
	manifestFixedSize = 80

	// MaxStateSize is the most that SaveState takes.
	MaxStateSize = 8000

	flagTrimmed  = 1 << 0
	flagHasState = 1 << 1
)

// manifest says which files make up the log.
type manifest struct {
	generation  uint64 // counts manifest writes
	life        uint32 // counts Opens
	trimmed     bool
	first, last uint64 // segment numbers; zero until the first segment exists
	synced      int64  // the last segment is durable at least up to here
	snapshot    snapshotInfo
	state       []byte
}

type snapshotInfo struct {
	id        uint64 // zero when there is no snapshot
	at        Position
	size, raw int64
}

func (m manifest) encode() []byte {
	var flags uint32
	if m.trimmed {
		flags |= flagTrimmed
	}
	if m.state != nil {
		flags |= flagHasState
	}
	b := le.AppendUint32(le.AppendUint32(le.AppendUint64(nil, m.generation), m.life), flags)
	s := m.snapshot
	b = appendUint64s(b, m.first, m.last, uint64(m.synced), s.id, s.at.Epoch, s.at.Index, uint64(s.size), uint64(s.raw))
	return wrap(manifestMagic, append(b, m.state...))
}

func decodeManifest(path string, b []byte) (manifest, error) {
	body, err := unwrap(path, b, manifestMagic)
	if err != nil {
		return manifest{}, err
	}
	if len(body) < manifestFixedSize {
		return manifest{}, corrupt(path, preambleSize, "the manifest is too short")
	}
	f := fields(body)
	m := manifest{generation: f.uint64(), life: f.uint32()}
	flags := f.uint32()
	m.trimmed = flags&flagTrimmed != 0
	m.first, m.last, m.synced = f.uint64(), f.uint64(), f.int64()
	m.snapshot = snapshotInfo{id: f.uint64(), at: f.position(), size: f.int64(), raw: f.int64()}
	if flags&flagHasState != 0 {
		m.state = append([]byte{}, f...)
	}
	return m, nil
}

func createManifest(fs FS, path string) error {
	return replaceFile(fs, path, twoCopies(manifest{}.encode(), manifestCopySize))
}

// readManifest loads the newer intact copy, and reports if the other is damaged.
func (l *Log) readManifest() (oneDamaged bool, err error) {
	path := l.path(manifestName)
	b, err := readWhole(l.fs, path, 2*manifestCopySize)
	if err != nil {
		return false, err
	}
	half := min(len(b), manifestCopySize)
	m0, err0 := decodeManifest(path, b[:half])
	m1, err1 := decodeManifest(path, b[half:])
	bad0, bad1 := isCorrupt(err0), isCorrupt(err1)
	switch {
	case errors.Is(err1, ErrNewerFormat):
		return false, err1
	case errors.Is(err0, ErrNewerFormat), bad0 && bad1:
		return false, err0
	case len(b) < 2*manifestCopySize:
		return false, corrupt(path, int64(len(b)), "the file ends early")
	case bad0, !bad1 && m1.generation > m0.generation:
		l.manifest, l.goodCopy = m1, 1
	default:
		l.manifest, l.goodCopy = m0, 0
	}
	return bad0 || bad1, nil
}

// commit makes m the manifest. The copy known to be good is overwritten only
// once the other is durable.
func (l *Log) commit(m manifest) error {
	m.generation++
	b := m.encode()
	for _, n := range [...]int64{1 - l.goodCopy, l.goodCopy} {
		if err := writeSynced(l.manifestFile, b, n*manifestCopySize); err != nil {
			return l.fail(fmt.Errorf("writing the manifest: %w", err))
		}
	}
	l.manifest = m
	return nil
}

// State returns a copy of what SaveState last saved, or nil.
func (l *Log) State() []byte { return bytes.Clone(l.manifest.state) }

// SaveState atomically and durably replaces the caller's record. It needs no
// free disk space.
func (l *Log) SaveState(b []byte) error {
	if l.err != nil {
		return l.err
	}
	if len(b) > MaxStateSize {
		return fmt.Errorf("saving state: %d bytes is over the limit of %d", len(b), MaxStateSize)
	}
	m := l.manifest
	m.state = append([]byte{}, b...)
	return l.commit(m)
}

// Trimmed reports whether recovery has cut damaged bytes off the tail since the
// last ClearTrimmed. They may have held entries that were acknowledged.
func (l *Log) Trimmed() bool { return l.manifest.trimmed }

// ClearTrimmed durably resets Trimmed.
func (l *Log) ClearTrimmed() error {
	if l.err != nil || !l.manifest.trimmed {
		return l.err
	}
	m := l.manifest
	m.trimmed = false
	return l.commit(m)
}
