package scripting

import (
	"context"
	"log/slog"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/luaredis"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errUnknown    = "ERR Unknown Redis command called from script"
	errArity      = "ERR Wrong number of args calling Redis command from script"
	errNotAllowed = "ERR This Redis command is not allowed from script"
	errReadOnly   = "ERR Write commands are not allowed from read-only scripts."
)

// Hooks connect scripts to the server around a store. Any may be nil. They are
// called only where a script runs, so they need not be deterministic.
type Hooks struct {
	// Resolve finds the row for a command of a script, as command.Table's does,
	// among the server's commands as well as the store's. It may rewrite args[0].
	Resolve func(args [][]byte) (spec *command.Spec, problem string)

	// Answer appends the reply to a command that is not the store's, or nothing if
	// scripts may not run it.
	Answer func(dst []byte, spec *command.Spec, args [][]byte, resp3 bool) []byte

	// Veto returns the error reply that keeps a user's script from running a
	// command, or "". A dry run is one for redis.acl_check_cmd.
	Veto func(user []byte, spec *command.Spec, args [][]byte, dryRun bool) string

	// Ran is told of each command that a script has run, and of its reply.
	Ran func(db int, spec *command.Spec, args [][]byte, reply []byte)

	// Now gives TIME its microseconds. Without it, TIME has the whole milliseconds of
	// the entry or the read.
	Now func() time.Time

	// Logger takes the messages of redis.log.
	Logger *slog.Logger
}

// host is a Runner as the engine sees it.
type host Runner

func (r *Runner) host() luaredis.Host { return (*host)(r) }

func (h *host) Poll() error { return h.op.Poll() }

func (h *host) Log(level luaredis.LogLevel, message string) {
	if h.Hooks.Logger != nil {
		levels := [...]slog.Level{slog.LevelDebug, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}
		h.Hooks.Logger.Log(context.Background(), levels[level], "a script says", "message", message)
	}
}

func (h *host) CheckACL(args [][]byte) (known, allowed bool) {
	spec, problem := h.resolve(args)
	return spec != nil, problem == "" && h.veto(spec, args, true) == ""
}

func (h *host) resolve(args [][]byte) (*command.Spec, string) {
	resolve := h.Hooks.Resolve
	if resolve == nil {
		resolve = h.table.Resolve
	}
	spec, problem := resolve(args)
	switch {
	case spec == nil || spec.Flags.Has(command.Internal):
		return nil, errUnknown
	case problem != "":
		return spec, errArity
	}
	return spec, ""
}

func (h *host) veto(spec *command.Spec, args [][]byte, dryRun bool) string {
	if h.Hooks.Veto == nil {
		return ""
	}
	return h.Hooks.Veto(h.op.User(), spec, args, dryRun)
}

func (h *host) objection(spec *command.Spec, args [][]byte) string {
	if spec.Flags.Has(command.NoScript) && !spec.Flags.Has(command.Blocking) {
		return errNotAllowed
	}
	if problem := h.veto(spec, args, false); problem != "" {
		return problem
	}
	if spec.Format > h.c.Format {
		return spec.TooNew(nil)
	}
	if h.readOnly && spec.Flags.Has(command.Write|command.PubSub) && h.table.Lookup(args[0]) != nil {
		return errReadOnly
	}
	if h.cramped && spec.Flags.Has(command.DenyOOM) {
		return command.ErrOOM
	}
	return ""
}

func (h *host) Call(dst []byte, args [][]byte, resp3 bool) []byte {
	spec, problem := h.resolve(args)
	if problem == "" {
		problem = h.objection(spec, args)
	}
	if problem != "" {
		return reply.Error(dst, problem)
	}
	out := h.run(dst, spec, args, resp3)
	if h.Hooks.Ran != nil {
		h.Hooks.Ran(h.c.DB, spec, args, out[len(dst):])
	}
	return out
}

func (h *host) run(dst []byte, spec *command.Spec, args [][]byte, resp3 bool) []byte {
	own := h.table.Lookup(args[0])
	if own == nil {
		return h.answer(dst, spec, args, resp3)
	}
	if len(own.Subcommands) > 0 {
		own, _ = h.table.Resolve(args)
	}
	if own == nil || h.funcs[own.ID] != nil {
		return reply.Error(dst, errNotAllowed)
	}
	c := h.c
	outer, outerRESP3 := c.Call.Reply, c.RESP3
	c.Call.Reply, c.RESP3 = dst, resp3
	h.wrote = h.wrote || own.Flags.Has(command.Write|command.PubSub)
	h.cramped = h.cramped && !own.Flags.Has(command.Write) // it is not stopped halfway
	h.op.Run(own, args)
	dst, c.Call.Reply, c.RESP3 = c.Call.Reply, outer, outerRESP3
	return dst
}

// answer runs a command that is not the keyspace's.
func (h *host) answer(dst []byte, spec *command.Spec, args [][]byte, resp3 bool) []byte {
	switch spec.Name {
	case "time":
		now := h.op.UnixMicro()
		return reply.BulkInt(reply.BulkInt(reply.Array(dst, 2), now/1e6), now%1e6)
	case "select":
		db, ok := command.ParseInt(args[1])
		if !ok {
			return reply.Error(dst, command.ErrNotInteger)
		}
		if db < 0 || db >= keyspace.Databases {
			return reply.Error(dst, "ERR DB index is out of range")
		}
		h.c.DB = int(db)
		return reply.OK(dst)
	}
	if h.Hooks.Answer != nil {
		if out := h.Hooks.Answer(dst, spec, args, resp3); len(out) > len(dst) {
			return out
		}
	}
	return reply.Error(dst, errNotAllowed)
}
