package migrate

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/datadir"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

const (
	stagingDir   = "copse-import"
	stagingHold  = time.Minute
	progressTick = 5 * time.Second
)

// Layout is where Redis kept its files, by the settings of these names.
// The switches are off only if the configuration says "no".
type Layout struct {
	DBFilename, AppendDirname, AppendFilename string
	AppendOnly, LoadTruncated                 bool
}

// Check refuses names that would lead out of the directory, or onto a node's own files.
func (l Layout) Check() error {
	for _, name := range []string{l.DBFilename, l.AppendDirname, l.AppendFilename} {
		taken := slices.Contains([]string{".", datadir.Log, datadir.Voter, stagingDir}, name) || strings.HasPrefix(name, datadir.Voter+".")
		if taken || !filepath.IsLocal(name) || filepath.Base(name) != name {
			return fmt.Errorf("%q cannot be dbfilename, appenddirname or appendfilename: it must be a plain name that Copse does not use", name)
		}
	}
	return nil
}

// missing is false for a path that cannot be examined, so that using it fails.
func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// find returns the file that Redis would load, or "".
func (l Layout) find(dir string, log *slog.Logger) string {
	for _, path := range []string{
		filepath.Join(dir, l.AppendDirname, l.AppendFilename+manifestSuffix), filepath.Join(dir, l.AppendFilename),
	} {
		if missing(path) {
			continue
		}
		if l.AppendOnly {
			return path
		}
		log.Warn("not importing an append-only file, since appendonly is no", "file", path)
	}
	if path := filepath.Join(dir, l.DBFilename); !missing(path) {
		return path
	}
	return ""
}

// FirstStart imports Redis's files from the directory of a lone node that has
// never run. The store is built aside and appears by one rename, so an error or
// a crash leaves none. Of config, it uses Dir, Node, Peers and Logger.
func FirstStart(ctx context.Context, config cluster.Config, layout Layout) (err error) {
	dir, log := config.Dir, config.Logger
	isNew := func() bool {
		return missing(filepath.Join(dir, datadir.Log)) && missing(filepath.Join(dir, datadir.Voter))
	}
	if !isNew() {
		return nil
	}
	path := layout.find(dir, log)
	if path == "" {
		return nil
	}
	if len(config.Peers) > 0 {
		log.Warn("only a lone node imports at its first start; use copse import", "file", path)
		return nil
	}
	lock, err := wal.Lock(wal.OS(), dir)
	if err != nil {
		return err
	}
	staging := filepath.Join(dir, stagingDir)
	defer func() { err = errors.Join(err, os.RemoveAll(staging), lock.Close()) }()
	if err := os.RemoveAll(staging); err != nil || !isNew() {
		return err
	}
	log.Info("importing Redis's data", "file", path)
	files, err := CheckFiles(ctx, path, log)
	if err == nil && files.truncated != nil && !layout.LoadTruncated {
		err = fmt.Errorf("%w, and aof-load-truncated is no", files.truncated)
	}
	if err == nil {
		err = stage(ctx, files, staging, config)
	}
	if err == nil {
		err = cluster.Reseed(staging) // which makes the log whole without the voter's file
	}
	if err == nil {
		err = os.Rename(filepath.Join(staging, datadir.Log), filepath.Join(dir, datadir.Log))
	}
	if err != nil {
		return fmt.Errorf("importing Redis's data: %w", err)
	}
	return wal.OS().SyncDir(dir)
}

func stage(ctx context.Context, files *Files, dir string, config cluster.Config) error {
	node, err := cluster.Open(cluster.Config{
		Node: config.Node, Dir: dir, Hold: stagingHold, Logger: slog.New(slog.DiscardHandler),
		NewMachine: func() statemachine.VersionedStateMachine { return kv.New() },
	})
	if err != nil {
		return err
	}
	p, log := new(Progress), config.Logger
	done := make(chan error)
	go func() {
		done <- files.into(&loader{ctx: ctx, target: localTarget{node}, progress: p, log: log, spoolDir: dir})
	}()
	for ticks := time.Tick(progressTick); ; {
		select {
		case <-ticks:
			log.Info("importing", "bytes", p.Bytes.Load(), "of", p.TotalBytes.Load())
		case err := <-done:
			if err == nil {
				log.Info("imported", "keys", p.Keys.Load(), "expired", p.Expired.Load(), "commands", p.Commands.Load())
			}
			return errors.Join(err, node.Close())
		}
	}
}

// localTarget is a node in this process.
type localTarget struct{ node *cluster.Node }

func (t localTarget) apply(ctx context.Context, batch []request) ([]answer, error) {
	var op, queue []byte
	for _, r := range batch {
		op = kv.AppendOp(op[:0], r.db, false, r.args)
		queue = kv.AppendQueued(queue, op)
	}
	replies, err := t.node.Write(ctx, kv.AppendExec(op[:0], false, nil, queue))
	if err != nil {
		return nil, err
	}
	a, err := readAnswer(bufio.NewReader(bytes.NewReader(replies)), maxDepth)
	if err == nil && a.failed() {
		err = a
	}
	return a.items, err
}
