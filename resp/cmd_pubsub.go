package resp

import (
	"fmt"
	"maps"
	"slices"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/reply"
)

func pubsubRows() []row {
	const query, flags = anytime | command.PubSub, anytime | command.PubSub | command.NoScript
	change := func(name string, arity int, topic kv.Topic, since, summary string) row {
		run := unsubscribeFrom(topic, name)
		if arity == -2 {
			run = subscribeTo(topic, name)
		}
		r := newRow(name, arity, run, flags, since, summary).with(serial | subscriber)
		if topic == kv.ShardChannel {
			r.spec.Keys, r.spec.Access = command.AllKeys(), []command.Access{command.NotKey}
		}
		return r
	}
	return group("pubsub",
		change("psubscribe", -2, kv.Pattern, "2.0.0", "Receives the messages of channels that match patterns."),
		change("punsubscribe", -1, kv.Pattern, "2.0.0", "Gives up some patterns, or all."),
		change("ssubscribe", -2, kv.ShardChannel, "7.0.0", "Receives the messages of shard channels."),
		change("subscribe", -2, kv.Channel, "2.0.0", "Receives the messages of channels."),
		change("sunsubscribe", -1, kv.ShardChannel, "7.0.0", "Gives up some shard channels, or all."),
		change("unsubscribe", -1, kv.Channel, "2.0.0", "Gives up some channels, or all."),
		container("pubsub", "2.8.0", "Describes the subscriptions on this node.",
			newRow("channels", -2, listTopics(kv.Channel), query, "2.8.0", "Lists the channels that have subscribers.").with(serial),
			newRow("numpat", 2, countPatterns, query, "2.8.0", "Counts the patterns that have subscribers.").with(serial),
			newRow("numsub", -2, countSubscribers(kv.Channel), query, "2.8.0", "Counts each channel's subscribers.").with(serial),
			newRow("shardchannels", -2, listTopics(kv.ShardChannel), query, "7.0.0", "Lists the shard channels that have subscribers.").with(serial),
			newRow("shardnumsub", -2, countSubscribers(kv.ShardChannel), query, "7.0.0", "Counts each shard channel's subscribers.").with(serial),
		))
}

// onlyListens reports whether the connection can tell a reply from a message
// only by its content, so that most commands are barred.
func (c *conn) onlyListens() bool { return c.subscribed() && !c.resp3 }

func barredWhileListening(spec *command.Spec) string {
	return fmt.Sprintf("ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "+
		"are allowed in this context", spec.Name)
}

func subscribeTo(topic kv.Topic, verb string) handler {
	return func(c *conn, dst []byte, args [][]byte) []byte {
		if c.executing && topic == kv.ShardChannel {
			return reply.Error(dst, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
		}
		size := c.subscriptions.bytes
		for _, name := range args[1:] {
			size += len(name)
		}
		if size > maxSubscriptionBytes || c.subscriptions.size+len(args)-1 > maxSubscriptions {
			return reply.Error(dst, "ERR too many subscriptions")
		}
		for _, name := range args[1:] {
			c.subscribe(topic, string(name))
			dst = c.appendSubscribed(reply.Bulk(c.appendVerb(dst, verb), name), topic)
		}
		return dst
	}
}

func unsubscribeFrom(topic kv.Topic, verb string) handler {
	return func(c *conn, dst []byte, args [][]byte) []byte {
		var names []string
		for _, name := range args[1:] {
			names = append(names, string(name))
		}
		if len(names) == 0 {
			names = slices.Sorted(maps.Keys(c.subscriptions.names[topic]))
		}
		if len(names) == 0 {
			return c.appendSubscribed(reply.Null(c.appendVerb(dst, verb), c.resp3), topic)
		}
		for _, name := range names {
			c.unsubscribe(topic, name)
			dst = c.appendSubscribed(reply.BulkString(c.appendVerb(dst, verb), name), topic)
		}
		return dst
	}
}

func (c *conn) appendVerb(dst []byte, verb string) []byte {
	return reply.BulkString(reply.Push(dst, c.resp3, 3), verb)
}

// appendSubscribed counts shard channels apart from the other two kinds.
func (c *conn) appendSubscribed(dst []byte, topic kv.Topic) []byte {
	n := len(c.subscriptions.names[kv.ShardChannel])
	if topic != kv.ShardChannel {
		n = c.subscriptions.size - n
	}
	return reply.Int(dst, int64(n))
}

func listTopics(topic kv.Topic) handler {
	return func(c *conn, dst []byte, args [][]byte) []byte {
		if len(args) > 3 {
			return reply.Error(dst, fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try PUBSUB HELP.", args[1]))
		}
		var names []string
		for name := range c.server.hub.topics[topic] {
			if len(args) == 2 || glob.Match(args[2], name) {
				names = append(names, name)
			}
		}
		return appendBulks(reply.Array(dst, len(names)), names...)
	}
}

func countSubscribers(topic kv.Topic) handler {
	return func(c *conn, dst []byte, args [][]byte) []byte {
		dst = reply.Array(dst, 2*len(args[2:]))
		for _, name := range args[2:] {
			dst = reply.Int(reply.Bulk(dst, name), int64(len(c.server.hub.topics[topic][string(name)])))
		}
		return dst
	}
}

func countPatterns(c *conn, dst []byte, _ [][]byte) []byte {
	return reply.Int(dst, int64(len(c.server.hub.topics[kv.Pattern])))
}
