package resp

import (
	"bytes"
	"fmt"
	"math"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errUnblocked = "UNBLOCKED client unblocked via CLIENT UNBLOCK"

	// maxWaitedKeys is how many keys one command may wait for.
	maxWaitedKeys = 1 << 16
)

// ending says why a waiter gives up. It does so only between tries, so that an
// element which a try has taken is delivered.
type ending uint8

const (
	timedOut ending = iota + 1
	interrupted
)

// waiter is a blocking command in progress. The store only ever tries such a
// command; the waiter repeats it when its lanes say so.
type waiter struct {
	conn    *conn
	spec    *command.Spec
	args    [][]byte
	read    command.StreamRead // of XREAD and XREADGROUP
	request requestID
	ticket  string // names the request on every node; empty outside ONCE
	timer   *time.Timer

	arrival uint64 // 0 until the connection's earlier commands are answered
	places  []place

	trying  bool // a try is in flight
	blocked bool // a try has come back empty-handed
	passed  bool // the last try left elements to those ahead
	fetch   bool // another attempt at the same request may have its answer
	ending  ending
}

// submitBlocking returns the handler of a row with the Blocking flag.
func submitBlocking(spec *command.Spec) handler {
	once := submitRead
	if spec.Flags.Has(command.Write) {
		once = submitWrite
	}
	return func(c *conn, dst []byte, args [][]byte) []byte {
		read, timeout, waits := parseWait(spec, args)
		if !waits || c.multi != nil {
			return once(c, dst, args) // the store words any error
		}
		s := c.server
		if s.keys = spec.AppendKeys(s.keys[:0], args); len(s.keys) > maxWaitedKeys {
			return reply.Error(dst, "ERR too many keys to wait for")
		}
		w := &waiter{conn: c, spec: spec, args: cloneArgs(args)}
		if w.read = read; read.Group != nil {
			w.read.Group, w.read.Consumer = bytes.Clone(read.Group), nil
		}
		if id := c.request; id.seq != 0 && spec.Flags.Has(command.Write) {
			w.request, w.ticket = id, fmt.Sprint(id.session, id.seq)
		}
		if timeout > 0 {
			w.timer = time.AfterFunc(timeout, func() { s.locked(func() { w.giveUp(timedOut) }) })
		}
		c.waiter = w
		return dst
	}
}

func cloneArgs(args [][]byte) [][]byte {
	kept := make([][]byte, len(args))
	for i, arg := range args {
		kept[i] = bytes.Clone(arg)
	}
	return kept
}

// parseWait finds a request's timeout. If waits is false the request is wrong,
// or does not ask to wait.
func parseWait(spec *command.Spec, args [][]byte) (read command.StreamRead, timeout time.Duration, waits bool) {
	var problem string
	switch spec.Name {
	case "xread", "xreadgroup":
		read, problem = command.ParseStreamRead(args, spec.Name == "xreadgroup")
		const longest = int64(math.MaxInt64 / time.Millisecond)
		return read, time.Duration(min(read.Timeout, longest)) * time.Millisecond, read.Blocks && problem == ""
	case "blmpop", "bzmpop":
		timeout, problem = command.ParseTimeout(args[1])
	default:
		timeout, problem = command.ParseTimeout(args[len(args)-1])
	}
	return read, timeout, problem == ""
}

func (w *waiter) giveUp(why ending) {
	if w.conn.waiter == w && w.ending == 0 {
		w.ending = why
		w.conn.touch()
	}
}

// step does what a waiter can do by itself, and reports whether that was anything.
func (w *waiter) step() bool {
	c := w.conn
	switch {
	case w.trying && c.inputEnded && !c.stream.Ready():
		c.io.Flush()
		c.close() // its try is held back, and closing drops that
	case w.trying || !c.stream.Idle():
		return false
	case c.inputEnded:
		w.leave()
		c.quit()
	case w.arrival == 0 && c.refusal.problem != "":
		w.finish(result{reply: reply.Error(nil, c.refusal.problem)})
	case w.arrival == 0:
		w.start()
	case w.ending == interrupted:
		w.finish(result{reply: reply.Error(nil, errUnblocked)})
	case w.ending == timedOut && (w.ticket != "" || w.passed):
		// Storing the answer keeps an abandoned attempt from taking an element later.
		// One that has passed has yet to see that there is nothing for it.
		w.try(kv.TryLast)
	case w.ending == timedOut:
		w.finish(result{reply: reply.NullArray(nil, c.resp3)})
	case w.fetch:
		w.try(kv.TryBehind)
	default:
		return false
	}
	return true
}

// start joins the lanes before the first try, so that no change after it is missed.
func (w *waiter) start() {
	c := w.conn
	ws := &c.server.waiters
	ws.arrivals++
	w.arrival = ws.arrivals
	id := laneID{db: c.db, group: string(w.read.Group)}
	id.family = w.spec.Categories & (command.CatList | command.CatSortedSet | command.CatStream)
	if w.spec.Name == "xread" {
		id.reader = c.id
	}
	keys := w.spec.AppendKeys(nil, w.args)
	if moves(w.spec) {
		keys = keys[:1]
	}
	for _, key := range keys {
		ws.join(w, string(w.args[key.Index]), id)
	}
	if w.ticket != "" && len(keys) > 0 {
		ws.byTicket[w.ticket] = append(ws.byTicket[w.ticket], w)
	}
	mode := kv.TryNow
	for _, p := range w.places {
		if p.lane.resting > 1 && id.family != command.CatStream {
			mode = kv.TryBehind
		}
	}
	w.try(mode)
}

// try submits the command. The connection's stream is idle.
func (w *waiter) try(mode kv.Try) {
	c := w.conn
	w.setTrying(true)
	w.fetch = false
	retry := w.blocked && mode == kv.TryNow
	for _, p := range w.places {
		p.lane.news = p.lane.news && !retry
	}
	began := c.server.now()
	c.tryIfAllowed(w.spec, w.args, func() { w.submit(mode) }, func(r result) {
		c.ledger.charge(c.server.now() - began)
		w.tried(r, retry)
	})
}

func (w *waiter) submit(mode kv.Try) {
	c := w.conn
	if w.spec.Name == "xread" {
		w.args[0] = []byte(command.XReadResolve)
		c.stream.Read(kv.AppendOp(nil, c.db, c.resp3, w.args))
		c.track(w.spec, w.args, c.tracking.wantsKeys())
		return
	}
	c.request, c.origin = w.request, kv.Origin{Try: mode, Ticket: []byte(w.ticket)}
	c.write(kv.AppendOp(nil, c.db, c.resp3, w.args))
	c.request = requestID{}
}

func (w *waiter) setTrying(trying bool) {
	change := 1
	if w.trying = trying; trying {
		change = -1
	}
	for _, p := range w.places {
		p.lane.resting += change
	}
}

func (w *waiter) tried(r result, retry bool) {
	ws := &w.conn.server.waiters
	w.setTrying(false)
	// A key that has turned into another type does not end the wait of a reader.
	stays := w.blocked && w.spec.Name == "xread" && bytes.HasPrefix(r.reply, []byte("-WRONGTYPE"))
	if !kv.EmptyHanded(r.reply) && !stays {
		for _, p := range w.places {
			p.lane.news = p.lane.news || retry // there may be more for the next
			if moves(w.spec) {
				for _, f := range p.lane.followers {
					ws.follow(f.conn)
				}
			}
		}
		if moves(w.spec) {
			ws.follow(w.conn)
		}
		w.finish(r)
		return
	}
	switch w.spec.Name {
	case "xread":
		w.read.Resolve(w.args, r.reply)
	case "xreadgroup":
		w.args[0] = []byte(command.XReadGroupRetry)
	}
	w.blocked, w.passed = true, kv.Passed(r.reply)
	for _, p := range w.places {
		ws.stir(p.lane)
	}
}

func (w *waiter) finish(r result) {
	w.leave()
	w.conn.active = w.conn.server.now()
	w.conn.deliver(r)
}

func (w *waiter) leave() {
	if w.trying {
		w.setTrying(false)
	}
	if w.timer != nil {
		w.timer.Stop()
	}
	w.conn.server.waiters.leave(w)
	w.conn.waiter = nil
	if t := w.conn.tracking; t != nil {
		t.caching = false
	}
}

// isBlocked reports whether the client waits for something other than the cluster.
func (c *conn) isBlocked() bool {
	return c.suspended != nil || c.postponed || c.waiter != nil && c.waiter.blocked
}

func clientUnblock(c *conn, dst []byte, args [][]byte) []byte {
	why := timedOut
	switch {
	case len(args) > 4:
		return reply.Error(dst, fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try CLIENT HELP.", args[1]))
	case len(args) == 4 && command.Is(args[3], "error"):
		why = interrupted
	case len(args) == 4 && !command.Is(args[3], "timeout"):
		return reply.Error(dst, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, ok := command.ParseInt(args[2])
	if !ok {
		return reply.Error(dst, command.ErrNotInteger)
	}
	switch other := c.server.conns[id]; {
	case other == nil:
	case other.waiter != nil && other.waiter.ending == 0:
		other.waiter.giveUp(why)
		return reply.Int(dst, 1)
	case other.timeOut != nil && why == interrupted:
		other.resume(reply.Error(nil, errUnblocked))
		return reply.Int(dst, 1)
	case other.timeOut != nil:
		other.timeOut()
		return reply.Int(dst, 1)
	}
	return reply.Int(dst, 0)
}
