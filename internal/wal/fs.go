package wal

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
	"syscall"
)

// FS is the part of a filesystem that the package uses. It must be safe for
// concurrent use. Changes to a directory are durable only after SyncDir.
type FS interface {
	// Create makes or empties a file and opens it for reading and writing.
	Create(path string) (File, error)
	// Open opens an existing file.
	Open(path string, writable bool) (File, error)
	// Stat returns the size of a file; for a directory only the error counts.
	Stat(path string) (size int64, err error)
	// Rename atomically renames a file or directory within its directory.
	Rename(from, to string) error
	// Remove removes a file or an empty directory.
	Remove(path string) error
	Mkdir(path string) error
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// Lock locks a directory until the result is closed or the process ends.
	// It fails with ErrLocked instead of waiting.
	Lock(dir string) (io.Closer, error)
}

// File is an open file. Its contents and size are durable only after Sync.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// writeBacker is a File that can send written bytes on their way to the disk
// without waiting for them.
type writeBacker interface {
	startWriteback(off, n int64)
}

// ErrLocked means that a directory's lock is held.
var ErrLocked = errors.New("in use by another process")

// Lock creates dir if it is missing and locks it. The lock follows the
// directory when it is renamed, so a caller of SetAside locks the log's parent.
func Lock(fs FS, dir string) (io.Closer, error) {
	if err := makeDir(fs, dir); err != nil {
		return nil, fmt.Errorf("creating directory %s: %w", dir, err)
	}
	lock, err := fs.Lock(dir)
	if err != nil {
		return nil, fmt.Errorf("locking directory %s: %w", dir, err)
	}
	return lock, nil
}

// makeDir makes dir exist durably. Parents are made durable first, so only the
// deepest directory that exists can have been left unsynced by a killed process.
func makeDir(fs FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	_, err := fs.Stat(dir)
	if err == nil {
		return settleDir(fs, parent)
	}
	if !errors.Is(err, iofs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(fs, parent); err != nil {
		return err
	}
	if err := fs.Mkdir(dir); err != nil && !errors.Is(err, iofs.ErrExist) {
		return err
	}
	return fs.SyncDir(parent)
}

// settleDir syncs what an earlier process may have left unsynced in dir. A
// directory that is read-only or someone else's holds no such change.
func settleDir(fs FS, dir string) error {
	err := fs.SyncDir(dir)
	if errors.Is(err, iofs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

// openSized opens a file for reading and returns its size.
func openSized(fs FS, path string) (File, int64, error) {
	size, err := fs.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	f, err := fs.Open(path, false)
	return f, size, err
}

// readAt fills p from a file that is known to be long enough.
func readAt(f File, path string, p []byte, off int64) error {
	n, err := f.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return corrupt(path, off+int64(n), "the file ends early")
	}
	return err
}

func writeSynced(f File, p []byte, off int64) error {
	if _, err := f.WriteAt(p, off); err != nil {
		return err
	}
	return f.Sync()
}

// release closes a file that is already synced, only read, or given up, so
// that an error from closing it says nothing about the log.
func release(f File) { _ = f.Close() }
