package resp

import (
	"cmp"
	"maps"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

// keepScratch is the largest scratch buffer that is kept for the next command.
const keepScratch = 256 << 10

// A handler appends its reply to dst, which is empty. If it appends nothing, it
// has submitted to the stream, suspended the connection or ended it. The
// arguments have a valid arity, and are valid only during the call.
type handler func(c *conn, dst []byte, args [][]byte) []byte

// traits say when a command may run.
type traits uint8

const (
	// submits marks a command that puts an operation on the stream.
	submits traits = 1 << iota
	// serial marks one that sees or changes the server's state, and so waits
	// until the connection's earlier commands are answered.
	serial
	// unrefused marks one that runs even behind a command that was not applied.
	unrefused
	// delimits marks MULTI and DISCARD, which a refusal must never fail. If it did,
	// the client and the server could disagree on whether a transaction is open.
	delimits
	// wrappable marks one that ONCE may wrap and MULTI may queue as an operation.
	// It reaches the stream only through conn.read and conn.write.
	wrappable
	// unqueued marks one that runs at once inside MULTI.
	unqueued
	// subscriber marks one that a RESP2 client may send while it has subscriptions.
	subscriber
)

// row is a command and the way to run it.
type row struct {
	spec   command.Spec
	run    handler
	traits traits
	subs   []row
}

// newRow takes the parts that every row has. COMMAND shows all but run.
func newRow(name string, arity int, run handler, flags command.Flags, since, summary string) row {
	return row{run: run, spec: command.Spec{Name: name, Arity: arity, Flags: flags, Since: since, Summary: summary}}
}

func (r row) with(t traits) row {
	r.traits |= t
	return r
}

// in adds ACL categories to those that follow from the flags.
func (r row) in(categories command.Categories) row {
	r.spec.Categories |= categories
	return r
}

// container is a command that is nothing but its subcommands, HELP among them.
func container(name, since, summary string, subs ...row) row {
	r := newRow(name, -2, nil, 0, since, summary)
	r.subs = slices.Concat(subs, []row{newRow("help", 2, help, anytime, "5.0.0", "Lists the subcommands.")})
	return r
}

// group puts rows in a section of COMMAND DOCS.
func group(name string, rows ...row) []row {
	for i := range rows {
		rows[i].spec.Group = name
	}
	return rows
}

// anytime flags a command that needs no data, and so works on any node.
const anytime = command.Loading | command.Stale

// router is the one command table: the keyspace's rows and the front end's.
type router struct {
	table *command.Table
	rows  []row // by command.Spec.ID

	renames renames
}

func newRouter() *router {
	routes := new(router)
	own := slices.Concat(connectionRows(), clientRows(), configRows(), serverRows(), waitRows(), adminRows(), saveRows(),
		sessionRows(routes), leaseRows(), transactionRows(), aclRows(), pubsubRows())
	own = slices.Concat(own, sentinelRows(), slowLogRows(), latencyRows(), monitorRows())
	byName := scriptRoutes()
	maps.Copy(byName, memoryRoutes())
	var specs []command.Spec
	for _, r := range own {
		byName[r.spec.Name] = r
		for _, sub := range r.subs {
			r.spec.Subcommands = append(r.spec.Subcommands, sub.spec)
			byName[r.spec.Name+"|"+sub.spec.Name] = sub
		}
		specs = append(specs, r.spec)
	}
	table := command.NewTable(kv.Commands(), specs)
	rows := make([]row, len(table.Rows()))
	for id, spec := range table.Rows() {
		r, isOwn := byName[spec.Name]
		switch {
		case isOwn:
			rows[id] = r
		case spec.Flags.Has(command.Blocking):
			rows[id] = row{run: submitBlocking(spec), traits: submits | wrappable}
		case kv.Attemptable(spec):
			rows[id] = row{run: submitAttempt, traits: submits | wrappable}
		case spec.Flags.Has(kv.Logged):
			rows[id] = row{run: submitWrite, traits: submits | wrappable}
		default:
			rows[id] = row{run: submitRead, traits: submits | wrappable}
		}
	}
	routes.table, routes.rows = table, rows
	return routes
}

// dispatch runs a command, or returns false if the stream is not ready for it.
func (c *conn) dispatch(args [][]byte) bool {
	s := c.server
	spec, args, problem := s.router.resolve(args)
	if spec == nil && isHTTP(args[0]) {
		s.log.Warn("closing a client that speaks HTTP: a web page may be trying to send commands", "addr", c.addr)
		c.close()
		return true
	}
	if c.multi != nil && c.multi.refusal != "" {
		c.resumeRefusal(args)
	}
	// A refused transaction runs nothing, so opening or dropping one needs no permission.
	if problem == "" && (c.refusal.problem == "" || s.router.rows[spec.ID].traits&delimits == 0) {
		if !c.cleared && c.awaitsRules(spec, args) {
			return false
		}
		if problem = c.objection(spec); problem == "" && c.restricted() {
			problem = c.forbidden(spec, args)
		}
	}
	if problem == errBusy && c.refusal.problem == "" {
		// The refusal starts only when its error is next to leave, or it could end
		// while that error still waits behind an earlier command.
		if !c.stream.Idle() {
			return false
		}
		c.refuse(errBusy)
	}
	if problem == "" && (c.mustWait(&s.router.rows[spec.ID]) || s.pause.timer != nil && c.postpones(spec, args)) {
		return false
	}
	c.begin(spec)
	c.lastCommand = spec
	out, showAfter := s.scratch[:0], false
	if problem != "" {
		c.noteUnmet(spec, args, problem)
		out = c.reject(out, args, problem)
	} else {
		out, showAfter = c.execute(out, spec, args)
	}
	c.vouched = false
	c.endCaching(args)
	if len(out) > 0 {
		c.say(out)
	}
	if showAfter {
		c.show(spec, args)
	}
	c.end(args)
	if cap(out) > cap(s.scratch) && cap(out) <= keepScratch {
		s.scratch = out
	}
	return true
}

// execute runs or queues a command that nothing objects to. Monitors see an
// operation before whatever it causes, and any other command after its reply.
func (c *conn) execute(dst []byte, spec *command.Spec, args [][]byte) (out []byte, showAfter bool) {
	r, monitored := &c.server.router.rows[spec.ID], len(c.server.monitors) > 0
	if c.multi != nil && r.traits&unqueued == 0 && !isExec(args) {
		c.ledger.current().fate = queued
		if dst = c.enqueue(dst, spec, args); monitored {
			c.showQueued(spec, args)
		}
		return dst, false
	}
	if monitored && r.traits&submits != 0 {
		c.show(spec, args)
	}
	if r.traits&wrappable != 0 {
		return c.runData(r, spec, dst, args), false
	}
	return r.run(c, dst, args), monitored && r.traits&submits == 0
}

// mustWait reports whether a row's command has to wait for earlier ones.
func (c *conn) mustWait(r *row) bool {
	if r.traits&submits != 0 && (!c.stream.Ready() || c.awaitsOffer()) {
		return true
	}
	return (r.traits&serial != 0 || c.multi != nil && c.needsFollowUp()) && !c.stream.Idle()
}

// objection returns the error that keeps a well-formed command from running.
func (c *conn) objection(spec *command.Spec) string {
	switch {
	case c.refusal.problem != "" && c.server.router.rows[spec.ID].traits&unrefused == 0:
		return c.refusal.problem
	case c.user == nil && !spec.Flags.Has(command.NoAuth):
		return "NOAUTH Authentication required."
	case !spec.Flags.Has(command.AllowBusy) && c.server.node.Overdue():
		return errBusy
	case c.onlyListens() && c.server.router.rows[spec.ID].traits&subscriber == 0:
		return barredWhileListening(spec)
	case c.monitoring && spec.Flags.Has(command.ReadOnly|kv.Logged):
		return errMonitorData
	case c.unmet.selected || c.unmet.login:
		return cmp.Or(c.unmet.objection(spec), c.server.tooNew(spec))
	}
	return c.server.tooNew(spec)
}

// isHTTP spots a request from a browser before its body is run as commands.
func isHTTP(name []byte) bool { return command.Is(name, "post") || command.Is(name, "host:") }

func submitRead(c *conn, dst []byte, args [][]byte) []byte {
	op := kv.AppendOp(dst, c.db, c.resp3, args)
	c.read(op)
	return op[:0]
}

func submitWrite(c *conn, dst []byte, args [][]byte) []byte {
	op := kv.AppendOp(dst, c.db, c.resp3, args)
	c.write(op)
	return op[:0]
}

// attemptEvery spaces out the attempts of a connection whose writes do change things.
const attemptEvery = 32

// submitAttempt answers a write as a read if it would change nothing. Workers that
// poll an empty queue or a held lock then cost no log entry and no sync.
func submitAttempt(c *conn, dst []byte, args [][]byte) []byte {
	op := kv.AppendOp(dst, c.db, c.resp3, args)
	switch {
	case c.multi != nil || c.request.seq != 0 || c.noTouch:
	case c.unattempted > 0:
		c.unattempted--
	case c.stream.TryRead(op):
		return op[:0]
	default:
		c.unattempted = attemptEvery - 1
	}
	c.write(op)
	return op[:0]
}

// read submits an operation that changes nothing, or queues it inside MULTI.
func (c *conn) read(op []byte) {
	if c.multi != nil {
		c.multi.add(op, false)
	} else if len(c.origin.User) > 0 || c.origin.Reader != (kv.Holder{}) || c.noTouch {
		c.stream.Read(c.withOrigin(op))
	} else {
		c.stream.Read(op)
	}
}

// write submits an operation for the log, with the id of the ONCE around it, or
// queues it inside MULTI.
func (c *conn) write(op []byte) {
	if c.multi != nil {
		c.multi.add(op, true)
		return
	}
	c.uncertain, c.releases.behindWrite = false, true
	op = c.withOrigin(op)
	if id := c.request; id.seq != 0 {
		c.stream.Once(c.user.ID, id.session, id.seq, id.done, op)
	} else {
		c.stream.Write(op)
	}
}

func help(c *conn, dst []byte, args [][]byte) []byte {
	return c.server.router.table.Lookup(args[0]).AppendHelp(dst)
}
