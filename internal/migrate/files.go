package migrate

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/copsedb/copse/internal/aof"
	"github.com/copsedb/copse/internal/rdb"
)

const (
	manifestSuffix = ".manifest"
	bufferSize     = 64 << 10
)

// Files are a snapshot, an append-only file or the parts of one, found sound.
type Files struct {
	paths   []string
	dump    bool              // the one file must be an RDB file, and nothing after its end counts
	renames map[string]string // as in Layout

	size     int64
	commands bool

	truncated error // says where the last file breaks off, if it does
}

// HasCommands reports whether there is more to the files than a snapshot.
func (f *Files) HasCommands() bool { return f.commands }

// CheckFiles reads through an RDB file, an append-only file, a manifest or a
// directory with one manifest, so that damage shows before anything is loaded.
func CheckFiles(ctx context.Context, path string, log *slog.Logger) (*Files, error) {
	paths, err := listParts(path)
	if err != nil {
		return nil, err
	}
	f := &Files{paths: paths, dump: len(paths) == 1 && strings.HasSuffix(paths[0], ".rdb")}
	return f, f.check(ctx, log)
}

func (f *Files) check(ctx context.Context, log *slog.Logger) error {
	progress := new(Progress)
	err := f.load(&loader{ctx: ctx, target: nowhere{}, progress: progress, log: log}, checker{ctx})
	f.size, f.commands = progress.Bytes.Load(), progress.Commands.Load() > 0
	return err
}

func regularSize(path string) (int64, error) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, err
	}
	if !info.Mode().IsRegular() {
		return 0, fmt.Errorf("%s is not a regular file", path)
	}
	return info.Size(), nil
}

func listParts(path string) ([]string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, err
		}
		var manifests []string
		for _, e := range entries {
			if strings.HasSuffix(e.Name(), manifestSuffix) {
				manifests = append(manifests, filepath.Join(path, e.Name()))
			}
		}
		if len(manifests) != 1 {
			return nil, fmt.Errorf("%s holds %d manifests; name the file to import", path, len(manifests))
		}
		path = manifests[0]
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file, and an import reads it twice", path)
	case !strings.HasSuffix(path, manifestSuffix):
		return []string{path}, nil
	}
	return manifestParts(path)
}

func manifestParts(path string) ([]string, error) {
	manifest, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	names, err := aof.ReadManifest(manifest)
	if err = errors.Join(err, manifest.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, name := range names {
		names[i] = filepath.Join(filepath.Dir(path), name)
	}
	return names, nil
}

// nowhere is the target of a trial run.
type nowhere struct{}

func (nowhere) apply(ctx context.Context, batch []request) ([]answer, error) {
	return make([]answer, len(batch)), context.Cause(ctx)
}

// checker is the rdb.Handler of a trial run.
type checker struct{ ctx context.Context }

func (checker) Aux(_, _ []byte) error { return nil }
func (checker) Library([]byte) error  { return nil }

func (c checker) Key(key rdb.Key, _ func(rdb.Sink) error) error {
	return errors.Join(checkDB(key.DB), context.Cause(c.ctx))
}

// into loads the files for good.
func (f *Files) into(l *loader) error {
	if f.truncated != nil {
		l.log.Warn("leaving out the end of a file, as Redis does", "reason", f.truncated)
	}
	l.replaying = f.commands
	l.progress.TotalBytes.Store(f.size)
	if err := f.load(l, l); err != nil {
		return err
	}
	return l.finish()
}

func (f *Files) load(l *loader, snapshot rdb.Handler) error {
	for i, path := range f.paths {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		err = f.loadFile(l, snapshot, file)
		if errors.Is(err, aof.ErrTruncated) && i == len(f.paths)-1 {
			f.truncated, err = fmt.Errorf("%s: %w", path, err), nil
		}
		if err == nil {
			err = l.flush()
		}
		if refused, ok := errors.AsType[*refusedError](err); ok {
			err = refused
		}
		if err = errors.Join(err, file.Close()); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}

func (f *Files) loadFile(l *loader, snapshot rdb.Handler, file *os.File) error {
	before := l.progress.Bytes.Load()
	r := bufio.NewReaderSize(counter{file, &l.progress.Bytes}, bufferSize)
	// A manifest's base that is named as an RDB file and is empty has lost its content.
	snapshotOnly := f.dump || strings.HasSuffix(file.Name(), ".base.rdb")
	if start, _ := r.Peek(len(rdb.Magic)); string(start) == rdb.Magic || snapshotOnly { // a failed read shows again
		if err := rdb.Read(r, snapshot); err != nil || snapshotOnly {
			return err
		}
	}
	l.db = 0
	stream := aof.NewReader(r, l.progress.Bytes.Load()-before-int64(r.Buffered()))
	for {
		commands, err := stream.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = l.replay(f.ownNames(commands))
		}
		if err != nil {
			return err
		}
	}
}

// ownNames undoes rename-command. Redis logs a command under the name that its
// client used.
func (f *Files) ownNames(commands []aof.Command) []aof.Command {
	for i := 0; i < len(commands) && len(f.renames) > 0; i++ {
		if name := f.renames[strings.ToLower(string(commands[i].Args[0]))]; name != "" {
			commands[i].Args[0] = []byte(name)
		}
	}
	return commands
}

// counter counts the bytes that are read.
type counter struct {
	io.Reader
	bytes *atomic.Int64
}

func (c counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}
