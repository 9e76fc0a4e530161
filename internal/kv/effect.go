package kv

import "github.com/copsedb/copse/internal/codec"

// EffectKind says what an Effect tells. Effects are never stored or sent to
// another node, so the values may change.
type EffectKind uint8

const (
	// LeaseRevoked asks Holder to give back Lease, which is on Key.
	LeaseRevoked EffectKind = iota + 1
	// SettingsChanged carries the new table, which Effect.Settings decodes.
	SettingsChanged
	// Published carries a Message for the channel Key, stamped by Interest.Subscribers.
	Published
	// ShardPublished is Published for a shard channel.
	ShardPublished
	// KeyChanged says that Holder, if it is known, has written Key in DB.
	KeyChanged
	// KeyTrimmed is KeyChanged for a stream that has nothing new for its readers.
	KeyTrimmed
	// Replaced says that databases were flushed or swapped.
	Replaced
	// Answered says that a blocking command with the ticket Key has its answer.
	Answered
)

// Effect is a consequence of an entry that the store's owner acts on, on every
// node, once the entry is committed. Its kind says which fields are set.
type Effect struct {
	Kind    EffectKind
	DB      uint8
	Key     []byte
	Lease   uint64
	Holder  Holder
	Message []byte
	Stamp   uint64
}

// Decode fills e from a message that a store emitted, which e then aliases.
func (e *Effect) Decode(message []byte) bool {
	*e = Effect{}
	c := codec.Decoder(message)
	e.code(&c)
	return c.Done()
}

func (e *Effect) code(c *codec.Coder) {
	c.Byte((*uint8)(&e.Kind))
	c.Byte(&e.DB)
	c.Bytes(&e.Key)
	switch e.Kind {
	case LeaseRevoked:
		c.Uint(&e.Lease)
		e.Holder.Code(c)
	case KeyChanged, KeyTrimmed:
		e.Holder.Code(c)
	case Published, ShardPublished:
		c.Uint(&e.Stamp)
		c.Bytes(&e.Message)
	}
}

// emit sends an effect of the entry being applied, if anybody listens.
func (s *Store) emit(e Effect) {
	effects := s.context.Call.Effects
	if effects == nil {
		return
	}
	c := codec.Encoder(s.message[:0])
	e.code(&c)
	effects.Emit(c.Encoded())
	if cap(c.Encoded()) <= keptScratch {
		s.message = c.Encoded()
	}
}
