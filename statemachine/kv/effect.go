package kv

import "github.com/copsedb/copse/internal/codec"

// EffectKind says what an Effect tells. Effects are never stored or sent to
// another node, so the values may change.
type EffectKind uint8

const (
	// LeaseRevoked asks Holder to give back Lease, which is on Key.
	LeaseRevoked EffectKind = iota + 1
)

// SettingsChanged says that Store.Settings has a new table.
const SettingsChanged EffectKind = 0x53

// Effect is a consequence of an entry that the store's owner acts on, on every
// node, once the entry is committed. Its kind says which fields are set.
type Effect struct {
	Kind   EffectKind
	DB     uint8
	Key    []byte
	Lease  uint64
	Holder Holder
}

// Decode fills e from a message that a store emitted, which Key then aliases.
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
	if e.Kind == LeaseRevoked {
		c.Uint(&e.Lease)
		e.Holder.Code(c)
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
