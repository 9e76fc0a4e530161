package stream

import (
	"math"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// describedStream finds the stream of an XINFO. If it returns nil it has replied.
func describedStream(c *handler.Context, args [][]byte) *stream {
	s, ok := readStream(c, args[2])
	if ok && s == nil {
		c.Error(command.ErrNoSuchKey)
	}
	return s
}

func intField(c *handler.Context, name string, n int64) {
	c.BulkString(name)
	c.Int(n)
}

func idField(c *handler.Context, name string, id ID) {
	c.BulkString(name)
	replyID(c, id)
}

func nameField(c *handler.Context, name string) {
	c.BulkString("name")
	c.BulkString(name)
}

func optionalField(c *handler.Context, name string, n int64, known bool) {
	if c.BulkString(name); known {
		c.Int(n)
	} else {
		c.Null()
	}
}

func entryField(c *handler.Context, name string, e entry) {
	if c.BulkString(name); e.pairs > 0 {
		replyEntry(c, e)
	} else {
		c.Null()
	}
}

// positionFields replies with the three fields that say how far a group is.
func positionFields(c *handler.Context, along progress, g *group) {
	idField(c, "last-delivered-id", g.LastID)
	optionalField(c, "entries-read", g.EntriesRead, g.EntriesRead != Unknown)
	lag, known := along.lag(g)
	optionalField(c, "lag", lag, known)
}

func infoGroups(c *handler.Context, args [][]byte) {
	s := describedStream(c, args)
	if s == nil {
		return
	}
	along := s.progress()
	c.Array(s.groups.Len())
	s.groups.Scan(func(name string, g *group) bool {
		c.Map(6)
		nameField(c, name)
		intField(c, "consumers", int64(g.consumers.Len()))
		intField(c, "pending", int64(g.pending.Len()))
		positionFields(c, along, g)
		return true
	})
}

func infoConsumers(c *handler.Context, args [][]byte) {
	s := describedStream(c, args)
	if s == nil {
		return
	}
	g := s.group(args[3])
	if g == nil {
		c.Error(noGroup(args[2], args[3]))
		return
	}
	c.Array(g.consumers.Len())
	g.eachConsumer(func(who consumer) bool {
		inactive := int64(Never)
		if who.Active != Never {
			inactive = max(c.Now-who.Active, 0)
		}
		c.Map(4)
		nameField(c, who.Name)
		intField(c, "pending", who.pending)
		intField(c, "idle", max(c.Now-who.Seen, 0))
		intField(c, "inactive", inactive)
		return true
	})
}

func infoStream(c *handler.Context, args [][]byte) {
	const defaultLimit = 10
	s := describedStream(c, args)
	switch options := args[3:]; {
	case s == nil:
	case len(options) == 0:
		c.Map(10)
		streamFields(c, s)
		intField(c, "groups", int64(s.groups.Len()))
		entryField(c, "first-entry", s.first())
		entryField(c, "last-entry", s.last())
	case len(options) == 1 && command.Is(options[0], "full"):
		describeInFull(c, s, defaultLimit)
	case len(options) == 3 && command.Is(options[0], "full") && command.Is(options[1], "count"):
		switch limit, ok := c.ParseInt(options[2]); {
		case !ok:
		case limit < 0:
			describeInFull(c, s, defaultLimit)
		case limit == 0:
			describeInFull(c, s, math.MaxInt64)
		default:
			describeInFull(c, s, limit)
		}
	default:
		c.Error(badSubcommand("XINFO", args[1]))
	}
}

// streamFields replies with the seven fields that both forms start with.
func streamFields(c *handler.Context, s *stream) {
	intField(c, "length", s.length)
	intField(c, "radix-tree-keys", int64(s.nodes.Len()))
	// There is no radix tree. This is the least that one with those keys has.
	intField(c, "radix-tree-nodes", int64(s.nodes.Len())+1)
	idField(c, "last-generated-id", s.LastID)
	idField(c, "max-deleted-entry-id", s.MaxDeleted)
	intField(c, "entries-added", s.Added)
	idField(c, "recorded-first-entry-id", s.first().id)
}

// describeInFull lists up to limit items of the entries and of each pending list.
func describeInFull(c *handler.Context, s *stream, limit int64) {
	c.Map(9)
	streamFields(c, s)
	c.BulkString("entries")
	replyRange(c, s, ID{}, maxID(), limit, false)
	c.BulkString("groups")
	c.Array(s.groups.Len())
	along := s.progress()
	s.groups.Scan(func(name string, g *group) bool {
		c.Map(7)
		nameField(c, name)
		positionFields(c, along, g)
		left := startPendingFields(c, int64(g.pending.Len()), limit)
		g.eachPending(ID{}, func(p pending) bool {
			c.Array(4)
			replyID(c, p.ID)
			c.BulkString(g.numbered(p.holder).Name)
			c.Int(p.Time)
			c.Int(p.Count)
			left--
			return left > 0
		})
		c.BulkString("consumers")
		c.Array(g.consumers.Len())
		g.eachConsumer(func(who consumer) bool { describeConsumer(c, g, who, limit); return true })
		return true
	})
}

func describeConsumer(c *handler.Context, g *group, who consumer, limit int64) {
	c.Map(5)
	nameField(c, who.Name)
	intField(c, "seen-time", who.Seen)
	intField(c, "active-time", who.Active)
	left := startPendingFields(c, who.pending, limit)
	g.eachHeld(who.number, ID{}, func(p pending) bool {
		c.Array(3)
		replyID(c, p.ID)
		c.Int(p.Time)
		c.Int(p.Count)
		left--
		return left > 0
	})
}

// startPendingFields opens a pending list, and returns how many items must follow.
func startPendingFields(c *handler.Context, total, limit int64) int64 {
	intField(c, "pel-count", total)
	c.BulkString("pending")
	c.Array(int(min(total, limit)))
	return min(total, limit)
}
