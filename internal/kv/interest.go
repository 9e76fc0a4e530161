package kv

import (
	"fmt"
	"strings"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/statemachine"
)

// Interest tells a store which effects its owner has a use for. It is asked
// while an entry is applied, and has no say in the state or the reply.
//
// An interest that begins later misses that entry, even if it is not committed
// yet. That is safe as long as the owner registers first and reads second.
type Interest interface {
	// Subscribers returns 0 if nobody wants messages, and otherwise their stamp.
	Subscribers() (stamp uint64)
	// Watches reports whether changes to a key of this name are wanted.
	Watches(key []byte) bool
	// Awaits reports whether a blocking command with this ticket is waiting.
	Awaits(ticket []byte) bool
	// Reads says that a script is reading a key for an Origin's Reader, who may be on
	// another node. It cannot wait for the commit: the next entry may change the key.
	Reads(reader Holder, key []byte)
}

// Inform has the store emit messages and changes as far as interest wants them.
func (s *Store) Inform(interest Interest) { s.interest = interest }

// Listen has every keyspace event passed to listener while its entry is
// applied, unless the call has no Effects. The entry is not yet committed then.
func (s *Store) Listen(listener func(statemachine.Effects, Event)) { s.listener = listener }

func (s *Store) informs() bool { return s.interest != nil && s.context.Call.Effects != nil }

func (s *Store) onEvent(e Event) {
	if effects := s.context.Call.Effects; s.listener != nil && effects != nil {
		s.listener(effects, e)
	}
	if !s.informs() {
		return
	}
	if isChange(e.Class) && s.interest.Watches(e.Key) {
		s.emit(Effect{Kind: changeOf(e), DB: uint8(e.DB), Key: e.Key, Holder: s.origin.Writer})
	}
	if stamp := s.interest.Subscribers(); stamp != 0 {
		s.notify(e, stamp)
	}
}

// isChange is true of the classes that the letter A stands for. Another event follows "new".
func isChange(class keyspace.Class) bool {
	return class != keyspace.NewKeyEvent && class != keyspace.MissEvent
}

func changeOf(e Event) EffectKind {
	if e.Class == keyspace.StreamEvent && e.Name != "xadd" && e.Name != "xgroup-setid" && e.Name != "xgroup-destroy" {
		return KeyTrimmed
	}
	return KeyChanged
}

// onReplace emits once for an entry, whose effects are all released together.
func (s *Store) onReplace() {
	if s.informs() && s.replacedAt != s.context.Call.Index {
		s.replacedAt = s.context.Call.Index
		s.emit(Effect{Kind: Replaced})
	}
}

// notify publishes an event as far as notify-keyspace-events asks for it.
func (s *Store) notify(e Event, stamp uint64) {
	flags := s.Settings().Get("notify-keyspace-events")
	has := func(flag byte) bool { return strings.IndexByte(flags, flag) >= 0 }
	if !has(byte(e.Class)) && (!has('A') || !isChange(e.Class)) {
		return
	}
	if has('K') {
		channel := fmt.Appendf(nil, "__keyspace@%d__:%s", e.DB, e.Key)
		s.emit(Effect{Kind: Published, Key: channel, Message: []byte(e.Name), Stamp: stamp})
	}
	if has('E') {
		channel := fmt.Appendf(nil, "__keyevent@%d__:%s", e.DB, e.Name)
		s.emit(Effect{Kind: Published, Key: channel, Message: e.Key, Stamp: stamp})
	}
}
