// Package zset holds sorted sets and their commands.
//
// A set of up to 128 members of up to 64 bytes is packed into one value. Any
// other is a pair of B+trees. A command turns its range into ranks first, so
// that both forms need only find, walk and remove by rank.
package zset

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Module returns the type and its commands.
func Module() handler.Module {
	const (
		write, read, fast = command.Write, command.ReadOnly, command.Fast
		grow              = command.Write | command.DenyOOM
		block             = command.Write | command.Blocking

		reveal    = command.RO | command.Returns
		overwrite = command.OW | command.Updates
		remove    = command.RW | command.Deletes
		take      = command.RW | command.Returns | command.Deletes
	)
	one, untilLast := command.OneKey(), command.KeyRange{First: 1, Last: -2, Step: 1}
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		keys command.KeyRange, access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: access, Since: since, Summary: summary}}
	}
	// counted is for a command with "numkeys key [key ...]" at args[at].
	counted := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		at int, access command.Access) handler.Row {
		r := row(name, run, arity, flags, since, summary, command.KeyRange{}, access)
		r.FindKeys = func(dst []command.Key, args [][]byte) []command.Key {
			return command.AppendCountedKeys(dst, args, at, access)
		}
		return r
	}
	// storing is for a command with "destination numkeys key [key ...]".
	storing := func(name string, run handler.Func, since, summary string) handler.Row {
		r := row(name, run, -4, grow, since, summary, one, overwrite, reveal)
		r.FindKeys = func(dst []command.Key, args [][]byte) []command.Key {
			return command.AppendCountedKeys(append(dst, command.Key{Index: 1, Access: overwrite}), args, 2, reveal)
		}
		return r
	}

	return handler.Module{
		Group:      "sorted-set",
		Categories: command.CatSortedSet,
		Codecs: []keyspace.Codec{{
			Type: keyspace.SortedSet, Name: "zset", Check: checkPacked,
			Encoding: func([]byte) string { return "listpack" },
			New:      func() keyspace.Collection { return newLarge() },
		}},
		Rows: []handler.Row{
			counted("bzmpop", bzmpop, -5, block, "7.0.0", "Takes members from one end of the first sorted set that has any, or waits for one.", 2, take),
			row("bzpopmax", highest.bzpop, -3, block|fast, "5.0.0", "Takes the highest member of the first sorted set that has any, or waits for one.", untilLast, take),
			row("bzpopmin", lowest.bzpop, -3, block|fast, "5.0.0", "Takes the lowest member of the first sorted set that has any, or waits for one.", untilLast, take),
			row("zadd", zadd, -4, grow|fast, "1.2.0", "Gives members their scores, adding those that are new.", one, command.RW|command.Updates),
			row("zcard", zcard, 2, read|fast, "1.2.0", "Counts the members of a sorted set.", one, command.RO),
			row("zcount", zcount(byScore), 4, read|fast, "2.0.0", "Counts the members between two scores.", one, reveal),
			counted("zdiff", difference.list, -3, read, "6.2.0", "Lists the members of one sorted set that the others lack.", 1, reveal),
			storing("zdiffstore", difference.store("zdiffstore"), "6.2.0", "Stores the members of one sorted set that the others lack."),
			row("zincrby", zincrBy, 4, grow|fast, "1.2.0", "Adds an amount to a member's score.", one, command.RW|command.Returns|command.Updates),
			counted("zinter", intersection.list, -3, read, "6.2.0", "Lists the members that sorted sets have in common.", 1, reveal),
			counted("zintercard", zinterCard, -3, read, "7.0.0", "Counts the members that sorted sets have in common.", 1, reveal),
			storing("zinterstore", intersection.store("zinterstore"), "2.0.0", "Stores the members that sorted sets have in common."),
			row("zlexcount", zcount(byLex), 4, read|fast, "2.8.9", "Counts the members between two strings.", one, reveal),
			counted("zmpop", zmpop, -4, write, "7.0.0", "Takes members from one end of the first sorted set that has any.", 1, take),
			row("zmscore", zmscore, -3, read|fast, "6.2.0", "Reads the scores of several members.", one, reveal),
			row("zpopmax", highest.zpop, -2, write|fast, "5.0.0", "Takes the members with the highest scores.", one, take),
			row("zpopmin", lowest.zpop, -2, write|fast, "5.0.0", "Takes the members with the lowest scores.", one, take),
			row("zrandmember", zrandMember, -2, read, "6.2.0", "Picks members of a sorted set at random.", one, reveal),
			row("zrange", zrange, -4, read, "1.2.0", "Lists the members between two ranks, scores or strings.", one, reveal),
			row("zrangebylex", zrangeBy(byLex, false), -4, read, "2.8.9", "Lists the members between two strings.", one, reveal),
			row("zrangebyscore", zrangeBy(byScore, false), -4, read, "1.0.5", "Lists the members between two scores.", one, reveal),
			row("zrangestore", zrangeStore, -5, grow, "6.2.0", "Copies the members between two ranks, scores or strings to a key.", command.TwoKeys(), overwrite, reveal),
			row("zrank", zrank(false), -3, read|fast, "2.0.0", "Finds a member's place, counting from the lowest.", one, reveal),
			row("zrem", zrem, -3, write|fast, "1.2.0", "Removes members from a sorted set.", one, remove),
			row("zremrangebylex", zremRange(byLex, "zremrangebylex"), 4, write, "2.8.9", "Removes the members between two strings.", one, remove),
			row("zremrangebyrank", zremRange(byRank, "zremrangebyrank"), 4, write, "2.0.0", "Removes the members between two ranks.", one, remove),
			row("zremrangebyscore", zremRange(byScore, "zremrangebyscore"), 4, write, "1.2.0", "Removes the members between two scores.", one, remove),
			row("zrevrange", zrangeBy(byRank, true), -4, read, "1.2.0", "Lists the members between two ranks, counting from the highest.", one, reveal),
			row("zrevrangebylex", zrangeBy(byLex, true), -4, read, "2.8.9", "Lists the members between two strings, last first.", one, reveal),
			row("zrevrangebyscore", zrangeBy(byScore, true), -4, read, "2.2.0", "Lists the members between two scores, highest first.", one, reveal),
			row("zrevrank", zrank(true), -3, read|fast, "2.0.0", "Finds a member's place, counting from the highest.", one, reveal),
			row("zscan", zscan, -3, read, "2.8.0", "Goes through a sorted set a page at a time.", one, reveal),
			row("zscore", zscore, 3, read|fast, "1.2.0", "Reads a member's score.", one, reveal),
			counted("zunion", union.list, -3, read, "6.2.0", "Lists the members of any of several sorted sets.", 1, reveal),
			storing("zunionstore", union.store("zunionstore"), "2.0.0", "Stores the members of any of several sorted sets."),
		},
	}
}
