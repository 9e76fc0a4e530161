// Package list holds the list type and its commands. A short list is a packed
// value, and a long one is a deque of packed nodes.
package list

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Module returns the type and its commands.
func Module() handler.Module {
	const (
		write, read, fast = command.Write, command.ReadOnly, command.Fast
		grow, block       = command.Write | command.DenyOOM, command.Blocking

		reveal = command.RO | command.Returns
		add    = command.RW | command.Inserts
		take   = command.RW | command.Returns | command.Deletes
		cull   = command.RW | command.Deletes
	)
	one, two, allButLast := command.OneKey(), command.TwoKeys(), command.KeyRange{First: 1, Last: -2, Step: 1}
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		keys command.KeyRange, access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: access, Since: since, Summary: summary}}
	}
	counted := func(name string, run handler.Func, at int, flags command.Flags, summary string) handler.Row {
		r := row(name, run, -at-3, flags, "7.0.0", summary, command.KeyRange{}, take)
		r.FindKeys = func(dst []command.Key, args [][]byte) []command.Key {
			return command.AppendCountedKeys(dst, args, at, take)
		}
		return r
	}

	return handler.Module{
		Group:      "list",
		Categories: command.CatList,
		Codecs: []keyspace.Codec{{
			Type:     keyspace.List,
			Name:     "list",
			Encoding: func([]byte) string { return "listpack" },
			Check:    checkPacked,
			New:      func() keyspace.Collection { return new(deque) },
		}},
		Rows: []handler.Row{
			row("blmove", lmove, 6, grow|block, "6.2.0", "Does LMOVE, waiting for an element if there is none.", two, take, add),
			counted("blmpop", blmpop, 2, write|block, "Does LMPOP, waiting for an element if there is none."),
			row("blpop", blockingPopFrom(left), -3, write|block, "2.0.0", "Takes the head of one of several lists, waiting if all are empty.", allButLast, take),
			row("brpop", blockingPopFrom(right), -3, write|block, "2.0.0", "Takes the tail of one of several lists, waiting if all are empty.", allButLast, take),
			row("brpoplpush", rpoplpush, 4, grow|block, "2.2.0", "Does RPOPLPUSH, waiting for an element if there is none.", two, take, add),
			row("lindex", lindex, 3, read, "1.0.0", "Reads the element at a position.", one, reveal),
			row("linsert", linsert, 5, grow, "2.2.0", "Puts an element next to one with a given value.", one, add),
			row("llen", llen, 2, read|fast, "1.0.0", "Counts the elements of a list.", one, command.RO),
			row("lmove", lmove, 5, grow, "6.2.0", "Carries an element from an end of one list to an end of another.", two, take, add),
			counted("lmpop", lmpop, 1, write, "Takes elements from the first of several lists that has any."),
			row("lpop", popFrom("lpop", left), -2, write|fast, "1.0.0", "Takes elements from the head of a list.", one, take),
			row("lpos", lpos, -3, read, "6.0.6", "Finds where a value occurs in a list.", one, reveal),
			row("lpush", pushTo(left, false), -3, grow|fast, "1.0.0", "Adds elements at the head of a list.", one, add),
			row("lpushx", pushTo(left, true), -3, grow|fast, "2.2.0", "Adds elements at the head of a list that is already there.", one, add),
			row("lrange", lrange, 4, read, "1.0.0", "Reads the elements between two positions.", one, reveal),
			row("lrem", lrem, 4, write, "1.0.0", "Removes elements that have a given value.", one, cull),
			row("lset", lset, 4, grow, "1.0.0", "Replaces the element at a position.", one, command.RW|command.Updates),
			row("ltrim", ltrim, 4, write, "1.0.0", "Keeps only the elements between two positions.", one, cull),
			row("rpop", popFrom("rpop", right), -2, write|fast, "1.0.0", "Takes elements from the tail of a list.", one, take),
			row("rpoplpush", rpoplpush, 3, grow, "1.2.0", "Carries the tail of one list to the head of another.", two, take, add),
			row("rpush", pushTo(right, false), -3, grow|fast, "1.0.0", "Adds elements at the tail of a list.", one, add),
			row("rpushx", pushTo(right, true), -3, grow|fast, "2.2.0", "Adds elements at the tail of a list that is already there.", one, add),
		},
	}
}
