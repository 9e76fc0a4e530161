package resp

import (
	"bytes"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// maxEarlyReleases is how many releases may have passed a connection's queue.
const maxEarlyReleases = 4096

func leaseRows() []row {
	const flags = command.ReadOnly | command.NoScript | command.NoMulti
	get := newRow("get", 4, leaseGet, flags, redisVersion,
		"Reads a string, which then does not change for up to so many milliseconds.").with(submits).in(command.CatString)
	release := newRow("release", 4, leaseRelease, flags, redisVersion,
		"Gives back the lease with this id.").in(command.CatString)
	key := command.KeyRange{First: 2, Last: 2, Step: 1}
	get.spec.Keys, release.spec.Keys = key, key
	release.spec.Access = []command.Access{command.RO}
	return group("string", container("lease", redisVersion, "Lets a client cache a value that cannot go stale.", get, release))
}

func leaseGet(c *conn, dst []byte, args [][]byte) []byte {
	millis, ok := command.ParseInt(args[3])
	if !ok || millis < 0 {
		return reply.Error(dst, command.ErrNotInteger)
	}
	s := c.server
	var holder kv.Holder
	if c.resp3 {
		holder = c.holder()
	}
	length := time.Duration(min(millis, s.maxCacheLease())) * time.Millisecond
	op := kv.AppendLeaseGet(dst, c.db, c.resp3, args[2], length, c.user.ID, holder)
	c.stream.Write(op)
	return op[:0]
}

// revokeLease asks for a lease back, if its holder is connected here. The push
// goes round the stream, where the holder's own write may be waiting for it. It
// cannot overtake the grant, whose entry was committed first.
func (s *Server) revokeLease(e *kv.Effect) {
	c := s.conns[int64(e.Holder.Conn)]
	if e.Holder.Server != s.holderID || c == nil || !c.resp3 || c.lingering {
		return
	}
	push := reply.BulkString(reply.Push(nil, true, 3), "lease-revoke")
	c.send(reply.Int(reply.Bulk(push, e.Key), int64(e.Lease)))
}

// releases is a connection's second stream, for each LEASE RELEASE that must not
// wait for a write that may be waiting for it. No other command runs until
// their replies are out, so those are due when the first stream is idle.
type releases struct {
	conn    *conn
	stream  *cluster.Stream // nil until it is needed
	owed    int
	results []result

	// behindWrite says that the first stream may hold a write.
	behindWrite bool
}

func (r *releases) Reply(p []byte) { r.add(result{reply: bytes.Clone(p)}) }
func (r *releases) Fail(err error) { r.add(result{err: err}) }
func (r *releases) Resume()        { r.conn.touch() }

func (r *releases) add(next result) {
	r.results = append(r.results, next)
	r.conn.touch()
}

func (r *releases) close() {
	if r.stream != nil {
		r.stream.Close()
	}
}

// skipsQueue reports whether args is a release that may run on a busy connection.
// Any error is a reply of the first stream, and so has to wait.
func (c *conn) skipsQueue(args [][]byte) bool {
	if len(args) != 4 || !command.Is(args[0], "lease") || !command.Is(args[1], "release") {
		return false
	}
	spec, _, problem := c.server.router.resolve(args)
	_, wellFormed := parseLeaseID(args[3])
	r := &c.releases
	return wellFormed && problem == "" && spec.Name == "lease|release" && c.multi == nil && c.clearedFor(spec, args) &&
		r.owed < maxEarlyReleases && (r.stream == nil || r.stream.Ready())
}

func parseLeaseID(arg []byte) (id uint64, ok bool) {
	n, ok := command.ParseInt(arg)
	return uint64(n), ok && n >= 0
}

func leaseRelease(c *conn, dst []byte, args [][]byte) []byte {
	id, ok := parseLeaseID(args[3])
	if !ok {
		return reply.Error(dst, command.ErrNotInteger)
	}
	op, r := kv.AppendLeaseRelease(dst, args[2], c.user.ID, id), &c.releases
	if r.behindWrite = r.behindWrite && !c.stream.Idle(); !r.behindWrite && !c.busy() {
		c.stream.Write(op)
		return op[:0]
	}
	if r.stream == nil {
		r.conn, r.stream = c, c.server.node.NewStream(r)
	}
	r.owed++
	r.stream.Write(op)
	return op[:0]
}

func (c *conn) answerReleases() {
	r := &c.releases
	for _, next := range r.results {
		c.deliver(next)
	}
	r.owed -= len(r.results)
	r.results = nil
}
