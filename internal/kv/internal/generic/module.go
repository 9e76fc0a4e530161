// Package generic holds the commands that work on keys of any type, on their
// deadlines and on whole databases.
package generic

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// Module returns the commands.
func Module() handler.Module {
	const (
		write, read, fast = command.Write, command.ReadOnly, command.Fast
		whole, anyDB      = command.WholeDB, command.AnyDB

		reveal  = command.RO | command.Returns
		take    = command.RW | command.Returns | command.Deletes
		retime  = command.RW | command.Updates
		destroy = command.RM | command.Deletes
	)
	one, two, all := command.OneKey(), command.TwoKeys(), command.AllKeys()
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		keys command.KeyRange, access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: access, Since: since, Summary: summary}}
	}
	none := command.KeyRange{}
	dangerous := func(r handler.Row) handler.Row { r.Categories = command.CatDangerous; return r }
	server := func(r handler.Row) handler.Row { r.Group = "server"; return r }
	seconds, millis := handler.TimeUnit{Millis: 1000}, handler.TimeUnit{Millis: 1}
	unixSeconds, unixMillis := handler.TimeUnit{Millis: 1000, Absolute: true}, handler.TimeUnit{Millis: 1, Absolute: true}

	return handler.Module{Group: "generic", Categories: command.CatKeyspace, Rows: []handler.Row{
		row("copy", copyKey, -3, write|anyDB|command.DenyOOM, "6.2.0", "Duplicates a key under another name.", two, reveal, command.OW|command.Updates),
		row("del", del, -2, write, "1.0.0", "Removes keys.", all, destroy),
		row("exists", exists, -2, read|fast, "1.0.0", "Counts how many of the given keys are there.", all, command.RO),
		row("move", move, 3, write|fast|anyDB, "1.0.0", "Carries a key over to another database.", one, command.RW|command.Returns|command.Updates),
		objectRow(),
		row("rename", rename, 3, write, "1.0.0", "Gives a key a new name, replacing any key of that name.", two, take, command.OW|command.Updates),
		row("renamenx", renameNX, 3, write|fast, "1.0.0", "Gives a key a new name if that name is free.", two, take, command.OW|command.Inserts),
		row("touch", touch, -2, read|fast, "3.2.1", "Marks keys as used, and counts those found.", all, command.RO),
		row("type", typeOf, 2, read|fast, "1.0.0", "Names the data type at a key.", one, command.RO),
		row("unlink", del, -2, write|fast, "4.0.0", "Removes keys, just as DEL does.", all, destroy),

		row("expire", expire(seconds), -3, write|fast, "1.0.0", "Lets a key live for so many seconds.", one, retime),
		row("expireat", expire(unixSeconds), -3, write|fast, "1.2.0", "Lets a key live until a Unix time in seconds.", one, retime),
		row("expiretime", ttl(unixSeconds), 2, read|fast, "7.0.0", "Gives a key's deadline in Unix seconds.", one, reveal),
		row("persist", persist, 2, write|fast, "2.2.0", "Takes away a key's deadline.", one, retime),
		row("pexpire", expire(millis), -3, write|fast, "2.6.0", "Lets a key live for so many milliseconds.", one, retime),
		row("pexpireat", expire(unixMillis), -3, write|fast, "2.6.0", "Lets a key live until a Unix time in milliseconds.", one, retime),
		row("pexpiretime", ttl(unixMillis), 2, read|fast, "7.0.0", "Gives a key's deadline in Unix milliseconds.", one, reveal),
		row("pttl", ttl(millis), 2, read|fast, "2.6.0", "Gives the milliseconds that a key has left.", one, reveal),
		row("ttl", ttl(seconds), 2, read|fast, "1.0.0", "Gives the seconds that a key has left.", one, reveal),

		dangerous(row("keys", keys, 2, read|whole, "1.0.0", "Lists every key that matches a pattern.", none)),
		row("randomkey", randomKey, 1, read|whole, "1.0.0", "Picks a key by chance.", none),
		row("scan", scan, -2, read|whole, "2.8.0", "Lists the keys a page at a time.", none),
		server(row("dbsize", dbSize, 1, read|fast|whole, "1.0.0", "Counts the keys of the selected database.", none)),
		server(dangerous(row("flushall", flushAll, -1, write|whole|anyDB, "1.0.0", "Empties every database.", none))),
		server(dangerous(row("flushdb", flushDB, -1, write|whole, "1.0.0", "Empties the selected database.", none))),
		server(dangerous(row("swapdb", swapDB, 3, write|fast|whole|anyDB, "4.0.0", "Exchanges the contents of two databases.", none))),
	}}
}
