package resp

import (
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// scriptRoutes says how to run those of the store's rows that the front end has
// a say in.
func scriptRoutes() map[string]row {
	run := row{run: submitScript, traits: submits | wrappable}
	kill := row{run: killScript, traits: unrefused}
	return map[string]row{
		"eval": run, "evalsha": run, "fcall": run,
		"script|kill": kill, "function|kill": kill,
		"function|stats": {run: functionStats, traits: serial | unrefused},
	}
}

// submitScript keeps code that is flagged no-writes out of the log. A function
// that has to wait may be replaced by one that writes, and a read that fails is
// said not to have been applied. So it is a read only if it can run at once.
func submitScript(c *conn, dst []byte, args [][]byte) []byte {
	switch store := c.server.store(); {
	case store == nil || !store.OnlyReads(args):
	case !command.Is(args[0], "fcall"):
		return submitRead(c, dst, args)
	case c.request.seq == 0 && c.multi == nil:
		op, origin := kv.AppendOp(dst, c.db, c.resp3, args), c.origin
		if !c.stream.TryRead(c.withOrigin(op)) {
			c.origin = origin
			c.write(op)
		}
		return op[:0]
	}
	return submitWrite(c, dst, args)
}

func killScript(c *conn, dst []byte, _ [][]byte) []byte {
	if !c.server.node.Interrupt() {
		return reply.Error(dst, "NOTBUSY No scripts in execution right now.")
	}
	return reply.OK(dst)
}

func functionStats(c *conn, dst []byte, _ [][]byte) []byte {
	store := c.server.store()
	if store == nil {
		c.refuse(errLoading)
		return reply.Error(dst, errLoading)
	}
	dst = appendBulks(reply.Map(dst, c.resp3, 2), "running_script")
	if args, elapsed := store.RunningScript(); args == nil || !command.Is(args[0], "fcall") && !command.Is(args[0], "fcall_ro") {
		dst = reply.Null(dst, c.resp3)
	} else {
		dst = reply.Array(appendBulks(reply.Map(dst, c.resp3, 3), "name", string(args[1]), "command"), len(args))
		for _, arg := range args {
			dst = reply.Bulk(dst, arg)
		}
		dst = reply.Int(appendBulks(dst, "duration_ms"), elapsed.Milliseconds())
	}
	counts := store.ScriptCounts()
	dst = appendBulks(reply.Map(appendBulks(dst, "engines"), c.resp3, 1), "LUA")
	dst = reply.Int(appendBulks(reply.Map(dst, c.resp3, 2), "libraries_count"), int64(counts.Libraries))
	return reply.Int(appendBulks(dst, "functions_count"), int64(counts.Functions))
}

func (s *Server) scriptHooks() kv.ScriptHooks {
	return kv.ScriptHooks{
		Resolve: s.resolveForScript, Answer: s.answerScript, Veto: s.vetoScript, Ran: s.scriptRan, Now: time.Now, Logger: s.log,
	}
}

// resolveForScript holds scripts to rename-command, as it does clients.
func (s *Server) resolveForScript(args [][]byte) (*command.Spec, string) {
	spec, actual, problem := s.router.resolve(args)
	args[0] = actual[0]
	return spec, problem
}

// answerScript runs, for a script, those of the front end's commands that need
// no connection and change nothing.
func (s *Server) answerScript(dst []byte, spec *command.Spec, args [][]byte, resp3 bool) []byte {
	for _, name := range [...]string{"ping", "echo", "info", "command", "pubsub", "cluster"} {
		if command.Is(args[0], name) {
			c := &conn{server: s, session: session{resp3: resp3}}
			return append(dst, s.router.rows[spec.ID].run(c, nil, args)...)
		}
	}
	return dst
}
