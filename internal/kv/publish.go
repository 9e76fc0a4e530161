package kv

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/glob"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

// Topic is what a name in pub/sub stands for.
type Topic uint8

// The kinds of topic, and how many there are.
const (
	Pattern Topic = iota
	Channel
	ShardChannel
	Topics
)

// Receivers says how many get a message. The count of a channel includes those
// who get it through a pattern.
type Receivers struct {
	Topic Topic
	Name  []byte
	Count uint64
}

func (r *Receivers) code(c *codec.Coder) {
	c.Byte((*uint8)(&r.Topic))
	c.Bytes(&r.Name)
	c.Uint(&r.Count)
}

func (r Receivers) compare(other Receivers) int {
	return cmp.Or(cmp.Compare(r.Topic, other.Topic), bytes.Compare(r.Name, other.Name))
}

// Audience lists one node's subscribers. A channel that it lacks has the
// receivers of the patterns that match.
type Audience []Receivers

func (a *Audience) sort() {
	slices.SortFunc(*a, Receivers.compare)
	*a = slices.CompactFunc(*a, func(x, y Receivers) bool { return x.compare(y) == 0 })
}

func (a Audience) count(topic Topic, channel []byte) (n uint64) {
	if i, found := slices.BinarySearchFunc(a, Receivers{Topic: topic, Name: channel}, Receivers.compare); found {
		return a[i].Count
	}
	for _, r := range a {
		if topic != Channel || r.Topic != Pattern {
			break
		}
		if glob.Match(r.Name, channel) {
			n += r.Count
		}
	}
	return n
}

// Logged flags the commands that must go through the log.
const Logged = command.Write | command.PubSub | command.MayReplicate

func publishModule() handler.Module {
	const flags = command.PubSub | command.Loading | command.Stale | command.Fast
	run := func(shard bool) handler.Func {
		return func(c *handler.Context, args [][]byte) { c.Int(c.Publish(args[1], args[2], shard)) }
	}
	return handler.Module{Group: "pubsub", Rows: []handler.Row{
		{Run: run(false), Spec: command.Spec{Name: "publish", Arity: 3, Flags: flags, Since: "2.0.0",
			Summary: "Sends a message to a channel's subscribers on all nodes."}},
		{Run: run(true), Spec: command.Spec{Name: "spublish", Arity: 3, Flags: flags, Since: "7.0.0",
			Keys: command.OneKey(), Access: []command.Access{command.NotKey},
			Summary: "Sends a message to a shard channel's subscribers on all nodes."}},
	}}
}

func (s *Store) publish(channel, message []byte, shard bool) (receivers int64) {
	topic, kind := Channel, Published
	if shard {
		topic, kind = ShardChannel, ShardPublished
	}
	if s.informs() {
		if stamp := s.interest.Subscribers(); stamp != 0 {
			s.emit(Effect{Kind: kind, Key: channel, Message: message, Stamp: stamp})
		}
	}
	return int64(s.origin.Audience.count(topic, channel))
}
