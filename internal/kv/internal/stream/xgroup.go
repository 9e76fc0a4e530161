package stream

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
)

const errNoStream = "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want " +
	"to use the MKSTREAM option to create an empty stream automatically."

// parseGroupOptions reads what follows the id of CREATE or SETID.
func parseGroupOptions(c *handler.Context, args [][]byte, creating bool) (entriesRead int64, makeStream, ok bool) {
	entriesRead, ok = Unknown, true
	for i := 5; ok && i < len(args); i++ {
		switch {
		case creating && command.Is(args[i], "mkstream"):
			makeStream = true
		case command.Is(args[i], "entriesread") && i+1 < len(args):
			i++
			entriesRead, ok = parseAtLeast(c, args[i], Unknown, "ERR value for ENTRIESREAD must be positive or -1")
		default:
			c.Error(badSubcommand("XGROUP", args[1]))
			ok = false
		}
	}
	return entriesRead, makeStream, ok
}

// managedStream finds the stream of an XGROUP. If it returns nil it has replied.
func managedStream(c *handler.Context, args [][]byte) *stream {
	s, ok := inspectStream(c, args[2])
	if ok && s == nil {
		c.Error(errNoStream)
	}
	return s
}

// managedGroup is managedStream for its group.
func managedGroup(c *handler.Context, args [][]byte) (*stream, *group) {
	s := managedStream(c, args)
	g := s.group(args[3])
	if s != nil && g == nil {
		c.Error(noGroup(args[2], args[3]))
	}
	return s, g
}

func groupCreate(c *handler.Context, args [][]byte) {
	entriesRead, makeStream, ok := parseGroupOptions(c, args, true)
	if !ok {
		return
	}
	var id ID
	s, ok := inspectStream(c, args[2])
	switch {
	case !ok:
		return
	case s == nil && !makeStream:
		c.Error(errNoStream)
		return
	case len(args) > 8:
		c.Error(badSubcommand("XGROUP", args[1]))
		return
	case string(args[4]) != "$":
		if id, ok = parseID(c, args[4], 0); !ok {
			return
		}
	case s != nil:
		id = s.LastID
	}
	if s.group(args[3]) != nil {
		c.Error("BUSYGROUP Consumer Group name already exists")
		return
	}
	if s == nil {
		createStream(c, args[2])
	}
	modifyStream(c, args[2]).addGroup(Group{string(args[3]), id, entriesRead})
	c.Notify(keyspace.StreamEvent, "xgroup-create", args[2])
	c.OK()
}

func groupSetID(c *handler.Context, args [][]byte) {
	entriesRead, _, ok := parseGroupOptions(c, args, false)
	if !ok {
		return
	}
	s, g := managedGroup(c, args)
	if g == nil {
		return
	}
	if len(args) > 7 {
		c.Error(badSubcommand("XGROUP", args[1]))
		return
	}
	id := s.LastID
	if string(args[4]) != "$" {
		if id, ok = parseEdge(c, args[4], 0); !ok {
			return
		}
	}
	_, g = modifyGroup(c, args[2], args[3])
	g.LastID, g.EntriesRead = id, entriesRead
	c.Notify(keyspace.StreamEvent, "xgroup-setid", args[2])
	c.OK()
}

func groupDestroy(c *handler.Context, args [][]byte) {
	s := managedStream(c, args)
	if s == nil {
		return
	}
	g := s.group(args[3])
	if g != nil {
		modifyStream(c, args[2]).removeGroup(g)
		c.Notify(keyspace.StreamEvent, "xgroup-destroy", args[2])
	}
	c.Flag(g != nil)
}

func groupCreateConsumer(c *handler.Context, args [][]byte) {
	_, g := managedGroup(c, args)
	if g == nil {
		return
	}
	_, exists := g.consumer(args[4])
	if !exists {
		_, g = modifyGroup(c, args[2], args[3])
		greet(c, args[2], g, args[4])
	}
	c.Flag(!exists)
}

func groupDeleteConsumer(c *handler.Context, args [][]byte) {
	_, g := managedGroup(c, args)
	if g == nil {
		return
	}
	who, exists := g.consumer(args[4])
	if exists {
		_, g = modifyGroup(c, args[2], args[3])
		g.removeConsumer(who)
		c.Notify(keyspace.StreamEvent, "xgroup-delconsumer", args[2])
	}
	c.Int(who.pending)
}
