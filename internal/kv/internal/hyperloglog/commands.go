package hyperloglog

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

const errCorrupt = "INVALIDOBJ Corrupted HLL object detected"

// asSketch vets a value, and gives nil for an absent one. If ok is false it has
// replied with the error.
func asSketch(c *handler.Context, v keyspace.Value) (s sketch, ok bool) {
	switch {
	case !v.Exists():
		return nil, true
	case v.Type != keyspace.String:
		c.Error(command.ErrWrongType)
	case !isSketch(v.Bytes):
		c.Error("WRONGTYPE Key is not a valid HyperLogLog string value.")
	case len(v.Bytes) > maxSoundSize:
		c.Error(errCorrupt)
	default:
		return v.Bytes, true
	}
	return nil, false
}

// draft returns a copy of a sketch to work on, or an empty one for nil.
func draft(c *handler.Context, s sketch) sketch {
	if s == nil {
		c.Scratch = appendEmpty(c.Scratch[:0])
	} else {
		c.Scratch = append(c.Scratch[:0], s...)
	}
	return c.Scratch
}

func save(c *handler.Context, key []byte, s sketch) {
	s.markStale()
	c.Set(key, keyspace.String, s, keyspace.KeepDeadline)
	c.Notify(keyspace.StringEvent, "pfadd", key)
}

func pfAdd(c *handler.Context, args [][]byte) {
	key, elements := args[1], args[2:]
	s, ok := asSketch(c, c.Peek(key))
	if !ok {
		return
	}
	if s != nil && s.isDense() {
		c.Flag(addInPlace(c, key, s, elements))
		return
	}
	changed := s == nil
	s = draft(c, s)
	for _, element := range elements {
		var result outcome
		if s, result = s.raise(place(element)); result == corrupt {
			c.Error(errCorrupt)
			return
		}
		changed = changed || result == raised
	}
	if changed {
		save(c, key, s)
	}
	c.Flag(changed)
}

// addInPlace needs no draft, since nothing can go wrong with a dense sketch.
func addInPlace(c *handler.Context, key []byte, s sketch, elements [][]byte) (changed bool) {
	for _, element := range elements {
		index, rank := place(element)
		if s.denseGet(index) >= rank {
			continue
		}
		if !changed {
			s, changed = c.Edit(key, keyspace.String, 0, denseSize), true
		}
		s.denseSet(index, rank)
	}
	if changed {
		s.markStale()
		c.Notify(keyspace.StringEvent, "pfadd", key)
	}
	return changed
}

// pfCount trusts a fresh cached count but, unlike Redis, never stores one: that
// would make a read wait for the log.
func pfCount(c *handler.Context, args [][]byte) {
	if len(args) > 2 {
		countUnion(c, args[1:])
		return
	}
	s, ok := asSketch(c, c.Get(args[1]))
	if !ok {
		return
	}
	if s == nil {
		c.Int(0)
	} else if count, fresh := s.cachedCount(); fresh {
		c.Int(count)
	} else if h, ok := s.histogram(); ok {
		c.Int(h.estimate())
	} else {
		c.Error(errCorrupt)
	}
}

func countUnion(c *handler.Context, keys [][]byte) {
	var union ranks
	if _, ok := unite(c, &union, keys); ok {
		h := union.histogram()
		c.Int(h.estimate())
	}
}

// unite merges the sketches at some keys. If ok is false it has replied.
func unite(c *handler.Context, union *ranks, keys [][]byte) (anyDense, ok bool) {
	for _, key := range keys {
		switch s, ok := asSketch(c, c.Get(key)); {
		case !ok:
			return false, false
		case s == nil:
		case !s.mergeInto(union):
			c.Error(errCorrupt)
			return false, false
		case s.isDense():
			anyDense = true
		}
	}
	return anyDense, true
}

func pfMerge(c *handler.Context, args [][]byte) {
	var union ranks
	anyDense, ok := unite(c, &union, args[1:])
	if !ok {
		return
	}
	// The destination is among those united, so it is known to be sound.
	s := draft(c, c.Peek(args[1]).Bytes)
	if anyDense {
		s, _ = s.toDense()
	}
	for index, rank := range &union {
		if rank > 0 {
			s, _ = s.raise(index, rank)
		}
	}
	save(c, args[1], s)
	c.OK()
}
