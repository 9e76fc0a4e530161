// Package hyperloglog holds the PF commands. A HyperLogLog is a string in
// Redis's format, so that GET and SET carry one between the two servers:
//
//	0       4         5       8              16
//	"HYLL"  encoding  unused  cached count   registers, dense or sparse
//
// The count is little-endian, and its top bit marks it as stale. A client can
// store any bytes at all, so nothing here trusts them.
package hyperloglog

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// Module returns the commands.
func Module() handler.Module {
	const (
		grow   = command.Write | command.DenyOOM
		reveal = command.RO | command.Returns
		add    = command.RW | command.Inserts
	)
	row := func(name string, run handler.Func, arity int, flags command.Flags, summary string,
		keys command.KeyRange, access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: keys, Access: access, Since: "2.8.9", Summary: summary}}
	}
	all, second := command.AllKeys(), command.KeyRange{First: 2, Last: 2, Step: 1}
	return handler.Module{
		Group:      "hyperloglog",
		Categories: command.CatHyperLogLog,
		Rows: []handler.Row{
			row("pfadd", pfAdd, -2, grow|command.Fast, "Shows elements to a HyperLogLog.", command.OneKey(), add),
			row("pfcount", pfCount, -2, command.ReadOnly, "Estimates how many distinct elements some HyperLogLogs have seen.", all, reveal),
			row("pfdebug", pfDebug, 3, grow|command.Admin, "Shows or changes how a HyperLogLog is stored.", second, command.RW|command.Returns),
			row("pfmerge", pfMerge, -2, grow, "Folds HyperLogLogs into one.", all, add|command.Returns, reveal),
		},
	}
}
