package resp

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/statemachine"
)

// interest tells the store which effects the node's clients have a use for.
type interest struct{ server *Server }

func (i interest) Subscribers() uint64 {
	if i.server.hub.size == 0 {
		return 0
	}
	return i.server.hub.stamp
}

func (i interest) Watches(key []byte) bool {
	return i.server.waiters.byKey[string(key)] != nil || i.server.tracker.watches(key)
}

func (i interest) Awaits(ticket []byte) bool { return i.server.waiters.byTicket[string(ticket)] != nil }

func (i interest) Reads(reader kv.Holder, key []byte) {
	if c := i.server.tracker.clients[int64(reader.Conn)]; c != nil && c.holder() == reader {
		c.trackScriptRead(key)
	}
}

func (s *Server) newStore() statemachine.VersionedStateMachine {
	store := kv.New()
	store.Inform(interest{s})
	store.HookScripts(s.scriptHooks())
	return store
}

// tellClients passes a committed effect on to the connections that want it.
func (s *Server) tellClients(e *kv.Effect) {
	switch e.Kind {
	case kv.SettingsChanged:
		s.adopt(e.Settings())
	case kv.LeaseRevoked:
		s.revokeLease(e)
	case kv.Published, kv.ShardPublished:
		s.publish(e)
	case kv.KeyChanged:
		s.waiters.wakeKey(int(e.DB), e.Key)
		s.invalidate(e.Key, e.Holder)
	case kv.KeyTrimmed:
		s.invalidate(e.Key, e.Holder)
	case kv.Replaced:
		s.waiters.wakeAll()
		s.invalidateAll()
	case kv.Answered:
		s.waiters.wakeTicket(e.Key)
	}
}

// missedEffects assumes the worst of the entries that a new store has skipped.
// Those who subscribed before the first load have seen no message, and so no gap.
func (s *Server) missedEffects() {
	s.waiters.wakeAll()
	s.invalidateAll()
	if s.loaded {
		s.dropSubscribers()
	}
	s.loaded = true
}

// call is a command with its arguments.
type call struct {
	spec *command.Spec
	args [][]byte
}

// runData runs a wrappable row, and does for its command what subscribers,
// waiters and tracking need.
func (c *conn) runData(r *row, spec *command.Spec, dst []byte, args [][]byte) []byte {
	if t := c.multi; t != nil && spec.Name != "exec" {
		t.keep(spec, args, c.tracking)
		t.feeds = t.feeds || c.server.mayFeed(c.db, spec, args)
		return r.run(c, dst, args)
	}
	wanted := c.tracking.wantsKeys()
	c.fillOrigin(spec, args, wanted)
	c.feeding = c.feeding || c.server.mayFeed(c.db, spec, args)
	if wanted && isScript(spec) {
		c.noteKeys(spec, args)
	}
	dst = r.run(c, dst, args)
	c.origin = kv.Origin{}
	c.track(spec, args, wanted)
	return dst
}

// fillOrigin notes who may hear a command. If it is a script, it also notes whose
// rules bind it, and who caches what it reads, if its keys are wanted.
func (c *conn) fillOrigin(spec *command.Spec, args [][]byte, wanted bool) {
	if s := c.server; s.hub.size > 0 && publishes(spec) {
		c.origin.Audience = s.hub.audienceOf(c.origin.Audience, spec, args)
	}
	if c.restricted() && isScript(spec) {
		c.origin.User = []byte(c.user.Name)
	}
	if wanted && c.server.reportsReads(spec) {
		c.origin.Reader = c.holder()
	}
}

// withOrigin adds to a write what the store cannot know of this connection.
func (c *conn) withOrigin(op []byte) []byte {
	if t := c.tracking; t != nil && t.noLoop {
		c.origin.Writer = c.holder()
	}
	if c.origin.NoTouch = c.noTouch; c.origin.IsZero() {
		return op
	}
	s := c.server
	op, c.origin = c.origin.Append(s.frame[:0], op), kv.Origin{}
	if cap(op) <= keepScratch {
		s.frame = op
	}
	return op
}

func (c *conn) holder() kv.Holder { return kv.Holder{Server: c.server.holderID, Conn: uint64(c.id)} }

// push sends a message that is no reply. It never overtakes a reply that the
// stream has delivered, which a follow-up may still be holding.
func (c *conn) push(p []byte) {
	switch {
	case c.lingering || c.closed || c.quitting:
	case c.executing || c.followUp != nil && c.followUp.arrived:
		c.heldPushes = append(c.heldPushes, p...)
	default:
		c.send(p)
	}
}

// store returns the data, or nil while it cannot be looked at.
func (s *Server) store() *kv.Store {
	store, _ := s.node.Machine().(*kv.Store)
	return store
}
