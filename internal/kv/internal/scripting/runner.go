package scripting

import (
	"bytes"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/luaredis"
)

// Operation is the read, or the entry being prepared, that a Runner's command is part of.
type Operation interface {
	// Run runs a command of the keyspace.
	Run(spec *command.Spec, args [][]byte)
	// Change passes a change to Runner.Apply, and records it.
	Change(catalog.Change)
	// NeedsLog reports whether the operation is a read, and if so gives it up.
	NeedsLog() bool
	// Poll may pause. Once it has returned an error, the operation has failed.
	Poll() error
	// Fail undoes the whole operation, whose reply becomes the error.
	Fail(error)
	// OutOfMemory reports whether there was no room for writes when the operation began.
	OutOfMemory() bool
	// UnixMicro is the wall clock, which stands still during the operation.
	UnixMicro() int64
	// User is the user who submitted the operation.
	User() []byte
}

// Runner runs this package's commands for one store.
type Runner struct {
	Hooks Hooks

	catalog *catalog.Table
	// engine holds compiled forms of some of the catalog, made when first needed.
	engine *luaredis.Engine
	// latest is the script of the last EVALSHA, if it is loaded, and so stays until a flush.
	latest *luaredis.Script
	c      *handler.Context
	op     Operation
	table  *command.Table
	funcs  []func(*Runner, [][]byte) // by Spec.ID

	running  [][]byte // the request whose script is running
	readOnly bool     // that script may not write
	wrote    bool
	cramped  bool // that script is refused commands that need room
	sha      []byte
}

// NewRunner returns a runner with an empty catalog. The table holds Module's rows.
func NewRunner(c *handler.Context, table *command.Table, op Operation) *Runner {
	r := &Runner{c: c, table: table, op: op, funcs: make([]func(*Runner, [][]byte), len(table.Rows()))}
	for _, top := range rows() {
		r.funcs[table.Lookup([]byte(top.Name)).ID] = top.run
		for _, sub := range top.sub {
			r.funcs[table.LookupFull([]byte(top.Name+"|"+sub.Name)).ID] = sub.run
		}
	}
	r.Reset(catalog.New())
	return r
}

// Reset replaces the catalog.
func (r *Runner) Reset(t *catalog.Table) {
	r.catalog, r.engine, r.latest = t, luaredis.New(luaredis.Options{}), nil
}

// Catalog is for reading.
func (r *Runner) Catalog() *catalog.Table { return r.catalog }

// Running returns the request whose script or function has paused, or nil.
func (r *Runner) Running() [][]byte { return r.running }

// Run runs a command and reports true, if it is one of this package's.
func (r *Runner) Run(spec *command.Spec, args [][]byte) bool {
	run := r.funcs[spec.ID]
	if run == nil {
		return false
	}
	// Whether a script may write is known only once it is found.
	if spec.FindKeys != nil || !spec.Flags.Has(command.Write|command.MayReplicate) || !r.op.NeedsLog() {
		run(r, args)
	}
	return true
}

// Apply changes the catalog, and drops the compiled forms that no longer match it.
func (r *Runner) Apply(ch catalog.Change, index uint64) {
	switch r.catalog.Apply(ch, index); ch.Kind {
	case catalog.FlushScripts:
		r.engine.FlushScripts()
		r.latest = nil
	case catalog.AddLibrary:
		r.engine.DeleteLibrary(ch.Library.Name)
	case catalog.DeleteLibrary:
		r.engine.DeleteLibrary(ch.Text)
	case catalog.FlushLibraries:
		r.engine.FlushLibraries()
	}
}

// OnlyReads reports whether an EVAL, EVALSHA or FCALL names code that is flagged no-writes.
func (r *Runner) OnlyReads(args [][]byte) bool {
	switch {
	case command.Is(args[0], "fcall"):
		f, _ := r.catalog.Function(args[1])
		return f != nil && luaredis.Flags(f.Flags)&luaredis.NoWrites != 0
	case command.Is(args[0], "evalsha"):
		if r.latest != nil && r.latest.SHA == string(args[1]) {
			return r.latest.Flags&luaredis.NoWrites != 0
		}
		source, _ := r.catalog.Script(args[1])
		return declaresNoWrites(source)
	}
	return bytes.HasPrefix(args[1], []byte("#!")) && declaresNoWrites(string(args[1]))
}

// declaresNoWrites needs no parser: anywhere else in a shebang the word is an error.
func declaresNoWrites(source string) bool {
	if !strings.HasPrefix(source, "#!") {
		return false
	}
	line, _, _ := strings.Cut(source, "\n")
	return strings.Contains(line, "no-writes")
}
