package kv

import "github.com/copsedb/copse/internal/kv/internal/handler"

// WithModule returns a maker of stores that also have one more module.
func WithModule(m handler.Module) func() *Store {
	r := handler.NewRegistry(append(modules(), m)...)
	return func() *Store { return newStore(r) }
}

// LimitEffects bounds the effects of a script.
func (s *Store) LimitEffects(bytes int) { s.job.limit = bytes }
