package kv

import (
	"slices"
	"sync"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/bitmap"
	"github.com/copsedb/copse/internal/kv/internal/dump"
	"github.com/copsedb/copse/internal/kv/internal/generic"
	"github.com/copsedb/copse/internal/kv/internal/geo"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/hash"
	"github.com/copsedb/copse/internal/kv/internal/hyperloglog"
	"github.com/copsedb/copse/internal/kv/internal/list"
	"github.com/copsedb/copse/internal/kv/internal/scripting"
	"github.com/copsedb/copse/internal/kv/internal/set"
	"github.com/copsedb/copse/internal/kv/internal/sorting"
	"github.com/copsedb/copse/internal/kv/internal/str"
	"github.com/copsedb/copse/internal/kv/internal/stream"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// modules lists the packages of commands, one a line.
func modules() []handler.Module {
	return []handler.Module{
		bitmap.Module(),
		dump.Module(),
		generic.Module(),
		generic.MemoryModule(),
		geo.Module(),
		hash.Module(),
		hyperloglog.Module(),
		list.Module(),
		publishModule(),
		scripting.Module(),
		set.Module(),
		settingsModule(),
		sorting.Module(),
		str.Module(),
		stream.Module(),
		zset.Module(),
	}
}

// registry is built once and shared by all stores.
var registry = sync.OnceValue(func() *handler.Registry { return handler.NewRegistry(modules()...) })

// Commands returns the rows of the commands that a Store runs. Those with a
// Logged flag must go through the log; the others are reads. Internal rows are
// left out, so that no client can name them.
func Commands() []command.Spec {
	return slices.DeleteFunc(slices.Clone(registry().Specs), func(s command.Spec) bool {
		return s.Flags.Has(command.Internal)
	})
}
