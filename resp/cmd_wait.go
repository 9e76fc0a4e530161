package resp

import (
	"math"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

// waitPoll is how often a WAIT for more replicas than there are looks again.
const waitPoll = 100 * time.Millisecond

// A write is on every member's disk when it is answered. So once a connection's
// earlier commands are answered, these commands only count the members.
func waitRows() []row {
	return group("generic",
		newRow("wait", 3, wait, command.NoScript, "3.0.0",
			"Counts the other nodes that have the connection's writes.").with(serial).in(command.CatConnection),
		newRow("waitaof", 4, waitAOF, command.NoScript, "7.2.0",
			"Counts the disks, here and elsewhere, that have the connection's writes.").with(serial).in(command.CatConnection),
	)
}

// copies counts the members: this node, and the others. A node without a lease
// does not know who they are.
func copies(status cluster.LocalStatus) (local, replicas int64) {
	if status.Role != "primary" && status.Role != "backup" {
		return 0, 0
	}
	return 1, int64(len(status.Members) - 1)
}

func wait(c *conn, dst []byte, args [][]byte) []byte {
	replicas, ok := command.ParseInt(args[1])
	if !ok {
		return reply.Error(dst, command.ErrNotInteger)
	}
	return c.awaitCopies(dst, 0, replicas, args[2], func(_, replicas int64) []byte {
		return reply.Int(nil, replicas)
	})
}

func waitAOF(c *conn, dst []byte, args [][]byte) []byte {
	local, ok := command.ParseInt(args[1])
	if !ok {
		return reply.Error(dst, command.ErrNotInteger)
	}
	if local < 0 || local > 1 {
		return reply.Error(dst, "ERR value is out of range, value must between 0 and 1")
	}
	replicas, ok := command.ParseInt(args[2])
	if !ok || replicas < 0 {
		return reply.Error(dst, "ERR value is out of range, must be positive")
	}
	return c.awaitCopies(dst, local, replicas, args[3], func(local, replicas int64) []byte {
		return reply.Int(reply.Int(reply.Array(nil, 2), local), replicas)
	})
}

// awaitCopies answers when there are enough copies, when the timeout (0 for
// none) has passed, or when the client has stopped sending for good.
func (c *conn) awaitCopies(dst []byte, wantLocal, wantReplicas int64, timeout []byte, answer func(local, replicas int64) []byte) []byte {
	millis, ok := command.ParseInt(timeout)
	switch {
	case !ok:
		return reply.Error(dst, "ERR timeout is not an integer or out of range")
	case millis < 0:
		return reply.Error(dst, "ERR timeout is negative")
	case c.uncertain:
		return reply.Error(dst, errUncertain)
	case c.executing:
		return append(dst, answer(copies(c.server.node.Local()))...)
	}
	limit := time.Duration(math.MaxInt64)
	if millis > 0 && millis < limit.Milliseconds() {
		limit = time.Duration(millis) * time.Millisecond
	}
	began := time.Now()
	waiting := c.suspend()
	c.timeOut = func() { c.resume(answer(copies(c.server.node.Local()))) }
	var check func()
	check = func() {
		if waiting.Err() != nil {
			return
		}
		local, replicas := copies(c.server.node.Local())
		left := limit - time.Since(began)
		if local >= wantLocal && replicas >= wantReplicas || left <= 0 || c.inputEnded {
			c.resume(answer(local, replicas))
		} else {
			c.after(min(left, waitPoll), check)
		}
	}
	check()
	return dst
}
