package resp

import (
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

func serverRows() []row {
	const admin = anytime | command.NoScript | command.Admin
	describe := row{spec: command.CommandSpec(), run: describeCommands}
	for _, sub := range describe.spec.Subcommands {
		describe.subs = append(describe.subs, row{spec: sub, run: describeCommands})
	}
	describe.spec.Subcommands = nil

	const disabled = "Fails, as on a Redis server that is not part of a Redis Cluster."
	return append(group("server",
		describe,
		newRow("info", -1, info, anytime, "1.0.0", "Reports on this node.").with(serial).in(command.CatDangerous),
		newRow("role", 1, role, admin|command.Fast, "2.8.12", "Says master, since every node takes writes.").with(serial),
		newRow("shutdown", -1, shutdown, admin|command.NoMulti|command.AllowBusy, "1.0.0", "Stops this node.").with(serial),
		newRow("time", 1, wallClock, anytime|command.Fast, "2.6.0", "Reads this node's clock.").with(serial),
	), group("cluster",
		newRow("asking", 1, clusterDisabled, command.Fast, "3.0.0", disabled).in(command.CatConnection),
		newRow("cluster", -2, clusterDisabled, 0, "3.0.0", disabled),
		newRow("readonly", 1, clusterDisabled, anytime|command.Fast, "3.0.0", disabled).in(command.CatConnection),
		newRow("readwrite", 1, clusterDisabled, anytime|command.Fast, "3.0.0", disabled).in(command.CatConnection),
	)...)
}

func describeCommands(c *conn, dst []byte, args [][]byte) []byte {
	return c.server.router.table.AppendCommandReply(dst, c.resp3, args)
}

func clusterDisabled(_ *conn, dst []byte, _ [][]byte) []byte {
	return reply.Error(dst, "ERR This instance has cluster support disabled")
}

// role lists no replica, because a node does not know its peers' client ports.
func role(c *conn, dst []byte, _ [][]byte) []byte {
	dst = reply.BulkString(reply.Array(dst, 3), "master")
	return reply.Array(reply.Int(dst, int64(c.server.node.Local().CommitIndex)), 0)
}

func wallClock(_ *conn, dst []byte, _ [][]byte) []byte {
	now := time.Now()
	return reply.BulkInt(reply.BulkInt(reply.Array(dst, 2), now.Unix()), int64(now.Nanosecond()/1000))
}

// shutdown takes Redis's options, though there is never anything left to save.
func shutdown(c *conn, dst []byte, args [][]byte) []byte {
	var save, noSave, hurry, force, abort bool
	for _, arg := range args[1:] {
		switch {
		case command.Is(arg, "save"):
			save = true
		case command.Is(arg, "nosave"):
			noSave = true
		case command.Is(arg, "now"), command.Is(arg, "force"):
			hurry, force = true, force || command.Is(arg, "force")
		case command.Is(arg, "abort"):
			abort = true
		default:
			return reply.Error(dst, command.ErrSyntax)
		}
	}
	switch {
	case save && noSave, abort && (save || noSave || hurry):
		return reply.Error(dst, command.ErrSyntax)
	case abort:
		return reply.Error(dst, "ERR No shutdown in progress.")
	}
	c.server.log.Info("a client asked for shutdown", "addr", c.addr)
	stop := func() {
		c.server.finish(nil)
		c.quit()
	}
	switch {
	case !save:
		stop()
	case c.server.saves.running:
		return reply.Error(dst, errSaving)
	default:
		c.suspend()
		c.server.startSave(func(err error) {
			if err != nil && !force {
				c.resume(reply.Error(nil, "ERR Errors trying to SHUTDOWN. Check logs."))
				return
			}
			c.resume(nil)
			stop()
		})
	}
	return dst
}
