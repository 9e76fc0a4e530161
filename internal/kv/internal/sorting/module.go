// Package sorting holds SORT and SORT_RO, which read every type of collection.
package sorting

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

const (
	reveal    = command.RO | command.Returns
	overwrite = command.OW | command.Updates
)

// Module returns the commands.
func Module() handler.Module {
	row := func(name string, mayStore bool, flags command.Flags, since, summary string) handler.Row {
		access := []command.Access{reveal}
		if mayStore {
			access = append(access, overwrite)
		}
		return handler.Row{
			Run: func(c *handler.Context, args [][]byte) { run(c, args, mayStore) },
			Spec: command.Spec{
				Name: name, Arity: -2, Since: since, Summary: summary,
				Flags: flags | command.WholeDB, // BY and GET read keys that the request does not name
				Keys:  command.OneKey(), Access: access,
				FindKeys: func(dst []command.Key, args [][]byte) []command.Key {
					dst = append(dst, command.Key{Index: 1, Access: reveal})
					if !mayStore {
						return dst
					}
					if o, _ := parseOptions(args, true); o.storeAt > 0 {
						dst = append(dst, command.Key{Index: o.storeAt, Access: overwrite})
					}
					return dst
				},
			},
		}
	}
	return handler.Module{
		Group:      "generic",
		Categories: command.CatSet | command.CatSortedSet | command.CatList | command.CatDangerous,
		Rows: []handler.Row{
			row("sort", true, command.Write|command.DenyOOM, "1.0.0", "Orders the elements of a list, set or sorted set, and can store the result."),
			row("sort_ro", false, command.ReadOnly, "7.0.0", "Orders the elements of a list, set or sorted set."),
		},
	}
}
