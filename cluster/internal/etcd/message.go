package etcd

import "github.com/copsedb/copse/internal/codec"

type kind uint8

const (
	canvass kind = iota // may I claim the key? Changes no state
	urge                // a canvass that the writer has asked for
	support             // yes, and this is my copy
	show                // etcd held this in that round. Also the writer's heartbeat
	seen                // I know of nothing newer
	resign              // the receiver should take over now
)

// Message passes between voters.
type Message struct {
	kind kind
	// claim ties an answer to one bid, and to the spell of writing that follows it.
	claim uint64
	round uint64
	copy  Copy
	// synced is the version on the sender's disk, if that is the one shown.
	synced uint64
}

// Code encodes or decodes m.
func (m *Message) Code(c *codec.Coder) {
	c.Byte((*uint8)(&m.kind))
	c.Fixed(&m.claim)
	c.Uint(&m.round)
	m.copy.code(c)
	c.Uint(&m.synced)
}
