// Package set holds the set commands. A small set is packed: sorted while it has
// only integers, and otherwise in order of insertion. One that outgrows those
// forms stays a hashtable.Table.
package set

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

		reveal    = command.RO | command.Returns
		insert    = command.RW | command.Inserts
		overwrite = command.OW | command.Updates
		take      = command.RW | command.Returns | command.Deletes
	)
	one, two, all := command.OneKey(), command.TwoKeys(), command.AllKeys()
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		keys command.KeyRange, access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: access, Since: since, Summary: summary}}
	}
	store := func(name string, combine operation, target command.Access, summary string) handler.Row {
		return row(name, storeAs(name, combine), -3, grow, "1.0.0", summary, all, target, reveal)
	}
	cardRow := row("sintercard", sinterCard, -3, read, "7.0.0", "Counts the members that some sets share.", command.KeyRange{}, reveal)
	cardRow.FindKeys = func(dst []command.Key, args [][]byte) []command.Key {
		return command.AppendCountedKeys(dst, args, 1, reveal)
	}

	return handler.Module{
		Group:      "set",
		Categories: command.CatSet,
		Codecs: []keyspace.Codec{{
			Type: keyspace.Set, Name: "set", Check: checkPacked, Encoding: packedEncoding,
			New: func() keyspace.Collection { return hashtable.NewKeysOnly() },
		}},
		Rows: []handler.Row{
			row("sadd", sadd, -3, grow|fast, "1.0.0", "Puts members in a set.", one, insert),
			row("scard", scard, 2, read|fast, "1.0.0", "Counts the members of a set.", one, command.RO),
			row("sdiff", replyWith(difference), -2, read, "1.0.0", "Lists the members of a set that some others lack.", all, reveal),
			store("sdiffstore", difference, overwrite, "Stores the members of a set that some others lack."),
			row("sinter", sinter, -2, read, "1.0.0", "Lists the members that some sets share.", all, reveal),
			cardRow,
			store("sinterstore", intersection, command.RW|command.Updates, "Stores the members that some sets share."),
			row("sismember", sisMember, 3, read|fast, "1.0.0", "Tells whether a set has a member.", one, command.RO),
			row("smembers", smembers, 2, read, "1.0.0", "Reads a whole set.", one, reveal),
			row("smismember", smisMember, -3, read|fast, "6.2.0", "Tells which of some members a set has.", one, reveal),
			row("smove", smove, 4, write|fast, "1.0.0", "Carries a member over to another set.", two, take, insert),
			row("spop", spop, -2, write|fast, "1.0.0", "Takes members out of a set by chance.", one, take),
			row("srandmember", srandMember, -2, read, "1.0.0", "Picks members of a set by chance.", one, reveal),
			row("srem", srem, -3, write|fast, "1.0.0", "Takes the given members out of a set.", one, command.RW|command.Deletes),
			row("sscan", sscan, -3, read, "2.8.0", "Reads a set a page at a time.", one, reveal),
			row("sunion", replyWith(union), -2, read, "1.0.0", "Lists the members that any of some sets has.", all, reveal),
			store("sunionstore", union, overwrite, "Stores the members that any of some sets has."),
		},
	}
}
