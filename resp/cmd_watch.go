package resp

import (
	"bytes"
	"maps"
	"math"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// What one connection may watch. A guest has watches only if its WATCH was refused.
const (
	maxWatches      = 1 << 17
	maxWatchBytes   = 16 << 20
	maxGuestWatches = 64
)

// unread is the version of a key whose WATCH was refused or failed. No key ever
// has it, so EXEC answers nil. That EXEC still goes to the store, where ONCE may
// find the reply to an earlier attempt.
const unread = math.MaxUint64

type watchedKey struct {
	db  int
	key string
}

type watchedVersion struct {
	version uint64
	// leftover says that it belongs to an EXEC that the cluster failed. Client
	// libraries send the block again without its WATCH, and it must not run unguarded.
	leftover bool
}

// watches are the keys that a connection's next EXEC depends on.
type watches struct {
	versions map[watchedKey]watchedVersion
	bytes    int

	// incomplete says that a WATCH was over the limit, so EXEC cannot be trusted.
	incomplete bool
	// leftovers says that some of the versions may be left over.
	leftovers bool
}

func (w *watches) list() []kv.Watch {
	var list []kv.Watch
	for k, v := range w.versions {
		list = append(list, kv.Watch{DB: uint8(k.db), Key: []byte(k.key), Version: v.version})
	}
	return list
}

// markLeftover keeps the watches of a failed EXEC for its retry.
func (w *watches) markLeftover() {
	for k, v := range w.versions {
		w.versions[k] = watchedVersion{version: v.version, leftover: true}
	}
	w.leftovers = true
}

// dropLeftovers forgets the watches of a failed EXEC if a WATCH names a key that
// is not among them, which shows that the client has gone on to something else.
// Otherwise that WATCH may be part of the retry, and not the only one it relies on.
func (w *watches) dropLeftovers(db int, keys [][]byte) {
	isNew := func(key []byte) bool {
		_, known := w.versions[watchedKey{db, string(key)}]
		return !known
	}
	if !w.leftovers || !slices.ContainsFunc(keys, isNew) {
		return
	}
	w.leftovers = false
	maps.DeleteFunc(w.versions, func(k watchedKey, v watchedVersion) bool {
		if v.leftover {
			w.bytes -= len(k.key)
		}
		return v.leftover
	})
}

// expect marks as unread those of keys that are not watched already, and returns
// them. It reports false if they pass limit or maxWatchBytes.
func (w *watches) expect(db int, keys [][]byte, limit int) (wanted [][]byte, ok bool) {
	if w.versions == nil {
		w.versions = map[watchedKey]watchedVersion{}
	}
	for _, key := range keys {
		k := watchedKey{db, string(key)}
		v, known := w.versions[k]
		switch {
		case known && !v.leftover && v.version != unread:
			continue
		case known:
		case w.bytes+len(key) > maxWatchBytes || len(w.versions) >= limit:
			w.incomplete = true
			return nil, false
		default:
			w.bytes += len(key)
		}
		w.versions[k] = watchedVersion{version: unread}
		wanted = append(wanted, bytes.Clone(key))
	}
	return wanted, true
}

// record notes the versions of expected keys, which are encoded integers.
func (w *watches) record(db int, keys, versions [][]byte) {
	for i, key := range keys {
		version, _ := command.ParseInt(bytes.TrimSpace(versions[i][1:]))
		w.versions[watchedKey{db, string(key)}] = watchedVersion{version: uint64(version)}
	}
}

func watch(c *conn, dst []byte, args [][]byte) []byte {
	if c.multi != nil {
		return reply.Error(dst, "ERR WATCH inside MULTI is not allowed")
	}
	c.watches.dropLeftovers(c.db, args[1:])
	keys, ok := c.watches.expect(c.db, args[1:], maxWatches)
	if !ok {
		return reply.Error(dst, "ERR too many watched keys")
	}
	c.await(func(r result) {
		if versions, ok := splitArray(r.reply); ok {
			c.watches.record(c.db, keys, versions)
			r.reply = reply.OK(nil)
		}
		c.deliver(r)
	})
	op := kv.AppendWatch(dst, c.db, keys)
	c.stream.Read(op)
	return op[:0]
}

// missWatch stops the next EXEC, unless the keys of a refused WATCH are watched first.
func (c *conn) missWatch(keys [][]byte) {
	limit := maxWatches
	if c.guest() {
		limit = maxGuestWatches
	}
	c.watches.expect(c.intendedDB(), keys, limit)
}

func unwatch(c *conn, dst []byte, _ [][]byte) []byte {
	c.dropWatches()
	return reply.OK(dst)
}

// dropWatches forgets the watches, except behind a failed EXEC in the same
// pipeline: a client that sends the pipeline again needs them for that EXEC.
func (c *conn) dropWatches() {
	if c.refusal.failedExec {
		c.watches.markLeftover()
	} else {
		c.watches = watches{}
	}
}
