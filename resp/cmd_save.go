package resp

import (
	"context"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/migrate"
	"github.com/copsedb/copse/internal/reply"
)

const errSaving = "ERR Background save already in progress"

// saves is the state of the RDB file, which is a copy: the log is what makes
// writes durable. The node's lock guards all but dump and turn.
type saves struct {
	dump *migrate.Dump
	turn chan struct{} // holds a token while the state is being exported

	running, scheduled, failed bool
	rewriting                  bool // BGREWRITEAOF has asked for the running or the scheduled save
	transfers                  int
	count                      int64
	index                      uint64 // committed when the last good save began
	began, succeeded           time.Time
	took                       time.Duration
}

func saveRows() []row {
	const admin = command.Admin | command.NoScript | command.NoAsyncLoading
	return group("server",
		newRow("bgrewriteaof", 1, bgRewriteAOF, admin, "1.0.0", "Starts writing the RDB file, since the log compacts itself.").with(serial),
		newRow("bgsave", -1, bgSave, admin, "1.0.0", "Starts writing the RDB file.").with(serial),
		newRow("lastsave", 1, lastSave, anytime|command.Fast, "1.0.0", "Tells when this node last wrote the RDB file.").
			with(serial).in(command.CatAdmin|command.CatDangerous),
		newRow("psync", -3, sendSnapshot, admin|command.NoMulti, "2.8.0", "Sends an RDB file to a client that wants nothing more.").with(serial),
		newRow("replconf", -1, replConf, anytime|command.Admin|command.NoScript|command.AllowBusy, "3.0.0", "Says what SYNC is to send.").with(serial),
		newRow("save", 1, save, admin|command.NoMulti, "1.0.0", "Writes the RDB file, while other clients go on.").with(serial),
		newRow("sync", 1, sendSnapshot, admin|command.NoMulti, "1.0.0", "Sends an RDB file and closes the connection.").with(serial),
	)
}

// export writes an RDB file. Call it without the lock.
func (s *Server) export(ctx context.Context, w io.Writer) error {
	select {
	case s.saves.turn <- struct{}{}:
		defer func() { <-s.saves.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return s.node.Export(ctx, func(records iter.Seq[[]byte]) error { return kv.WriteRDB(w, records, time.Now()) })
}

// startSave calls done, with the lock held, when the file is in place or has failed.
func (s *Server) startSave(done func(error)) {
	v, index := &s.saves, s.node.Local().CommitIndex
	v.running, v.scheduled, v.began = true, false, time.Now()
	s.tasks.Go(func() {
		err := v.dump.Save(func(w io.Writer) error { return s.export(s.running, w) })
		if err != nil {
			s.log.Error("could not save", "file", v.dump.Path(), "err", err)
		}
		s.locked(func() {
			v.running, v.failed, v.took = false, err != nil, time.Since(v.began)
			if err == nil {
				v.count, v.index, v.succeeded = v.count+1, index, time.Now()
			}
			done(err)
			if v.rewriting = v.rewriting && v.scheduled; v.scheduled && s.running.Err() == nil {
				s.startSave(func(error) {})
			}
		})
	})
}

func save(c *conn, dst []byte, _ [][]byte) []byte {
	if c.server.saves.running {
		return reply.Error(dst, errSaving)
	}
	c.suspend()
	c.server.startSave(func(err error) { c.resume(outcomeReply(err)) })
	return dst
}

func bgSave(c *conn, dst []byte, args [][]byte) []byte {
	switch v := &c.server.saves; {
	case len(args) > 2 || len(args) == 2 && !command.Is(args[1], "schedule"):
		return reply.Error(dst, command.ErrSyntax)
	case v.running && v.rewriting && len(args) == 2:
		v.scheduled = true
		return reply.Simple(dst, "Background saving scheduled")
	case v.running:
		return reply.Error(dst, errSaving)
	}
	c.server.startSave(func(error) {})
	return reply.Simple(dst, "Background saving started")
}

func bgRewriteAOF(c *conn, dst []byte, _ [][]byte) []byte {
	v := &c.server.saves
	if v.rewriting && !v.scheduled {
		return reply.Error(dst, "ERR Background append only file rewriting already in progress")
	}
	if v.rewriting = true; v.running {
		v.scheduled = true
		return reply.Simple(dst, "Background append only file rewriting scheduled")
	}
	c.server.startSave(func(error) {})
	return reply.Simple(dst, "Background append only file rewriting started")
}

func lastSave(c *conn, dst []byte, _ [][]byte) []byte {
	return reply.Int(dst, c.server.saves.succeeded.Unix())
}

func (r *report) saves() {
	v := &r.server.saves
	choose := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}
	seconds := func(d time.Duration) string { return fmt.Sprint(int64(d / time.Second)) }
	r.count("rdb_changes_since_last_save", r.status.CommitIndex-min(v.index, r.status.CommitIndex))
	r.str("rdb_bgsave_in_progress", choose(v.running, "1", "0"))
	r.num("rdb_last_save_time", v.succeeded.Unix())
	r.str("rdb_last_bgsave_status", choose(v.failed, "err", "ok"))
	r.str("rdb_last_bgsave_time_sec", choose(v.took > 0, seconds(v.took), "-1"))
	r.str("rdb_current_bgsave_time_sec", choose(v.running, seconds(time.Since(v.began)), "-1"))
	r.num("rdb_saves", v.count)
	r.str("aof_rewrite_in_progress", choose(v.rewriting && !v.scheduled, "1", "0"))
	r.str("aof_rewrite_scheduled", choose(v.rewriting && v.scheduled, "1", "0"))
	r.str("aof_last_bgrewrite_status", choose(v.failed, "err", "ok"))
	r.str("aof_last_write_status", choose(r.status.DiskFull, "err", "ok")) // any other failure stops the node
}
