// Package handler is what the packages of commands are written against: the
// rows that they register, and the context that their functions run in.
package handler

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// Func runs a command whose arity has been checked, and appends exactly one
// reply. The name is args[0]. It must neither keep nor change args.
type Func func(c *Context, args [][]byte)

// Row is a command and its function.
type Row struct {
	command.Spec
	Run Func

	// Sub holds the subcommands, in place of Spec.Subcommands.
	Sub []Row
}

// Module is what one package adds to the store.
type Module struct {
	// Group and Categories apply to all its rows.
	Group      string
	Categories command.Categories

	Rows   []Row
	Codecs []keyspace.Codec
}

// Registry is the sum of some modules. It never changes.
type Registry struct {
	Specs  []command.Spec
	Table  *command.Table
	Codecs []keyspace.Codec
	funcs  []Func // by Spec.ID
}

// NewRegistry combines modules.
func NewRegistry(modules ...Module) *Registry {
	r := &Registry{}
	for _, m := range modules {
		r.Specs = append(r.Specs, r.add(m, m.Rows)...)
		r.Codecs = append(r.Codecs, m.Codecs...)
	}
	r.Table = command.NewTable(r.Specs)
	return r
}

// add lists the functions in the order in which a Table numbers its rows.
func (r *Registry) add(m Module, rows []Row) []command.Spec {
	var specs []command.Spec
	for _, row := range rows {
		r.funcs = append(r.funcs, row.Run)
		if row.Group == "" {
			row.Group = m.Group
		}
		row.Categories |= m.Categories
		row.Subcommands = r.add(m, row.Sub)
		specs = append(specs, row.Spec)
	}
	return specs
}
