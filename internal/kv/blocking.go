package kv

import (
	"bytes"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/list"
	"github.com/copsedb/copse/internal/kv/internal/zset"
	"github.com/copsedb/copse/statemachine"
)

// Try says how a blocking command runs for a client that can wait. The store
// itself never waits. The zero value runs it like any other command.
type Try uint8

const (
	// TryNow takes what there is. With nothing, the reply is EmptyHanded.
	TryNow Try = iota + 1
	// TryBehind is for a client with others ahead of it. It finds what TryNow
	// would find wrong, but takes nothing.
	TryBehind
	// TryLast is TryNow, except that having nothing is the answer.
	TryLast
)

// EmptyHanded reports whether a reply to a Try, or to command.XReadResolve,
// says to go on waiting. Such a reply is not stored for a repeated request.
// A stored one can be any command's, if a client has used a number twice.
func EmptyHanded(reply []byte) bool {
	streamIDs := len(reply) > 1 && reply[0] == '+' && reply[1] >= '0' && reply[1] <= '9' && bytes.IndexByte(reply, '-') > 0
	return streamIDs || Passed(reply) || string(reply) == "+"+nothing+"\r\n"
}

const nothing, passed = "WAIT", "PASSED"

// Passed reports whether a TryBehind is empty-handed though there were elements.
func Passed(reply []byte) bool { return string(reply) == "+"+passed+"\r\n" }

// Offers returns how many elements a key has for commands of these categories;
// a stream counts as one. It shows uncommitted state, so it is only a hint.
func (s *Store) Offers(db int, key []byte, to command.Categories) int {
	tx := keyspace.Tx{NoTouch: true}
	tx.Begin(s.keyspace, keyspace.Pinned, db, 0, s.now)
	return offers(tx.Peek(key), to)
}

func offers(v keyspace.Value, to command.Categories) int {
	switch {
	case v.Type == keyspace.List && to&command.CatList != 0:
		return list.Len(v)
	case v.Type == keyspace.SortedSet && to&command.CatSortedSet != 0:
		return zset.Of(v).Len()
	case v.Type == keyspace.Stream && to&command.CatStream != 0:
		return 1
	}
	return 0
}

// try runs the operation of a blocking command as its origin says.
func (s *Store) try(c *statemachine.Call, op []byte) {
	start := len(c.Reply)
	if s.origin.Try == TryBehind && s.wouldTake(op) {
		s.context.Simple(passed)
		c.Provisional = true
		return
	}
	s.command(op, false)
	if got := string(c.Reply[start:min(start+3, len(c.Reply))]); got == "*-1" || got == "$-1" || got == "_\r\n" {
		c.Reply = c.Reply[:start]
		if s.origin.Try != TryLast {
			s.context.Simple(nothing)
			c.Provisional = true
			return
		}
		s.context.NullArray()
	}
	s.answered()
}

func (s *Store) answered() {
	if ticket := s.origin.Ticket; len(ticket) > 0 && s.informs() && s.interest.Awaits(ticket) {
		s.emit(Effect{Kind: Answered, Key: ticket})
	}
}

// wouldTake reports whether the first of a command's sources that exists is of
// the type that it takes from.
func (s *Store) wouldTake(op []byte) bool {
	spec, problem := s.decode(op)
	if problem != "" {
		return false
	}
	s.keys = spec.AppendKeys(s.keys[:0], s.args)
	for _, key := range s.keys {
		if v := s.context.Peek(s.args[key.Index]); key.Access&command.Returns != 0 && v.Exists() {
			return offers(v, spec.Categories) > 0
		}
	}
	return false
}
