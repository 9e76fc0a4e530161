package resp

import "time"

// A pipeline of reads and writes has its first replies at once, and the rest after
// a sync. Sending them together saves both ends a system call and a wake-up.
const (
	// gatherTime ends the wait if the rest is slow. An idle node notices on its next tick.
	gatherTime  = 2 * time.Millisecond
	gatherBytes = 16 << 10
	gatherConns = 4096
)

// gathering lists the connections that have kept back replies since a time.
type gathering struct {
	conns []*conn
	since time.Duration
}

// gather reports whether the output should wait for the connection's next reply.
func (c *conn) gather() bool {
	g, fresh, pending := &c.server.gathering, c.fresh, c.io.Pending()
	if c.fresh = false; !fresh || pending == 0 || pending > gatherBytes || len(g.conns) == gatherConns || c.stream.Idle() {
		return false
	}
	if len(g.conns) == 0 {
		g.since = c.active
	}
	g.conns = append(g.conns, c)
	return true
}

// endGathering sends what has been kept back for long enough.
func (s *Server) endGathering() {
	g := &s.gathering
	if len(g.conns) == 0 || s.now()-g.since < gatherTime {
		return
	}
	for _, c := range g.conns {
		if !c.closed && c.io.Pending() > 0 {
			c.touch()
		}
	}
	clear(g.conns)
	g.conns = g.conns[:0]
}
