package resp

import (
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

// oncePrefix is how many arguments of ONCE come before its command.
const oncePrefix = 4

// requestID is what ONCE adds to a write. The zero value is no id.
type requestID struct{ session, seq, done uint64 }

func sessionRows(r *router) []row {
	const flags = command.NoScript | command.NoMulti
	wrap := newRow("once", -oncePrefix-1, once, flags, redisVersion,
		"Runs a command at most once for a session and a sequence number.").with(submits).in(command.CatConnection)
	wrap.spec.FindKeys = r.wrappedKeys
	return group("connection", wrap, container("session", redisVersion, "Manages the sessions that ONCE needs.",
		newRow("close", 3, sessionClose, flags, redisVersion, "Ends a session and forgets its replies.").with(submits).in(command.CatConnection),
		newRow("open", 2, sessionOpen, flags, redisVersion, "Starts a session and gives its id.").with(submits).in(command.CatConnection),
	))
}

func sessionOpen(c *conn, dst []byte, _ [][]byte) []byte {
	c.stream.OpenSession(c.user.ID)
	return dst
}

func sessionClose(c *conn, dst []byte, args [][]byte) []byte {
	id, ok := command.ParseInt(args[2])
	if !ok || id < 0 {
		return reply.Error(dst, command.ErrNotInteger)
	}
	c.stream.CloseSession(c.user.ID, uint64(id))
	return dst
}

// once runs the wrapped row as usual. Whatever that row passes to conn.write
// carries the id, so a read, which writes nothing, simply runs.
func once(c *conn, dst []byte, args [][]byte) []byte {
	id, problem := parseRequestID(args)
	args = args[oncePrefix:]
	if problem != "" {
		return c.reject(dst, args, problem)
	}
	spec, problem := c.server.router.table.Resolve(args)
	if problem == "" {
		problem = c.objection(spec)
	}
	if problem != "" {
		return c.reject(dst, args, problem)
	}
	r := &c.server.router.rows[spec.ID]
	if r.traits&wrappable == 0 {
		return reply.Error(dst, "ERR ONCE cannot wrap '"+strings.ReplaceAll(spec.Name, "|", " ")+"'")
	}
	c.request, c.ledger.current().spec = id, spec
	dst = c.runData(r, spec, dst, args)
	c.request = requestID{}
	return dst
}

func parseRequestID(args [][]byte) (id requestID, problem string) {
	for i, field := range [...]*uint64{&id.session, &id.seq, &id.done} {
		n, ok := command.ParseInt(args[1+i])
		if !ok || n < 0 {
			return requestID{}, command.ErrNotInteger
		}
		*field = uint64(n)
	}
	if id.seq == 0 {
		return requestID{}, "ERR sequence numbers start at 1"
	}
	return id, ""
}

// unwrap returns the command inside a ONCE, and any other request as it is.
func (r *router) unwrap(spec *command.Spec, args [][]byte) call {
	if spec.Name == "once" {
		if inner, problem := r.table.Resolve(args[oncePrefix:]); problem == "" {
			return call{inner, args[oncePrefix:]}
		}
	}
	return call{spec, args}
}

// wrappedKeys finds the keys of the command inside a ONCE.
func (r *router) wrappedKeys(dst []command.Key, args [][]byte) []command.Key {
	spec, problem := r.table.Resolve(args[oncePrefix:])
	if problem != "" || r.rows[spec.ID].traits&wrappable == 0 {
		return dst
	}
	first := len(dst)
	dst = spec.AppendKeys(dst, args[oncePrefix:])
	for i := first; i < len(dst); i++ {
		dst[i].Index += oncePrefix
	}
	return dst
}
