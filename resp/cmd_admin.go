package resp

import (
	"context"
	"encoding/json"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

// adminTimeout leaves time to copy a large state to a new member.
const adminTimeout = 30 * time.Minute

func adminRows() []row {
	const admin = anytime | command.NoScript | command.NoMulti | command.Admin
	return group("server", container("copse", redisVersion, "Inspects and changes the cluster.",
		newRow("add", 4, copseAdd, admin, redisVersion, "Makes a member of the node with this name and peer address.").with(serial),
		newRow("failover", 3, copseFailover, admin, redisVersion, "Makes the named node the primary.").with(serial),
		newRow("remove", 3, copseRemove, admin, redisVersion, "Takes the named node out of the members.").with(serial),
		newRow("status", 2, copseStatus, admin, redisVersion, "Describes every node, in JSON.").with(serial),
		newRow("verify", 2, copseVerify, admin, redisVersion, "Compares the members' data, in JSON.").with(serial),
	))
}

// offLock suspends the connection while work makes its reply without the lock.
func (c *conn) offLock(work func(context.Context) []byte) {
	ctx, cancel := context.WithTimeout(c.suspend(), adminTimeout)
	c.server.tasks.Go(func() {
		defer cancel()
		answer := work(ctx)
		c.server.locked(func() { c.resume(answer) })
	})
}

func copseStatus(c *conn, dst []byte, _ [][]byte) []byte {
	c.offLock(func(context.Context) []byte { return jsonReply(c.server.node.Status(), nil) })
	return dst
}

func copseVerify(c *conn, dst []byte, _ [][]byte) []byte {
	c.offLock(func(ctx context.Context) []byte { return jsonReply(c.server.node.Verify(ctx)) })
	return dst
}

func copseFailover(c *conn, dst []byte, args [][]byte) []byte {
	name := string(args[2])
	c.offLock(func(ctx context.Context) []byte { return outcomeReply(c.server.node.Failover(ctx, name)) })
	return dst
}

func copseAdd(c *conn, dst []byte, args [][]byte) []byte {
	peer := cluster.Peer{Name: string(args[2]), Addr: string(args[3])}
	c.offLock(func(ctx context.Context) []byte { return outcomeReply(c.server.node.Add(ctx, peer)) })
	return dst
}

func copseRemove(c *conn, dst []byte, args [][]byte) []byte {
	name := string(args[2])
	c.offLock(func(ctx context.Context) []byte { return outcomeReply(c.server.node.Remove(ctx, name)) })
	return dst
}

func outcomeReply(err error) []byte {
	if err != nil {
		return reply.Error(nil, "ERR "+err.Error())
	}
	return reply.OK(nil)
}

func jsonReply[T cluster.Status | cluster.Verification](value T, err error) []byte {
	var text []byte
	if err == nil {
		text, err = json.Marshal(value)
	}
	if err != nil {
		return outcomeReply(err)
	}
	return reply.Bulk(nil, text)
}
