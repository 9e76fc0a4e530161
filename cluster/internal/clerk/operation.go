package clerk

import (
	"time"

	"github.com/copsedb/copse/internal/exactlyonce"
)

type state uint8

const (
	held     state = iota // not started
	queued                // numbered for the log, and not yet applied here
	pinned                // a read that runs right after the write before it
	applied               // applied here, and in the clerk's queue until committed
	answered              // has its reply, to be released when index commits
	deferred              // committed as put off: it did not run
	refused               // has an error instead of a reply
)

// operation is one item of a stream.
type operation struct {
	stream *Stream
	next   *operation
	state  state
	read   bool
	// literal marks a reply that the caller made.
	literal bool
	// exposed says that the request has left the clerk, so it may be in some log.
	exposed bool
	// putOff says that its entry deferred it, and noRoom that this was for good.
	putOff, noRoom bool
	since          time.Duration
	index          uint64

	request exactlyonce.Request // Op is a copy, and is kept for reuse
	reply   []byte
}

const (
	operationOverhead = 192
	maxFreeOperations = 8192
	maxKeptBuffer     = 1 << 10
)

func (op *operation) cost() int { return len(op.request.Op) + operationOverhead }

// shrink empties a buffer, and lets go of it if it is larger than limit.
func shrink(buffer []byte, limit int) []byte {
	if cap(buffer) > limit {
		return nil
	}
	return buffer[:0]
}

func (c *Clerk) newOperation() *operation {
	n := len(c.free)
	if n == 0 {
		return new(operation)
	}
	op := c.free[n-1]
	c.free = c.free[:n-1]
	return op
}

func (c *Clerk) recycle(op *operation) {
	if len(c.free) < maxFreeOperations {
		request, reply := shrink(op.request.Op, maxKeptBuffer), shrink(op.reply, maxKeptBuffer)
		*op = operation{}
		op.request.Op, op.reply = request, reply
		c.free = append(c.free, op)
	}
}
