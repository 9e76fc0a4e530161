// Package str holds the string commands. A string is always a packed value.
package str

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

		reveal    = command.RO | command.Returns
		exchange  = command.RW | command.Returns | command.Updates
		overwrite = command.OW | command.Updates
		create    = command.OW | command.Inserts
		take      = command.RW | command.Returns | command.Deletes
	)
	one, pairs := command.OneKey(), command.KeyRange{First: 1, Last: -1, Step: 2}
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		keys command.KeyRange, access command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: []command.Access{access}, Since: since, Summary: summary}}
	}
	setRow := row("set", set, -3, grow, "1.0.0", "Stores a string, with an optional condition and deadline.", one, exchange)
	setRow.RefineAccess = setAccess

	return handler.Module{
		Group:      "string",
		Categories: command.CatString,
		Codecs:     []keyspace.Codec{{Type: keyspace.String, Name: "string", Encoding: encoding}},
		Rows: []handler.Row{
			row("append", appendTo, 3, grow|fast, "2.0.0", "Adds bytes to the end of a string.", one, command.RW|command.Inserts),
			row("decr", decr, 2, grow|fast, "1.0.0", "Takes one from an integer.", one, exchange),
			row("decrby", decrBy, 3, grow|fast, "1.0.0", "Takes an amount from an integer.", one, exchange),
			row("delex", delEx, -2, write|fast, "8.4.0", "Removes a key, optionally only if it has or lacks a given value.", one, take),
			row("delifeq", delIfEq, 3, write|fast, "9.0.0", "Removes a key if it has a given value.", one, take),
			row("get", get, 2, read|fast, "1.0.0", "Reads a string.", one, reveal),
			row("getdel", getDel, 2, write|fast, "6.2.0", "Reads a string and removes its key.", one, take),
			row("getex", getEx, -2, write|fast, "6.2.0", "Reads a string and changes its deadline.", one, exchange),
			row("getrange", getRange, 4, read, "2.4.0", "Reads part of a string.", one, reveal),
			row("getset", getSet, 3, grow|fast, "1.0.0", "Stores a string and gives back the one it replaces.", one, exchange),
			row("incr", incr, 2, grow|fast, "1.0.0", "Adds one to an integer.", one, exchange),
			row("incrby", incrBy, 3, grow|fast, "1.0.0", "Adds an amount to an integer.", one, exchange),
			row("incrbyfloat", incrByFloat, 3, grow|fast, "2.6.0", "Adds an amount to a decimal number.", one, exchange),
			row("lcs", lcs, -3, read, "7.0.0", "Finds the longest subsequence that two strings share.", command.TwoKeys(), reveal),
			row("mget", mget, -2, read|fast, "1.0.0", "Reads several strings at one moment.", command.AllKeys(), reveal),
			row("mset", mset, -3, grow, "1.0.1", "Stores several strings at one moment.", pairs, overwrite),
			row("msetnx", msetNX, -3, grow, "1.0.1", "Stores several strings if all their keys are free.", pairs, create),
			row("psetex", setFor(1), 4, grow, "2.6.0", "Stores a string for so many milliseconds.", one, overwrite),
			setRow,
			row("setex", setFor(1000), 4, grow, "2.0.0", "Stores a string for so many seconds.", one, overwrite),
			row("setnx", setNX, 3, grow|fast, "1.0.0", "Stores a string if its key is free.", one, create),
			row("setrange", setRange, 4, grow, "2.2.0", "Writes over part of a string, padding it with zeros.", one, command.RW|command.Updates),
			row("strlen", strLen, 2, read|fast, "2.2.0", "Counts the bytes of a string.", one, command.RO),
			row("substr", getRange, 4, read, "1.0.0", "Reads part of a string; the old name of GETRANGE.", one, reveal),
		},
	}
}

func encoding(value []byte) string {
	const longestEmbedded = 44
	if _, ok := command.ParseInt(value); ok {
		return "int"
	}
	if len(value) <= longestEmbedded {
		return "embstr"
	}
	return "raw"
}
