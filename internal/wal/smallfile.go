package wal

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"syscall"
)

const (
	envelopeSize = preambleSize + 4 + checksumSize
	maxSmallFile = 16 << 20
	// copyUnit divides the size of each copy in a small file.
	copyUnit = 8 << 10
)

// smallFile is an open file of two copies, of which the good one is durable.
type smallFile struct {
	File     // nil if it may only be read
	data     []byte
	copySize int64
	good     int64
}

// WriteFile atomically and durably replaces the contents of the file at path with
// up to 16 MiB of data. After an error the file holds the old data or the new.
// It needs no free disk space if the file is intact, and data is under 8000 bytes.
func WriteFile(fs FS, path string, data []byte) error {
	if len(data) > maxSmallFile {
		return fmt.Errorf("writing %s: %d bytes is over the limit of %d", path, len(data), maxSmallFile)
	}
	if err := writeFile(fs, path, wrap(fileMagic, data)); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return nil
}

func writeFile(fs FS, path string, envelope []byte) error {
	f, err := openSmallFile(fs, path)
	if err != nil && !isCorrupt(err) && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	if f.File != nil {
		defer release(f)
	}
	if f.File == nil || int64(len(envelope)) > f.copySize {
		return replaceFile(fs, path, twoCopies(envelope, (len(envelope)/copyUnit+1)*copyUnit))
	}
	if err := writeSynced(f, envelope, (1-f.good)*f.copySize); err != nil {
		return err
	}
	return writeSynced(f, envelope, f.good*f.copySize)
}

func twoCopies(b []byte, copySize int) []byte {
	both := make([]byte, 2*copySize)
	copy(both, b)
	copy(both[copySize:], b)
	return both
}

// ReadFile returns what WriteFile wrote. The error is fs.ErrNotExist for a
// missing file and a *CorruptError if both of its copies are damaged.
func ReadFile(fs FS, path string) ([]byte, error) {
	f, err := openSmallFile(fs, path)
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	if f.File != nil {
		release(f)
	}
	return f.data, nil
}

// openSmallFile finds the first intact copy, and makes it durable. A process killed
// inside WriteFile leaves changes that a power cut could still undo, after the
// caller has acted on them or overwritten the other copy.
func openSmallFile(fs FS, path string) (f smallFile, err error) {
	if err := settleDir(fs, filepath.Dir(path)); err != nil {
		return f, err
	}
	b, err := readWhole(fs, path, 2*(maxSmallFile+copyUnit))
	if err != nil {
		return f, err
	}
	if f.copySize = int64(len(b) / 2); len(b)%(2*copyUnit) != 0 {
		return f, corrupt(path, int64(len(b)), "the file has the wrong size")
	}
	if f.data, err = unwrap(path, b[:f.copySize], fileMagic); isCorrupt(err) {
		if second, secondErr := unwrap(path, b[f.copySize:], fileMagic); !isCorrupt(secondErr) {
			f.data, f.good, err = second, 1, secondErr
		}
	}
	if err != nil {
		return f, err
	}
	file, err := fs.Open(path, true)
	if errors.Is(err, iofs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return f, nil
	}
	if err != nil {
		return f, err
	}
	if err := writeSynced(file, wrap(fileMagic, f.data), f.good*f.copySize); err != nil {
		release(file)
		return f, err
	}
	f.File = file
	return f, nil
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
