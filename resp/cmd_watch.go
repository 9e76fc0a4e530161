package resp

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

// What one connection may watch.
const (
	maxWatches    = 1 << 17
	maxWatchBytes = 16 << 20
)

type watchedKey struct {
	db  int
	key string
}

// watches are the keys that a connection's next EXEC depends on.
type watches struct {
	versions map[watchedKey]uint64
	bytes    int

	// incomplete says that a WATCH was over the limit, so EXEC cannot be trusted.
	incomplete bool
	// leftover says that they belong to an EXEC that the cluster failed. Client
	// libraries send the block again without its WATCH, and it must not run
	// unguarded. A new WATCH shows that the client has started afresh.
	leftover bool
}

func (w *watches) list() []kv.Watch {
	var list []kv.Watch
	for k, version := range w.versions {
		list = append(list, kv.Watch{DB: uint8(k.db), Key: []byte(k.key), Version: version})
	}
	return list
}

func watch(c *conn, dst []byte, args [][]byte) []byte {
	if c.multi != nil {
		return reply.Error(dst, "ERR WATCH inside MULTI is not allowed")
	}
	w := &c.watches
	if w.leftover {
		*w = watches{}
	}
	var keys [][]byte
	size := w.bytes
	for _, key := range args[1:] {
		if _, known := w.versions[watchedKey{c.db, string(key)}]; known {
			continue
		}
		if size += len(key); size > maxWatchBytes || len(w.versions)+len(keys) >= maxWatches {
			w.incomplete = true
			return reply.Error(dst, "ERR too many watched keys")
		}
		keys = append(keys, bytes.Clone(key))
	}
	c.await(func(r result) {
		if versions, ok := splitArray(r.reply); ok {
			w.add(c.db, keys, versions)
			r.reply = reply.OK(nil)
		}
		c.deliver(r)
	})
	op := kv.AppendWatch(dst, c.db, keys)
	c.stream.Read(op)
	return op[:0]
}

// add notes keys and their versions, which are encoded integers.
func (w *watches) add(db int, keys, versions [][]byte) {
	if w.versions == nil {
		w.versions = map[watchedKey]uint64{}
	}
	for i, key := range keys {
		version, _ := command.ParseInt(bytes.TrimSpace(versions[i][1:]))
		w.versions[watchedKey{db, string(key)}] = uint64(version)
		w.bytes += len(key)
	}
}

func unwatch(c *conn, dst []byte, _ [][]byte) []byte {
	c.watches = watches{}
	return reply.OK(dst)
}
