package resp

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errNotInMulti  = "ERR Command not allowed inside a transaction"
	errExecAborted = "EXECABORT Transaction discarded because of previous errors."

	// argOverhead is charged for each argument that is kept as a slice.
	argOverhead = 64
)

// transaction is what a connection has queued since MULTI. Its data commands
// become one operation. Those that the front end answers run once it has committed.
type transaction struct {
	queue  []byte // for kv.AppendExec
	writes bool
	feeds  bool // a waiter was waiting for one of its keys
	local  []localCommand
	calls  []keptCall
	judged []call // all its commands, if the user is restricted
	specs  []*command.Spec

	shown, shownExec []byte // the lines that monitors have yet to see

	length, bytes int  // of all its commands
	db            int  // selected at the end of the queue
	aborted       bool // a command was rejected

	// refusal is the error of a refusal that has aborted it, or empty.
	refusal string
}

// keptCall is a data command that a transaction keeps until EXEC, because it may
// publish, or its keys may be tracked.
type keptCall struct {
	call
	// wanted says that they are to be. A CLIENT CACHING that is queued later does not change that.
	wanted bool
}

// localCommand is a slot in EXEC's reply that the front end fills.
type localCommand struct {
	slot  int
	run   handler // nil if reply is known already
	args  [][]byte
	reply []byte
}

func transactionRows() []row {
	const flags = anytime | command.NoScript | command.Fast | command.AllowBusy
	watchRow := newRow("watch", -2, watch, flags, "2.2.0",
		"Makes the next EXEC depend on these keys staying as they are.").with(submits | serial | unqueued)
	watchRow.spec.Keys, watchRow.spec.Access = command.AllKeys(), []command.Access{command.RO}
	rows := group("transactions", watchRow,
		newRow("discard", 1, discard, flags, "2.0.0", "Drops the queued commands.").with(unqueued|delimits),
		newRow("exec", 1, exec, anytime|command.NoScript, "1.2.0",
			"Runs the queued commands as one step.").with(submits|wrappable|unqueued),
		newRow("multi", 1, multi, flags, "1.2.0", "Starts queueing commands for EXEC.").with(unqueued|delimits),
		newRow("unwatch", 1, unwatch, flags, "2.2.0", "Forgets the watched keys.").with(unrefused),
	)
	for i := range rows {
		rows[i] = rows[i].in(command.CatTransaction)
	}
	return rows
}

// isExec reports whether a request is an EXEC, bare or inside ONCE.
func isExec(args [][]byte) bool {
	return command.Is(args[0], "exec") ||
		len(args) > oncePrefix && command.Is(args[0], "once") && command.Is(args[oncePrefix], "exec")
}

func multi(c *conn, dst []byte, _ [][]byte) []byte {
	if c.multi != nil {
		return reply.Error(dst, "ERR MULTI calls can not be nested")
	}
	c.multi = &transaction{db: c.db, aborted: c.watches.incomplete}
	if problem := c.refusal.problem; problem != "" {
		c.multi.refuse(problem)
	}
	return reply.OK(dst)
}

func discard(c *conn, dst []byte, _ [][]byte) []byte {
	if c.multi == nil {
		return reply.Error(dst, "ERR DISCARD without MULTI")
	}
	c.multi = nil
	c.dropWatches()
	return reply.OK(dst)
}

// resumeRefusal refuses the pipeline again at the end of a refused transaction.
// However late that comes, what follows it may belong to the same pipeline.
func (c *conn) resumeRefusal(args [][]byte) {
	if c.refusal.problem == "" && (isExec(args) || command.Is(args[0], "discard")) {
		c.refuse(c.multi.refusal)
	}
}

// reject answers a command that does not run. That dooms a transaction, and
// ends it if the command is its EXEC.
func (c *conn) reject(dst []byte, args [][]byte, problem string) []byte {
	c.ledger.current().fate = rejected
	switch {
	case !isExec(args):
		if c.multi != nil {
			c.multi.abort()
		}
	case problem == c.refusal.problem:
		c.multi, c.refusal.failedExec = nil, true
		c.watches.markLeftover()
		problem = c.execRefusal()
	default:
		c.multi = nil
		c.dropWatches()
		problem = command.ExecAborted(problem)
	}
	return reply.Error(dst, problem)
}

// execRefusal is the error for an EXEC that is refused. Clients decide by its
// prefix whether to retry. For BUSY, Redis has its own words.
func (c *conn) execRefusal() string {
	switch {
	case c.refusal.problem != errBusy:
		return c.refusal.problem
	case c.server.node.Overdue():
		return command.ExecAborted(errBusy)
	}
	return errExecAborted
}

func (t *transaction) abort() { *t = transaction{length: t.length, aborted: true, refusal: t.refusal} }

func (t *transaction) refuse(problem string) {
	t.abort()
	t.refusal = problem
}

func (t *transaction) add(op []byte, writes bool) {
	t.queue = kv.AppendQueued(t.queue, op)
	t.bytes += len(op)
	t.writes = t.writes || writes
}

// enqueue adds a command to the transaction. A wrappable row runs now, and
// conn.read and conn.write queue its operation.
func (c *conn) enqueue(dst []byte, spec *command.Spec, args [][]byte) []byte {
	t, r := c.multi, &c.server.router.rows[spec.ID]
	switch {
	case spec.Flags.Has(command.NoMulti) || c.switchesProtocol(args):
		return c.reject(dst, args, errNotInMulti)
	case c.lacksRoom(spec, args):
		return c.reject(dst, args, command.ErrOOM)
	case t.aborted:
	case r.traits&wrappable != 0 || c.setsOnlyShared(spec, args):
		selected := c.db
		c.db = t.db
		dst = c.runData(r, spec, dst, args)
		c.db = selected
		if len(dst) > 0 {
			t.local = append(t.local, localCommand{slot: t.length, reply: bytes.Clone(dst)})
			t.bytes += len(dst) + argOverhead
		}
	case spec.Name == "client|caching": // it bears on the reads, which run first
		t.local = append(t.local, localCommand{slot: t.length, reply: r.run(c, nil, args)})
		t.bytes += argOverhead
	default:
		t.addLocal(r.run, args)
	}
	if !t.aborted {
		t.remember(c, spec, args)
		t.specs = append(t.specs, spec)
	}
	if int64(t.bytes) > c.maxInput() {
		return c.reject(dst[:0], args, "ERR the transaction is larger than client-query-buffer-limit")
	}
	t.length++
	return reply.Simple(dst[:0], "QUEUED")
}

// keep notes a data command that EXEC will have to look at again.
func (t *transaction) keep(spec *command.Spec, args [][]byte, tracked *tracking) {
	if spec.Flags.Has(command.PubSub) {
		args = args[:2]
	} else if !isScript(spec) && (tracked == nil || !reads(spec)) {
		return
	}
	t.calls = append(t.calls, keptCall{call{spec, t.clone(args)}, tracked.wantsKeys()})
}

func (t *transaction) clone(args [][]byte) [][]byte {
	for _, arg := range args {
		t.bytes += len(arg) + argOverhead
	}
	return cloneArgs(args)
}

func (t *transaction) addLocal(run handler, args [][]byte) {
	t.local = append(t.local, localCommand{slot: t.length, run: run, args: t.clone(args)})
	if command.Is(args[0], "select") {
		if db, ok := command.ParseInt(args[1]); ok && db >= 0 && db < kv.Databases {
			t.db = int(db)
		}
	}
}

// switchesProtocol spots a HELLO that a transaction cannot hold, since its
// replies are made before it is known whether that HELLO succeeds.
func (c *conn) switchesProtocol(args [][]byte) bool {
	if len(args) < 2 || !command.Is(args[0], "hello") {
		return false
	}
	version, _ := command.ParseInt(args[1])
	return (version == 2 || version == 3) && version != c.protocol()
}

// needsFollowUp reports whether EXEC has more to do after its operation.
// Otherwise the connection's pipeline runs on past it.
func (c *conn) needsFollowUp() bool { return len(c.multi.local) > 0 || len(c.watches.versions) > 0 }

func exec(c *conn, dst []byte, _ [][]byte) []byte {
	t, watched := c.multi, c.watches
	if t == nil {
		return reply.Error(dst, "ERR EXEC without MULTI")
	}
	followed := c.needsFollowUp()
	c.multi, c.watches = nil, watches{}
	if t.aborted {
		return reply.Error(dst, errExecAborted)
	}
	op := kv.AppendExec(dst, c.resp3, watched.list(), t.queue)
	t.queue, c.ledger.current().transaction = nil, t
	if followed {
		c.await(func(r result) { c.finishExec(t, watched, r) })
	}
	for _, call := range t.calls {
		c.fillOrigin(call.spec, call.args, call.wanted)
		if call.wanted {
			c.noteKeys(call.spec, call.args)
		}
	}
	if t.writes {
		c.feeding = c.feeding || t.feeds
		c.write(op)
	} else {
		c.read(op)
	}
	for _, call := range t.calls {
		c.track(call.spec, call.args, call.wanted)
	}
	return op[:0]
}

func (c *conn) finishExec(t *transaction, watched watches, r result) {
	if t.shownExec != nil {
		if _, ran := splitArray(r.reply); ran {
			c.server.tellMonitors(t.shown)
		}
		c.server.tellMonitors(t.shownExec)
	}
	if r.err != nil || r.reply[0] == '-' {
		c.watches = watched
		c.watches.markLeftover()
		c.refusal.failedExec = refusalFor(r.err) != ""
	} else if len(t.local) > 0 {
		// The count is off if ONCE has stored the reply to another transaction.
		if replies, ran := splitArray(r.reply); ran && len(replies)+len(t.local) == t.length {
			r.reply = c.runLocal(t, replies)
		}
	}
	c.deliver(r)
}

// runLocal runs the front end's commands, and returns EXEC's reply with theirs
// among those of the data commands.
func (c *conn) runLocal(t *transaction, replies [][]byte) []byte {
	c.executing = true
	defer func() { c.executing = false }()
	out, local := reply.Array(nil, t.length), t.local
	for slot := range t.length {
		if len(local) == 0 || local[0].slot != slot {
			out, replies = append(out, replies[0]...), replies[1:]
			continue
		}
		next := local[0]
		if local = local[1:]; next.run != nil {
			next.reply = next.run(c, nil, next.args)
		}
		out = append(out, next.reply...)
	}
	return out
}
