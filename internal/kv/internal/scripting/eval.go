package scripting

import (
	"bytes"
	"crypto/sha1"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/luaredis"
)

const errNoScript = "NOSCRIPT No matching script. Please use EVAL."

// request splits the keys from the other arguments, or replies with an error.
func (r *Runner) request(args [][]byte, notInteger string) (luaredis.Request, bool) {
	switch n, ok := command.ParseInt(args[2]); {
	case !ok:
		r.c.Error(notInteger)
	case n > int64(len(args)-3):
		r.c.Error("ERR Number of keys can't be greater than number of args")
	case n < 0:
		r.c.Error("ERR Number of keys can't be negative")
	default:
		return luaredis.Request{Host: r.host(), Keys: args[3 : 3+n], Args: args[3+n:], RESP3: r.c.RESP3}, true
	}
	return luaredis.Request{}, false
}

func (r *Runner) eval(args [][]byte, readOnly bool) {
	request, ok := r.request(args, command.ErrNotInteger)
	if !ok {
		return
	}
	script, err := r.engine.Compile(request.Host, args[1])
	if err != nil {
		r.c.Error(err.Error())
		return
	}
	r.runScript(script, args, request, readOnly)
}

func (r *Runner) evalSHA(args [][]byte, readOnly bool) {
	if len(args[1]) != 2*sha1.Size {
		r.c.Error(errNoScript)
		return
	}
	request, ok := r.request(args, command.ErrNotInteger)
	if !ok {
		return
	}
	if r.latest == nil || r.latest.SHA != string(args[1]) {
		script, problem := r.scriptNamed(args[1])
		if problem != "" {
			r.c.Error(problem)
			return
		}
		if !r.catalog.Loaded(script.SHA) {
			r.runScript(script, args, request, readOnly)
			return
		}
		r.latest = script
	}
	r.runKnown(r.latest, args, request, readOnly)
}

func (r *Runner) scriptNamed(sha []byte) (script *luaredis.Script, problem string) {
	source, known := r.lookup(sha)
	if !known {
		return nil, errNoScript
	}
	if script = r.engine.Cached(r.sha); script != nil {
		return script, ""
	}
	script, err := r.engine.Compile(r.host(), []byte(source))
	if err != nil {
		return nil, err.Error()
	}
	return script, ""
}

// lookup finds a script by its SHA-1 in any case, which it leaves in r.sha in lower case.
func (r *Runner) lookup(sha []byte) (source string, known bool) {
	if len(sha) != 2*sha1.Size {
		return "", false
	}
	r.sha = append(r.sha[:0], sha...)
	for i, b := range r.sha {
		if b >= 'A' && b <= 'Z' {
			r.sha[i] = b | 0x20
		}
	}
	return r.catalog.Script(r.sha)
}

func (r *Runner) runScript(script *luaredis.Script, args [][]byte, request luaredis.Request, readOnly bool) {
	known, aging := r.catalog.Standing(script.SHA)
	if !known && r.op.NeedsLog() {
		return
	}
	r.runKnown(script, args, request, readOnly)
	// This comes last, so that killing a script that has not written undoes nothing.
	if !known {
		r.op.Change(catalog.Change{Kind: catalog.Remember, Text: script.Source})
	} else if aging && r.c.Writable() {
		r.op.Change(catalog.Change{Kind: catalog.Use, Text: script.SHA})
	}
}

// runKnown leaves the catalog as it is.
func (r *Runner) runKnown(script *luaredis.Script, args [][]byte, request luaredis.Request, readOnly bool) {
	if r.enter(args, script.HasShebang, script.Flags, readOnly) {
		db, start := r.c.DB, len(r.c.Call.Reply)
		r.leave(r.engine.Run(r.c.Call.Reply, script, request))
		r.c.Call.Reply = disclaim(r.c.Call.Reply, start)
		r.c.DB = db
	}
}

// enter reports whether code with these flags may run.
func (r *Runner) enter(args [][]byte, declared bool, flags luaredis.Flags, readOnly bool) bool {
	noWrites := flags&luaredis.NoWrites != 0
	if readOnly && declared && !noWrites {
		r.c.Error("ERR Can not execute a script with write flag using *_ro command.")
		return false
	}
	if r.readOnly = readOnly || noWrites; !r.readOnly && r.op.NeedsLog() {
		return false
	}
	// Code that declares flags has been judged by them.
	r.running, r.wrote, r.cramped = args, false, !declared && r.op.OutOfMemory()
	return true
}

// leave takes the engine's result. A script that raises an error keeps its
// writes, as in Redis; one that is stopped from outside does not.
func (r *Runner) leave(reply []byte, err error) {
	r.c.Call.Reply, r.running = reply, nil
	if err == nil {
		return
	}
	if r.c.Error(err.Error()); r.wrote {
		r.op.Fail(err)
	}
}

// disclaim puts ERR before a script's error, which begins at start, if its code is
// one by which the server tells a client to send a write again.
func disclaim(reply []byte, start int) []byte {
	if own := reply[start:]; len(own) > 0 && own[0] == '-' {
		for _, code := range [...]string{"CLUSTERDOWN", "LOADING", "UNCERTAIN", "NOSESSION", "SESSIONFULL", "FORGOTTEN"} {
			if rest, found := bytes.CutPrefix(own[1:], []byte(code)); found && len(rest) > 0 && (rest[0] == ' ' || rest[0] == '\r') {
				return slices.Insert(reply, start+1, []byte("ERR ")...)
			}
		}
	}
	return reply
}

func (r *Runner) scriptLoad(args [][]byte) {
	script, err := r.engine.Compile(r.host(), args[2])
	switch {
	case err != nil:
		r.c.Error(err.Error())
	case r.catalog.Loaded(script.SHA):
		r.c.BulkString(script.SHA)
	case !r.catalog.HasRoom(len(script.Source)):
		r.c.Error("ERR too many scripts are loaded: SCRIPT FLUSH makes room")
	default:
		r.op.Change(catalog.Change{Kind: catalog.Load, Text: script.Source})
		r.c.BulkString(script.SHA)
	}
}

func (r *Runner) scriptExists(args [][]byte) {
	r.c.Array(len(args) - 2)
	for _, sha := range args[2:] {
		_, known := r.lookup(sha)
		r.c.Flag(known)
	}
}

func (r *Runner) scriptFlush(args [][]byte) {
	if !validFlush(args) {
		r.c.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		return
	}
	r.op.Change(catalog.Change{Kind: catalog.FlushScripts})
	r.c.OK()
}

func validFlush(args [][]byte) bool {
	return len(args) == 2 || len(args) == 3 && (command.Is(args[2], "sync") || command.Is(args[2], "async"))
}

func (r *Runner) scriptDebug(args [][]byte) {
	switch {
	case command.Is(args[2], "no"):
		r.c.OK()
	case command.Is(args[2], "yes"), command.Is(args[2], "sync"):
		r.c.Error("ERR the Lua debugger is not supported")
	default:
		r.c.Error("ERR Use SCRIPT DEBUG YES/SYNC/NO")
	}
}
