package exactlyonce

import "github.com/copsedb/copse/internal/codec"

// Kind says what a Request asks for.
type Kind uint8

// The values are part of the log format.
const (
	// Plain runs Op.
	Plain Kind = iota
	// Once runs Op unless its session already holds a reply for it.
	Once
	// Open starts a session. In its entry, Op is the id that the primary drew.
	Open
	// Close ends a session.
	Close
	// Mark changes nothing. It names a point in the log: its reply is its own
	// index, in decimal.
	Mark
	// NoRoom stands in the log for a request whose entry the disk could not take.
	// It is deferred, so that whatever was sent behind it does not run either.
	NoRoom
)

// Request is an operation together with the ids that make it safe to repeat.
type Request struct {
	Kind Kind

	// Clerk names the sender and Boot its present life. Seq rises with each of
	// its requests, starting at 1. A request with no Clerk is never repeated,
	// and is not checked.
	Clerk []byte
	Boot  uint64
	Seq   uint64
	// After is the Seq of a request that this one must not overtake, or zero:
	// if that one was deferred, so is this.
	After uint64
	// Done promises that no later request will name a Seq up to it as After.
	Done uint64

	// Session is set for Once and Close. Number identifies the operation in
	// its session; the client no longer needs replies up to Acknowledged.
	Session      uint64
	Number       uint64
	Acknowledged uint64
	// Owner is set for Open too. To any other owner, a session does not exist.
	Owner uint64

	Op []byte
}

// Append appends the request's encoding to dst.
func (r *Request) Append(dst []byte) []byte {
	c := codec.Encoder(dst)
	r.header(&c)
	return append(c.Encoded(), r.Op...)
}

// Decode fills r from an encoding, which Clerk and Op then alias.
func (r *Request) Decode(encoded []byte) bool {
	*r = Request{}
	c := codec.Decoder(encoded)
	r.header(&c)
	c.Rest(&r.Op)
	return c.Done() && r.Kind <= NoRoom
}

func (r *Request) header(c *codec.Coder) {
	c.Byte((*uint8)(&r.Kind))
	c.Bytes(&r.Clerk)
	if len(r.Clerk) > 0 {
		c.Fixed(&r.Boot)
		c.Uint(&r.Seq)
		r.earlier(c, &r.After)
		r.earlier(c, &r.Done)
	}
	if r.Kind == Once || r.Kind == Close {
		c.Uint(&r.Session)
		c.Uint(&r.Number)
		c.Uint(&r.Acknowledged)
	}
	if r.Kind == Once || r.Kind == Close || r.Kind == Open {
		c.Uint(&r.Owner)
	}
}

// earlier codes a number below Seq as its distance from Seq, which is far
// shorter. Zero stands for itself.
func (r *Request) earlier(c *codec.Coder, seq *uint64) {
	var distance uint64
	if *seq != 0 {
		distance = r.Seq - *seq
	}
	if c.Uint(&distance); distance != 0 {
		*seq = r.Seq - distance
	}
}
