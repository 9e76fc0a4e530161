package resp

import (
	"bytes"
	"maps"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/internal/version"
)

const (
	// Past either limit, keys are invalidated to make room.
	maxTrackedKeys  = 1_000_000
	maxTrackedBytes = 256 << 20
	readerBytes     = 8

	// maxUnreadPushes is the unsent output at which an invalidation closes its
	// connection instead, which empties the client's cache as well.
	maxUnreadPushes = 4 * maxBacklog
)

// tracker knows what the node's clients may have cached. As in Redis it goes by
// the name of a key, in whichever database.
type tracker struct {
	clients  map[int64]*conn
	readers  map[string][]int64 // sorted; some may have stopped tracking
	prefixes map[string]map[*conn]struct{}

	items, bytes int // in readers

	// emptied says that nothing was read since all caches were last invalidated.
	emptied bool
}

// invalidation names stale keys, or all of them if it is nil.
type invalidation []string

func (t *tracker) watches(key []byte) bool {
	return len(t.prefixes) > 0 || t.readers[string(key)] != nil
}

func (t *tracker) add(key []byte, id int64) {
	ids := t.readers[string(key)]
	i, found := slices.BinarySearch(ids, id)
	if found {
		return
	}
	if t.readers == nil {
		t.readers = map[string][]int64{}
	}
	if ids == nil {
		t.bytes += len(key)
	}
	t.readers[string(key)] = slices.Insert(ids, i, id)
	t.items, t.bytes = t.items+1, t.bytes+readerBytes
}

func (t *tracker) take(key string) []int64 {
	ids := t.readers[key]
	if ids != nil {
		delete(t.readers, key)
		t.items, t.bytes = t.items-len(ids), t.bytes-len(key)-readerBytes*len(ids)
	}
	return ids
}

func (t *tracker) forgetReaders() { t.readers, t.items, t.bytes = nil, 0, 0 }

// reads reports whether a client may cache a command's reply.
func reads(spec *command.Spec) bool { return spec.Flags.Has(command.ReadOnly) || isScript(spec) }

// reportsReads reports whether a command is a script whose reads the store will tell
// of. Under an older data format the keys that it declares have to stand for them.
func (s *Server) reportsReads(spec *command.Spec) bool {
	return isScript(spec) && s.hasFormat(version.TrackedScripts)
}

// trackScriptRead notes a key that a script is reading. The stream cannot be used
// just now, so whatever the limits call for is left to sendBatch.
func (c *conn) trackScriptRead(key []byte) {
	t := &c.server.tracker
	if t.bytes+len(key) > maxTrackedBytes {
		c.tracking.untracked = true
	} else {
		t.add(key, c.id)
	}
	t.emptied = false
	c.touch()
}

// noteKeys is the first half of track. An operation that may change what it has
// read needs it before it is submitted, since a primary applies it there and then.
func (c *conn) noteKeys(spec *command.Spec, args [][]byte) {
	if s := c.server; reads(spec) && !s.reportsReads(spec) {
		s.keys = spec.AppendKeys(s.keys[:0], args)
		for _, key := range s.keys {
			s.tracker.add(args[key.Index], c.id)
		}
	}
}

// track notes the keys of a command that has just been submitted, if they are wanted.
// An entry applied before this is in its reply, and one applied after it is announced.
func (c *conn) track(spec *command.Spec, args [][]byte, wanted bool) {
	if c.tracking == nil || !reads(spec) {
		return
	}
	c.server.tracker.emptied = false
	if wanted {
		c.noteKeys(spec, args)
		c.server.trimTracker()
	}
}

// trimTracker invalidates keys until the table is within its limits.
func (s *Server) trimTracker() {
	t, limit := &s.tracker, maxTrackedKeys
	if store := s.store(); store != nil && len(t.readers) > 0 {
		limit = int(store.Settings().Int("tracking-table-max-keys", maxTrackedKeys))
	}
	full := func() bool { return limit > 0 && len(t.readers) > limit || t.bytes > maxTrackedBytes }
	for full() {
		for key := range t.readers {
			s.invalidateReaders(key, kv.Holder{})
			break
		}
	}
}

// invalidate announces a committed change.
func (s *Server) invalidate(key []byte, writer kv.Holder) {
	t := &s.tracker
	if t.readers[string(key)] != nil {
		s.invalidateReaders(string(key), writer)
	}
	for prefix, conns := range t.prefixes {
		if !bytes.HasPrefix(key, []byte(prefix)) {
			continue
		}
		name := string(key)
		for c := range conns {
			if !c.wrote(writer) {
				c.tracking.batch[name] = struct{}{}
				c.touch()
			}
		}
	}
}

func (s *Server) invalidateReaders(key string, writer kv.Holder) {
	for _, id := range s.tracker.take(key) {
		switch c := s.tracker.clients[id]; {
		case c == nil || c.tracking.broadcast:
		case c.wrote(writer):
			s.tracker.add([]byte(key), id) // a read may be pipelined behind its write
		default:
			c.invalidateInTurn(invalidation{key})
		}
	}
}

func (s *Server) invalidateAll() {
	s.tracker.forgetReaders()
	for _, c := range s.tracker.clients {
		c.invalidateInTurn(nil)
	}
}

// checkTracking empties the clients' caches while the node has no lease, since
// it then hears of no write.
func (s *Server) checkTracking() {
	if t := &s.tracker; len(t.clients) > 0 && !t.emptied {
		if local, _ := copies(s.node.Local()); local == 0 {
			s.invalidateAll()
			t.emptied = true
		}
	}
}

// wrote reports whether a change is the connection's own, and it asked not to be told.
func (c *conn) wrote(writer kv.Holder) bool { return c.tracking.noLoop && writer == c.holder() }

// invalidateInTurn sends an invalidation after the replies to all that the
// connection has submitted. One of them may be the read that was tracked, and
// the key is tracked no more. An empty reply in the stream marks the place.
func (c *conn) invalidateInTurn(keys invalidation) {
	if c.stream.Idle() {
		c.sendInvalidation(keys)
		return
	}
	c.invalidations = append(c.invalidations, keys)
	c.stream.Say(nil)
}

func (c *conn) sendNextInvalidation() {
	keys := c.invalidations[0]
	c.invalidations[0] = nil
	c.invalidations = c.invalidations[1:]
	c.sendInvalidation(keys)
}

// sendBatch announces the keys that have changed under the connection's prefixes,
// and those that its scripts have read beyond the limits.
func (c *conn) sendBatch() {
	t := c.tracking
	if t == nil {
		return
	}
	if t.untracked {
		t.untracked = false
		c.invalidateInTurn(nil)
	}
	c.server.trimTracker()
	if len(t.batch) > 0 {
		c.sendInvalidation(slices.Sorted(maps.Keys(t.batch)))
		t.batch = map[string]struct{}{}
	}
}

func (c *conn) sendInvalidation(keys invalidation) {
	t, to := c.tracking, c
	if t == nil {
		return
	}
	if t.redirect != 0 {
		to = c.server.conns[t.redirect]
	}
	var frame []byte
	switch {
	case to == nil || to.lingering:
		if t.broken = true; c.resp3 {
			c.push(reply.Int(appendBulks(reply.Push(nil, true, 2), "tracking-redir-broken"), t.redirect))
		}
		return
	case to.io.Pending() > maxUnreadPushes:
		to.overrun = true
		to.touch()
		return
	case to.resp3:
		frame = appendBulks(reply.Push(nil, true, 2), "invalidate")
	case t.redirect != 0 && to.subscribed():
		frame = appendBulks(reply.Array(nil, 3), "message", "__redis__:invalidate")
	default:
		return // RESP2 has no way to say it
	}
	if keys == nil {
		to.push(reply.Null(frame, to.resp3))
	} else {
		to.push(appendBulks(reply.Array(frame, len(keys)), keys...))
	}
}
