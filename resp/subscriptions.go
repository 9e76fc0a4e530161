package resp

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

const (
	// What one connection may subscribe to.
	maxSubscriptions     = 1 << 20
	maxSubscriptionBytes = 64 << 20

	// A script's entry lists up to so many of the node's topics, and counts for
	// up to so many of its arguments. Longer names are left out.
	maxCensus     = 64
	maxCensusName = 256
)

// hub is the subscriptions of a node.
type hub struct {
	// topics gives each subscriber of a name the stamp at which it subscribed.
	topics [kv.Topics]map[string]map[*conn]uint64
	size   int

	// stamp grows with each subscription. A message bears the stamp from when its
	// entry was applied here, and goes to no later subscriber: a backup hears of a
	// commit late, perhaps after the publisher has had its reply.
	stamp uint64
}

// subscriptions are those of one connection.
type subscriptions struct {
	names [kv.Topics]map[string]struct{}
	size  int
	bytes int
}

func (c *conn) subscribed() bool { return c.subscriptions.size > 0 }

func (c *conn) subscribe(topic kv.Topic, name string) {
	h, own := &c.server.hub, &c.subscriptions
	if _, known := own.names[topic][name]; known {
		return
	}
	if own.names[topic] == nil {
		own.names[topic] = map[string]struct{}{}
	}
	if h.topics[topic] == nil {
		h.topics[topic] = map[string]map[*conn]uint64{}
	}
	if h.topics[topic][name] == nil {
		h.topics[topic][name] = map[*conn]uint64{}
	}
	h.stamp++
	h.topics[topic][name][c], own.names[topic][name] = h.stamp, struct{}{}
	h.size, own.size, own.bytes = h.size+1, own.size+1, own.bytes+len(name)
}

func (c *conn) unsubscribe(topic kv.Topic, name string) {
	h, own := &c.server.hub, &c.subscriptions
	if _, known := own.names[topic][name]; !known {
		return
	}
	delete(own.names[topic], name)
	if delete(h.topics[topic][name], c); len(h.topics[topic][name]) == 0 {
		delete(h.topics[topic], name)
	}
	h.size, own.size, own.bytes = h.size-1, own.size-1, own.bytes-len(name)
}

func (c *conn) unsubscribeAll() {
	for topic := range kv.Topics {
		for name := range c.subscriptions.names[topic] {
			c.unsubscribe(topic, name)
		}
	}
	c.subscriptions = subscriptions{}
}

// publish hands a committed message to its subscribers here.
func (s *Server) publish(e *kv.Effect) {
	if e.Kind == kv.ShardPublished {
		s.broadcast(s.hub.topics[kv.ShardChannel][string(e.Key)], e, "smessage")
		return
	}
	s.broadcast(s.hub.topics[kv.Channel][string(e.Key)], e, "message")
	for pattern, subscribers := range s.hub.topics[kv.Pattern] {
		if glob.Match(pattern, e.Key) {
			s.broadcast(subscribers, e, "pmessage", pattern)
		}
	}
}

func (s *Server) broadcast(subscribers map[*conn]uint64, e *kv.Effect, lead ...string) {
	if len(subscribers) == 0 {
		return
	}
	frame := appendBulks(reply.Array(s.frame[:0], len(lead)+2), lead...)
	frame = reply.Bulk(reply.Bulk(frame, e.Key), e.Message)
	for c, since := range subscribers {
		if frame[0] = '*'; c.resp3 {
			frame[0] = '>'
		}
		if since <= e.Stamp {
			c.push(frame)
		}
	}
	if cap(frame) <= keepScratch {
		s.frame = frame
	}
}

// dropSubscribers closes their connections, which is how a Redis client learns
// that it may have missed messages.
func (s *Server) dropSubscribers() {
	for _, c := range s.conns {
		if c.subscribed() {
			c.unsubscribeAll()
			c.quit()
		}
	}
}

// count adds a channel's receivers to an audience, if it has any.
func (h *hub) count(audience kv.Audience, topic kv.Topic, channel []byte) kv.Audience {
	n := len(h.topics[topic][string(channel)])
	if topic == kv.Channel {
		for pattern, subscribers := range h.topics[kv.Pattern] {
			if glob.Match(pattern, channel) {
				n += len(subscribers)
			}
		}
	}
	if n == 0 {
		return audience
	}
	return append(audience, kv.Receivers{Topic: topic, Name: channel, Count: uint64(n)})
}

// publishes reports whether a command may publish a message.
func publishes(spec *command.Spec) bool { return spec.Flags.Has(command.PubSub) || isScript(spec) }

// isScript reports whether a row runs a script, as opposed to managing them.
func isScript(spec *command.Spec) bool {
	return spec.Categories&command.CatScripting != 0 && spec.FindKeys != nil
}

// audienceOf adds the receivers of whatever a command may publish. A script's
// channels are unknown, so its entry lists all that it reasonably can.
func (h *hub) audienceOf(audience kv.Audience, spec *command.Spec, args [][]byte) kv.Audience {
	switch spec.Name {
	case "publish":
		return h.count(audience, kv.Channel, args[1])
	case "spublish":
		return h.count(audience, kv.ShardChannel, args[1])
	}
	complete := true
	for topic := range kv.Topics {
		if len(h.topics[topic]) <= maxCensus {
			audience = h.census(audience, topic)
		} else {
			complete = false
		}
	}
	for _, arg := range args[3:min(len(args), 3+maxCensus)] {
		if !complete && len(arg) <= maxCensusName {
			audience = h.count(h.count(audience, kv.Channel, arg), kv.ShardChannel, arg)
		}
	}
	return audience
}

func (h *hub) census(audience kv.Audience, topic kv.Topic) kv.Audience {
	for name, subscribers := range h.topics[topic] {
		switch {
		case len(name) > maxCensusName:
		case topic == kv.Pattern:
			audience = append(audience, kv.Receivers{Topic: topic, Name: []byte(name), Count: uint64(len(subscribers))})
		default:
			audience = h.count(audience, topic, []byte(name))
		}
	}
	return audience
}
