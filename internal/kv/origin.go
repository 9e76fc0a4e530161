package kv

import (
	"github.com/copsedb/copse/internal/codec"
)

// These start an operation that is an Origin and then another operation. Their kind
// bits are zero, which no other operation's are.
const (
	originHead       = 1
	readerOriginHead = 6 // the Origin ends with a Reader
)

func hasOrigin(op []byte) bool { return headOf(op) == originHead || headOf(op) == readerOriginHead }

// Origin is what only the node that submits a write knows. It rides in the
// entry, so that every replica gives the same reply.
type Origin struct {
	// Writer is passed on in the KeyChanged effects.
	Writer Holder

	// Audience is what PUBLISH and SPUBLISH count.
	Audience Audience

	// Try says how to run a blocking command. Ticket, if set, is passed on in an
	// Answered effect.
	Try    Try
	Ticket []byte

	// User is passed to ScriptHooks.Veto for each command of a script.
	User []byte

	// NoTouch leaves the keys as idle as they were, for every command but TOUCH.
	NoTouch bool

	// Reader, if set, is passed to Interest.Reads with each key that a script reads.
	// It needs the format version.TrackedScripts.
	Reader Holder
}

func (o *Origin) code(c *codec.Coder, head byte) {
	o.Writer.Code(c)
	codec.List(c, (*[]Receivers)(&o.Audience), (*Receivers).code)
	c.Byte((*uint8)(&o.Try))
	c.Bytes(&o.Ticket)
	c.Bytes(&o.User)
	c.Bool(&o.NoTouch)
	if head == readerOriginHead {
		o.Reader.Code(c)
	}
}

// IsZero reports whether the origin says nothing, and may be left out.
func (o *Origin) IsZero() bool {
	return o.Writer == Holder{} && len(o.Audience) == 0 && o.Try == 0 && len(o.User) == 0 && !o.NoTouch &&
		o.Reader == Holder{}
}

// Append appends the write that runs op with this origin.
func (o *Origin) Append(dst, op []byte) []byte {
	o.Audience.sort()
	head := byte(originHead)
	if o.Reader != (Holder{}) {
		head = readerOriginHead
	}
	c := codec.Encoder(append(dst, head))
	o.code(&c, head)
	c.Rest(&op)
	return c.Encoded()
}

// cutOrigin sets s.origin until the next release, and returns the operation
// that follows it, which is empty if the origin is malformed.
func (s *Store) cutOrigin(op []byte) (rest []byte) {
	if !hasOrigin(op) {
		return op
	}
	c := codec.Decoder(op[1:])
	s.origin.code(&c, op[0])
	if c.Rest(&rest); !c.Done() {
		return nil
	}
	return rest
}
