// Package bitmap holds the commands that treat a string as a row of bits. Bit 0
// is the highest bit of the first byte.
package bitmap

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// Module returns the commands.
func Module() handler.Module {
	const (
		read, fast, grow = command.ReadOnly, command.Fast, command.Write | command.DenyOOM

		reveal   = command.RO | command.Returns
		exchange = command.RW | command.Returns | command.Updates
	)
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: command.OneKey(), Access: access, Since: since, Summary: summary}}
	}
	opRow := row("bitop", bitOp, -4, grow, "2.6.0", "Stores the AND, OR, XOR or NOT of strings.", command.OW|command.Updates, reveal)
	opRow.Keys = command.KeyRange{First: 2, Last: -1, Step: 1}
	fieldRow := row("bitfield", bitField, -2, grow, "3.2.0", "Reads and changes integers of any width inside a string.", exchange)
	fieldRow.RefineAccess = func(args [][]byte) command.Access {
		if onlyGets(args[2:]) {
			return reveal
		}
		return exchange
	}

	return handler.Module{
		Group:      "bitmap",
		Categories: command.CatBitmap,
		Rows: []handler.Row{
			row("bitcount", bitCount, -2, read, "2.6.0", "Counts the ones in a string or a part of it.", reveal),
			fieldRow,
			row("bitfield_ro", bitFieldRO, -2, read|fast, "6.0.0", "Reads integers of any width inside a string.", reveal),
			opRow,
			row("bitpos", bitPos, -3, read, "2.8.7", "Finds the first one or zero in a string or a part of it.", reveal),
			row("getbit", getBit, 3, read|fast, "2.2.0", "Reads one bit of a string.", reveal),
			row("setbit", setBit, 4, grow, "2.2.0", "Writes one bit of a string, padding it with zeros.", exchange),
		},
	}
}
