package stream

import (
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

// readStream returns nil for an absent key. If ok is false it has replied.
func readStream(c *handler.Context, key []byte) (s *stream, ok bool) {
	v, ok := c.Read(key, keyspace.Stream)
	s, _ = v.Collection.(*stream)
	return s, ok
}

// inspectStream is readStream for a command about to write the key.
func inspectStream(c *handler.Context, key []byte) (s *stream, ok bool) {
	v, ok := c.Inspect(key, keyspace.Stream)
	s, _ = v.Collection.(*stream)
	return s, ok
}

func createStream(c *handler.Context, key []byte) {
	c.SetCollection(key, keyspace.Stream, newStream(), keyspace.NoDeadline)
}

func modifyStream(c *handler.Context, key []byte) *stream { return c.Modify(key).(*stream) }

// modifyGroup returns a group that exists, and its stream, for changing.
func modifyGroup(c *handler.Context, key, name []byte) (*stream, *group) {
	s := modifyStream(c, key)
	return s, s.ownGroup(s.group(name))
}

// requireGroup finds the group that args[1] and args[2] name. If it returns nil
// it has replied.
func requireGroup(c *handler.Context, args [][]byte) *group {
	s, ok := readStream(c, args[1])
	g := s.group(args[2])
	if ok && g == nil {
		c.Error(noKeyOrGroup(args[1], args[2]))
	}
	return g
}

// greet notes that a consumer has asked for entries, and adds it if it is new.
func greet(c *handler.Context, key []byte, g *group, name []byte) consumerNumber {
	who, ok := g.consumer(name)
	if !ok {
		c.Notify(keyspace.StreamEvent, "xgroup-createconsumer", key)
		return g.addConsumer(Consumer{Name: string(name), Seen: c.Now, Active: Never})
	}
	who.Seen = c.Now
	g.consumers.Set(who.number, who)
	return who.number
}

func noKeyOrGroup(key, name []byte) string {
	return "NOGROUP No such key '" + string(cString(key)) + "' or consumer group '" + string(cString(name)) + "'"
}

func noGroup(key, name []byte) string {
	return "NOGROUP No such consumer group '" + string(cString(name)) + "' for key name '" + string(cString(key)) + "'"
}

func badSubcommand(parent string, name []byte) string {
	return "ERR unknown subcommand or wrong number of arguments for '" + string(name) + "'. Try " + parent + " HELP."
}

func replyID(c *handler.Context, id ID) {
	c.Scratch = id.appendText(c.Scratch[:0])
	c.Bulk(c.Scratch)
}

func replyEntry(c *handler.Context, e entry) {
	c.Array(2)
	replyID(c, e.id)
	c.Array(2 * e.pairs)
	for range e.pairs {
		name, value := e.nextPair()
		c.Bulk(name)
		c.Bulk(value)
	}
}

// replyRange replies with up to limit entries, or with all if that is 0.
func replyRange(c *handler.Context, s *stream, start, end ID, limit int64, reverse bool) {
	mark, n := c.Mark(), 0
	visit := func(e entry) bool {
		if e.id.less(start) || end.less(e.id) {
			return false
		}
		replyEntry(c, e)
		n++
		return int64(n) != limit
	}
	if reverse {
		s.descend(end, visit)
	} else {
		s.ascend(start, visit)
	}
	c.ArrayAt(mark, n)
}
