// Package scripting holds the commands that load and run Lua: EVAL, SCRIPT,
// FUNCTION, FCALL and their kin.
//
// They are not deterministic, so no replica applies them. A Runner runs them
// once, inside an Operation that records what they do.
package scripting

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// row is a command that a Runner runs. If run is nil, it is the front end's.
type row struct {
	command.Spec
	run func(*Runner, [][]byte)
	sub []row
}

func rows() []row {
	const (
		loads   = command.NoScript | command.Write
		anytime = command.NoScript | command.AllowBusy
	)
	return []row{
		caller("eval", (*Runner).eval, false, "2.6.0", "Runs a Lua script as one atomic step."),
		caller("eval_ro", (*Runner).eval, true, "7.0.0", "Runs a Lua script that may only read."),
		caller("evalsha", (*Runner).evalSHA, false, "2.6.0", "Runs the known script with this SHA-1."),
		caller("evalsha_ro", (*Runner).evalSHA, true, "7.0.0", "Runs a known script, which may only read."),
		caller("fcall", (*Runner).fcall, false, "7.0.0", "Runs a loaded function as one atomic step."),
		caller("fcall_ro", (*Runner).fcall, true, "7.0.0", "Runs a loaded function that only reads."),
		container("function", "7.0.0", "Manages the libraries of Lua functions.",
			sub("delete", 3, (*Runner).functionDelete, loads, "Removes a library and its functions."),
			sub("dump", 2, (*Runner).functionDump, command.NoScript, "Gives all libraries as a payload for RESTORE."),
			sub("flush", -2, (*Runner).functionFlush, loads, "Removes all libraries."),
			sub("kill", 2, nil, anytime, "Ends the running script or function, and discards its writes."),
			sub("list", -2, (*Runner).functionList, command.NoScript, "Describes the libraries: [LIBRARYNAME pattern] [WITHCODE]."),
			sub("load", -3, (*Runner).functionLoad, loads|command.DenyOOM, "Adds a library on all nodes: [REPLACE] code."),
			sub("restore", -3, (*Runner).functionRestore, loads|command.DenyOOM, "Adds the libraries of a payload: payload [FLUSH|APPEND|REPLACE]."),
			sub("stats", 2, nil, anytime, "Counts the libraries and functions, and shows the one that is running."),
		),
		container("script", "2.6.0", "Manages the known Lua scripts.",
			sub("debug", 3, (*Runner).scriptDebug, command.NoScript, "Accepts NO; there is no debugger."),
			sub("exists", -3, (*Runner).scriptExists, command.NoScript, "Says for each SHA-1 whether its script is known."),
			sub("flush", -2, (*Runner).scriptFlush, command.NoScript|command.MayReplicate, "Forgets all scripts."),
			sub("kill", 2, nil, anytime, "Ends the running script or function, and discards its writes."),
			sub("load", 3, (*Runner).scriptLoad, command.NoScript|command.MayReplicate|command.Stale, "Makes a script known on all nodes, and gives its SHA-1."),
		),
	}
}

func caller(name string, run func(*Runner, [][]byte, bool), readOnly bool, since, summary string) row {
	flags := command.NoScript | command.SkipMonitor | command.NoMandatoryKeys | command.Stale | command.MayReplicate
	access := command.RW | command.Returns | command.Updates
	if readOnly {
		flags, access = flags&^command.MayReplicate|command.ReadOnly, command.RO|command.Returns
	}
	return row{
		run: func(r *Runner, args [][]byte) { run(r, args, readOnly) },
		Spec: command.Spec{Name: name, Arity: -3, Flags: flags, Since: since, Summary: summary, Categories: command.CatScripting,
			Access: []command.Access{access},
			FindKeys: func(dst []command.Key, args [][]byte) []command.Key {
				return command.AppendCountedKeys(dst, args, 2, access)
			}},
	}
}

func sub(name string, arity int, run func(*Runner, [][]byte), flags command.Flags, summary string) row {
	return row{run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags, Summary: summary, Categories: command.CatScripting}}
}

func container(name, since, summary string, subs ...row) row {
	help := func(r *Runner, args [][]byte) { handler.Help(r.c, args) }
	subs = append(subs, sub("help", 2, help, command.Loading|command.Stale, "Lists the subcommands."))
	for i := range subs {
		subs[i].Since = since
	}
	return row{sub: subs, Spec: command.Spec{Name: name, Arity: -2, Since: since, Summary: summary}}
}

// Module lists the rows. Their functions are what a replica does with such a
// command in a log entry, where none belongs.
func Module() handler.Module { return handler.Module{Group: "scripting", Rows: listed(rows())} }

func listed(rows []row) []handler.Row {
	var list []handler.Row
	for _, r := range rows {
		list = append(list, handler.Row{Spec: r.Spec, Sub: listed(r.sub), Run: misplaced})
	}
	return list
}

func misplaced(c *handler.Context, _ [][]byte) { c.Error("ERR this command cannot be replayed") }

// Names reports whether a command's name is one of this package's. It is quick to say no.
func Names(name []byte) bool {
	if len(name) < len("eval") {
		return false
	}
	switch name[1] | 0x20 {
	case 'v':
		return command.Is(name, "evalsha") || command.Is(name, "eval") || command.Is(name, "evalsha_ro") || command.Is(name, "eval_ro")
	case 'c':
		return command.Is(name, "fcall") || command.Is(name, "fcall_ro") || command.Is(name, "script")
	}
	return command.Is(name, "function")
}
