// Package stream holds the stream commands and their consumer groups. A stream
// is always a collection, and its key stays when the last entry goes.
package stream

import (
	"errors"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Module returns the type and its commands.
func Module() handler.Module {
	const (
		write, read, fast = command.Write, command.ReadOnly, command.Fast
		grow              = command.Write | command.DenyOOM
		hidden            = command.Internal | command.NoScript

		reveal = command.RO | command.Returns
		update = command.RW | command.Updates
		insert = command.RW | command.Inserts
		remove = command.RW | command.Deletes
	)
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string, access command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: command.OneKey(), Access: []command.Access{access}, Since: since, Summary: summary}}
	}
	reader := func(name string, run handler.Func, arity int, flags command.Flags, summary string, access command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			FindKeys: command.FindStreamKeys(access), Since: "5.0.0", Summary: summary}}
	}
	parent := func(name, summary string, help handler.Func, sub ...handler.Row) handler.Row {
		for i := range sub {
			sub[i].Keys = command.KeyRange{First: 2, Last: 2, Step: 1}
		}
		sub = append(sub, handler.Row{Run: help, Spec: command.Spec{Name: "help", Arity: 2,
			Flags: command.Loading | command.Stale, Since: "5.0.0", Summary: "Lists the subcommands."}})
		return handler.Row{Spec: command.Spec{Name: name, Arity: -2, Since: "5.0.0", Summary: summary}, Sub: sub}
	}

	rows := []handler.Row{
		row("xack", xack, -4, write|fast, "5.0.0", "Takes entries off a group's pending list.", update),
		row("xadd", xadd, -5, grow|fast, "5.0.0", "Adds an entry to the end of a stream, and optionally trims it.", update),
		row("xautoclaim", xautoclaim, -6, write|fast, "6.2.0", "Finds idle pending entries and hands them to a consumer.", remove),
		row("xclaim", xclaim, -6, write|fast, "5.0.0", "Hands the given pending entries to a consumer.", update),
		row("xdel", xdel, -3, write|fast, "5.0.0", "Removes entries by id.", remove),
		parent("xgroup", "Manages consumer groups.", help(groupHelp),
			row("create", groupCreate, -5, grow, "5.0.0", "Starts a group at a given id.", insert),
			row("createconsumer", groupCreateConsumer, 5, grow, "6.2.0", "Adds a consumer to a group.", insert),
			row("delconsumer", groupDeleteConsumer, 5, write, "5.0.0", "Removes a consumer and its pending entries.", remove),
			row("destroy", groupDestroy, 4, write, "5.0.0", "Removes a group.", remove),
			row("setid", groupSetID, -5, write, "5.0.0", "Moves a group to a given id.", update)),
		parent("xinfo", "Describes streams, groups and consumers.", help(infoHelp),
			row("consumers", infoConsumers, 4, read, "5.0.0", "Describes each consumer of a group.", reveal),
			row("groups", infoGroups, 3, read, "5.0.0", "Describes each group of a stream.", reveal),
			row("stream", infoStream, -3, read, "5.0.0", "Describes a stream.", reveal)),
		row("xlen", xlen, 2, read|fast, "5.0.0", "Counts the entries of a stream.", command.RO),
		row("xpending", xpending, -3, read, "5.0.0", "Shows what a group was given and has not acknowledged.", reveal),
		row("xrange", xrange, -4, read, "5.0.0", "Reads the entries between two ids.", reveal),
		reader("xread", xread(false), -4, read|command.Blocking, "Reads streams from given ids on, and can wait for entries.", reveal),
		reader(command.XReadResolve, xread(true), -4, read|hidden, "Reads streams, or tells where to wait.", reveal),
		// Redis calls the keys of XREADGROUP read-only, but cache leases must see the write.
		reader("xreadgroup", xreadgroup(false), -7, write|command.Blocking, "Reads streams as a member of a group, and can wait for entries.", update|command.Returns),
		reader(command.XReadGroupRetry, xreadgroup(true), -7, write|hidden, "Reads streams for a waiting member of a group.", update|command.Returns),
		row("xrevrange", xrevrange, -4, read, "5.0.0", "Reads the entries between two ids, newest first.", reveal),
		row("xsetid", xsetid, -3, grow|fast, "5.0.0", "Sets a stream's last id and counters.", update),
		row("xtrim", xtrim, -4, write, "5.0.0", "Removes the oldest entries of a stream.", remove),
	}
	// Redis gives a category to subcommands, but not to the command that holds them.
	for i := range rows {
		if len(rows[i].Sub) == 0 {
			rows[i].Categories = command.CatStream
		}
		for j := range rows[i].Sub {
			rows[i].Sub[j].Categories = command.CatStream
		}
	}
	return handler.Module{Group: "stream", Rows: rows, Codecs: []keyspace.Codec{{
		Type:  keyspace.Stream,
		Name:  "stream",
		Check: func([]byte) error { return errors.New("a stream is never packed") },
		New:   func() keyspace.Collection { return newStream() },
	}}}
}

const groupHelp = `XGROUP <subcommand> [<arg> ...]. The subcommands are:
CREATE <key> <group> <id|$> [MKSTREAM] [ENTRIESREAD <count>]
    Start a group after <id>. MKSTREAM makes the stream if it is absent.
CREATECONSUMER <key> <group> <consumer>
    Add a consumer to a group.
DELCONSUMER <key> <group> <consumer>
    Remove a consumer and its pending entries.
DESTROY <key> <group>
    Remove a group.
SETID <key> <group> <id|$> [ENTRIESREAD <count>]
    Have a group go on after <id>.
HELP
    Show this text.`

const infoHelp = `XINFO <subcommand> [<arg> ...]. The subcommands are:
CONSUMERS <key> <group>
    Describe each consumer of a group.
GROUPS <key>
    Describe each group of a stream.
STREAM <key> [FULL [COUNT <count>]]
    Describe a stream. FULL adds its entries, groups and pending lists.
HELP
    Show this text.`

func help(text string) handler.Func {
	return func(c *handler.Context, _ [][]byte) {
		c.Array(strings.Count(text, "\n") + 1)
		for line := range strings.SplitSeq(text, "\n") {
			c.Simple(line)
		}
	}
}
