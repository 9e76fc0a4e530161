package kv

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// WithModule returns a maker of stores that also have one more module.
func WithModule(m handler.Module) func() *Store {
	r := handler.NewRegistry(append(modules(), m)...)
	return func() *Store { return newStore(r) }
}

// LimitEffects bounds the effects of a script.
func (s *Store) LimitEffects(bytes int) { s.job.limit = bytes }

// AllRows lists every command that an entry can hold, subcommands and internal ones too.
func AllRows() []*command.Spec { return registry().Table.Rows() }
