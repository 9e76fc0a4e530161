// Package hash holds the hash commands. A small hash is packed and keeps its
// order of insertion; one that outgrows that form stays a hashtable.Table.
package hash

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hashtable"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Module returns the type and its commands.
func Module() handler.Module {
	const (
		write, read, fast = command.Write, command.ReadOnly, command.Fast
		grow              = command.Write | command.DenyOOM

		reveal   = command.RO | command.Returns
		update   = command.RW | command.Updates
		exchange = update | command.Returns
	)
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string, access command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: command.OneKey(), Access: []command.Access{access}, Since: since, Summary: summary}}
	}
	return handler.Module{
		Group:      "hash",
		Categories: command.CatHash,
		Codecs: []keyspace.Codec{{
			Type: keyspace.Hash, Name: "hash", Check: checkPacked,
			Encoding: func([]byte) string { return "listpack" },
			New:      func() keyspace.Collection { return hashtable.New() },
		}},
		Rows: []handler.Row{
			row("hdel", hdel, -3, write|fast, "2.0.0", "Takes fields out of a hash.", command.RW|command.Deletes),
			row("hexists", hexists, 3, read|fast, "2.0.0", "Tells whether a hash has a field.", command.RO),
			row("hget", hget, 3, read|fast, "2.0.0", "Reads one field of a hash.", reveal),
			row("hgetall", hgetAll, 2, read, "2.0.0", "Reads a whole hash.", reveal),
			row("hincrby", hincrBy, 4, grow|fast, "2.0.0", "Adds an amount to an integer in a hash.", exchange),
			row("hincrbyfloat", hincrByFloat, 4, grow|fast, "2.6.0", "Adds an amount to a decimal number in a hash.", exchange),
			row("hkeys", hkeys, 2, read, "2.0.0", "Lists the names of a hash's fields.", reveal),
			row("hlen", hlen, 2, read|fast, "2.0.0", "Counts the fields of a hash.", command.RO),
			row("hmget", hmget, -3, read|fast, "2.0.0", "Reads several fields of a hash.", reveal),
			row("hmset", hmset, -4, grow|fast, "2.0.0", "Stores fields in a hash; the old form of HSET.", update),
			row("hrandfield", hrandField, -2, read, "6.2.0", "Picks fields of a hash by chance.", reveal),
			row("hscan", hscan, -3, read, "2.8.0", "Reads a hash a page at a time.", reveal),
			row("hset", hset, -4, grow|fast, "2.0.0", "Stores fields in a hash.", update),
			row("hsetnx", hsetNX, 4, grow|fast, "2.0.0", "Stores a field that a hash does not have yet.", command.RW|command.Inserts),
			row("hstrlen", hstrLen, 3, read|fast, "3.2.0", "Counts the bytes of one value in a hash.", command.RO),
			row("hvals", hvals, 2, read, "2.0.0", "Lists the values of a hash without their fields.", reveal),
		},
	}
}
