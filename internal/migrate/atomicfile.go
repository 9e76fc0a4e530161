package migrate

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/copsedb/copse/internal/wal"
)

// tempPattern matches the names of files that are not yet whole.
const tempPattern = "copse-*.tmp"

// ScratchFile makes a private file that is gone once it is closed. An empty dir
// means the system's temporary directory.
func ScratchFile(dir string) (*os.File, error) {
	file, err := os.CreateTemp(dir, "copse-*.scratch")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// WriteFile replaces a file, durably and in one step, with a private one that
// holds what write gives. After an error the old file is as it was.
func WriteFile(path string, write func(io.Writer) error) error {
	return replaceFile(path, write, func() error { return nil })
}

// replaceFile is WriteFile with a step between the writing and the replacing.
func replaceFile(path string, write func(io.Writer) error, prepare func() error) error {
	dir := filepath.Dir(path)
	file, err := os.CreateTemp(dir, tempPattern)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = prepare()
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return wal.OS().SyncDir(dir)
}
