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
	"strings"
	"syscall"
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

// OpenFiles deals with Redis's files before a node opens. A lone node that has
// never run imports them, and any node warns of those that it leaves unloaded.
// Of config, it uses Dir, Node, Peers, MaxFormat and Logger.
func OpenFiles(ctx context.Context, config cluster.Config, layout Layout) (*Dump, error) {
	if err := layout.check(); err != nil {
		return nil, err
	}
	dir, log := config.Dir, config.Logger
	dump := &Dump{dir: dir, file: source{filepath.Join(dir, layout.DBFilename), dumpSource}, log: log}
	isFirst := !hasRun(dir)
	if isFirst {
		if err := firstStart(ctx, config, layout); err != nil {
			return nil, err
		}
	}
	dump.record = readRecord(dir)
	if s := layout.find(dir); !isFirst && s.path != "" && !dump.record.covers(s) {
		log.Warn("not loading a file of Redis's, since this node has run before; to load it, use copse import", "file", s.path)
	}
	return dump, nil
}

// hasRun looks inside the log's directory, since Redis's may have one of that name.
func hasRun(dir string) bool {
	return !missing(filepath.Join(dir, datadir.Log, datadir.LogState)) || !missing(filepath.Join(dir, datadir.Voter))
}

func firstStart(ctx context.Context, config cluster.Config, layout Layout) (err error) {
	dir, log := config.Dir, config.Logger
	chosen, reason := layout.find(dir), "which the settings do not select"
	if len(config.Peers) > 0 {
		chosen, reason = source{}, "since only a lone node imports at its first start"
	}
	if others := layout.unloaded(dir, chosen); len(others) > 0 {
		log.Warn("not loading files that look like Redis's data, "+reason+"; to load one, use copse import", "files", strings.Join(others, " "))
	}
	// These are left by an import that crashed, or by a store that is gone.
	staging, stale := filepath.Join(dir, stagingDir), filepath.Join(dir, recordFile)
	if chosen.path == "" && missing(staging) && missing(stale) {
		return nil
	}
	lock, err := wal.Lock(wal.OS(), dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	if hasRun(dir) { // another process had the lock meanwhile
		return nil
	}
	if err := errors.Join(os.RemoveAll(staging), os.RemoveAll(stale)); err != nil || chosen.path == "" {
		return err
	}
	if err := importSource(ctx, config, layout, chosen); err != nil {
		return fmt.Errorf("importing Redis's data: %w", err)
	}
	return nil
}

// importSource builds the store aside. It appears by one rename, so an error or
// a crash leaves none.
func importSource(ctx context.Context, config cluster.Config, layout Layout, s source) (err error) {
	dir, log := config.Dir, config.Logger
	store, staging := filepath.Join(dir, datadir.Log), filepath.Join(dir, stagingDir)
	if err := syscall.Rmdir(store); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is in the way of the node's own log, so move it: %w", store, err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(staging)) }()
	log.Info("importing Redis's data", "file", s.path)
	sum, err := s.fingerprint()
	if err != nil {
		return err
	}
	files, err := s.check(ctx, layout, log)
	if err != nil {
		return err
	}
	if err := stage(ctx, files, staging, config); err != nil {
		return err
	}
	if err := cluster.Reseed(staging); err != nil { // which makes the log whole without the voter's file
		return err
	}
	if err := (record{Imported: sum}).write(dir); err != nil {
		return err
	}
	if err := os.Rename(filepath.Join(staging, datadir.Log), store); err != nil {
		return err
	}
	return wal.OS().SyncDir(dir)
}

// check reads the source through as Redis would under the layout's settings.
func (s source) check(ctx context.Context, layout Layout, log *slog.Logger) (*Files, error) {
	parts, err := s.parts()
	if err != nil {
		return nil, err
	}
	files := &Files{paths: parts, dump: s.kind == dumpSource, renames: layout.Renames}
	if err := files.check(ctx, log); err != nil {
		return nil, err
	}
	if files.truncated != nil && !layout.LoadTruncated {
		return nil, fmt.Errorf("%w, and aof-load-truncated is no", files.truncated)
	}
	return files, nil
}

func stage(ctx context.Context, files *Files, dir string, config cluster.Config) error {
	node, err := cluster.Open(cluster.Config{
		Node: config.Node, Dir: dir, Hold: stagingHold, MaxFormat: config.MaxFormat, Logger: slog.New(slog.DiscardHandler),
		NewMachine: func() statemachine.VersionedStateMachine { return kv.New() },
	})
	if err != nil {
		return err
	}
	p, log := new(Progress), config.Logger
	done := make(chan error)
	go func() {
		// The store is whole only once its first epoch has begun. A write waits for
		// that, and files without keys would make none.
		l := &loader{ctx: ctx, target: localTarget{node}, progress: p, log: log, spoolDir: dir}
		l.batch = []request{{0, words("FLUSHALL"), -1}}
		done <- files.into(l)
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
