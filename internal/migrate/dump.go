package migrate

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
)

// Dump is the RDB file that a node saves to. One save runs at a time.
type Dump struct {
	dir    string
	file   source
	record record
	log    *slog.Logger
}

// Path is where the file is.
func (d *Dump) Path() string { return d.file.path }

// Dir is the directory that holds it.
func (d *Dump) Dir() string { return d.dir }

// Save replaces the file with what write gives. A file that the node neither
// imported nor saved may be the only copy of its data, so it is kept under
// another name.
func (d *Dump) Save(write func(io.Writer) error) error {
	d.removeUnfinished()
	if err := replaceFile(d.file.path, write, d.keepUnloaded); err != nil {
		return err
	}
	var err error
	if d.record.Saved, err = d.file.fingerprint(); err == nil {
		err = d.record.write(d.dir)
	}
	if err != nil {
		d.log.Warn("could not record the save, so a later one may keep a copy of it", "err", err)
	}
	return nil
}

func (d *Dump) keepUnloaded() error {
	if info, err := os.Lstat(d.file.path); errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() || d.record.covers(d.file) {
		return nil
	}
	for n := 1; ; n++ {
		kept := fmt.Sprintf("%s.unloaded-%d", d.file.path, n)
		_, err := os.Lstat(kept)
		if err == nil {
			continue
		}
		if errors.Is(err, fs.ErrNotExist) {
			err = os.Rename(d.file.path, kept)
		}
		if err != nil {
			return fmt.Errorf("setting aside a dump that this node has not loaded: %w", err)
		}
		d.log.Warn("keeping a dump that this node has not loaded", "file", kept)
		return nil
	}
}

// removeUnfinished frees the room of files that a crash has left.
func (d *Dump) removeUnfinished() {
	names, err := fs.Glob(os.DirFS(d.dir), tempPattern)
	for _, name := range names {
		err = errors.Join(err, os.Remove(filepath.Join(d.dir, name)))
	}
	if err != nil {
		d.log.Warn("could not remove an unfinished save", "err", err)
	}
}
