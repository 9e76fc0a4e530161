package wal

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
)

const (
	envelopeSize = preambleSize + 4 + checksumSize
	maxSmallFile = 16 << 20
)

// WriteFile atomically and durably replaces the file at path with up to 16 MiB
// of data. After an error the file holds the old data or the new.
func WriteFile(fs FS, path string, data []byte) error {
	if len(data) > maxSmallFile {
		return fmt.Errorf("writing %s: %d bytes is over the limit of %d", path, len(data), maxSmallFile)
	}
	if err := replaceFile(fs, path, wrap(fileMagic, data)); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return nil
}

// ReadFile returns what WriteFile wrote. The error is fs.ErrNotExist for a
// missing file and a *CorruptError for a damaged one.
func ReadFile(fs FS, path string) ([]byte, error) {
	// A process killed inside WriteFile leaves a rename that a power cut could
	// still undo after the caller has acted on the new contents.
	if err := settleDir(fs, filepath.Dir(path)); err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	b, err := readWhole(fs, path, maxSmallFile+envelopeSize)
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	data, err := unwrap(path, b, fileMagic)
	if err == nil && len(b) > len(data)+envelopeSize {
		return nil, corrupt(path, int64(len(data)+envelopeSize), "bytes follow the checksum")
	}
	return data, err
}

// RemoveFile durably removes the file at path, if there is one.
func RemoveFile(fs FS, path string) error {
	err := fs.Remove(path)
	if err == nil || errors.Is(err, iofs.ErrNotExist) {
		err = fs.SyncDir(filepath.Dir(path))
	}
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return fmt.Errorf("removing %s: %w", path, err)
	}
	return nil
}

func wrap(magic string, body []byte) []byte {
	return seal(append(le.AppendUint32(preamble(magic), uint32(len(body))), body...))
}

// unwrap returns the body of the envelope at the start of b.
func unwrap(path string, b []byte, magic string) ([]byte, error) {
	if err := checkPreamble(path, b, magic); err != nil {
		return nil, err
	}
	if len(b) < envelopeSize || int64(le.Uint32(b[preambleSize:])) > int64(len(b)-envelopeSize) {
		return nil, corrupt(path, preambleSize, "the file is shorter than it declares")
	}
	b = b[:envelopeSize+int(le.Uint32(b[preambleSize:]))]
	if !sealed(b) {
		return nil, corrupt(path, preambleSize, "checksum mismatch")
	}
	return b[preambleSize+4 : len(b)-checksumSize], nil
}

func replaceFile(fs FS, path string, contents []byte) error {
	temp := path + tempSuffix
	f, err := fs.Create(temp)
	if err != nil {
		return err
	}
	if err = errors.Join(writeSynced(f, contents, 0), f.Close()); err == nil {
		err = fs.Rename(temp, path)
	}
	if err != nil {
		_ = fs.Remove(temp) // the next attempt overwrites it otherwise
		return err
	}
	return fs.SyncDir(filepath.Dir(path))
}

// readWhole reads a file, or its first limit bytes.
func readWhole(fs FS, path string, limit int64) ([]byte, error) {
	f, size, err := openSized(fs, path)
	if err != nil {
		return nil, err
	}
	defer release(f)
	b := make([]byte, min(size, limit))
	return b, readAt(f, path, b, 0)
}
