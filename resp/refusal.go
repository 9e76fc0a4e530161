package resp

import (
	"errors"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/reply"
)

const (
	errClusterDown = "CLUSTERDOWN The cluster is down"
	errLoading     = "LOADING Redis is loading the dataset in memory"
	errDiskFull    = "MISCONF Errors writing to the AOF file: No space left on device"
	errBusy        = "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	errUncertain   = "UNCERTAIN The write may or may not have been applied"

	// Time is counted in ticks, so that a pause of this process does not look like
	// silence from the client.
	refusalTick = 10 * time.Millisecond
	// Errors are withheld until the client has been silent for minQuietTicks, and
	// one more for each repliesPerTick, because a long pipeline has longer gaps.
	minQuietTicks, maxQuietTicks = 3, 25
	repliesPerTick               = 100
	// maxTicks ends the wait for a client that is never silent, such as one that
	// shares a connection among many callers.
	maxTicks = 100
)

// refusal fails the rest of a pipeline after a command was not applied.
//
// A client that gets such an error sends the whole pipeline again, so a write
// further along it would run twice. That write may still be in the network, and
// RESP does not mark where a pipeline ends. So the errors are withheld until the
// client stops sending: whatever arrives before they leave was sent without
// knowledge of them, and is refused too.
//
// A pause can be mistaken for the end. So what a refusal does to a transaction, a
// WATCH, a SELECT or a login is recorded with those, and does not depend on time.
type refusal struct {
	problem     string // the error for each command; empty if they may run
	withholding bool
	withheld    []byte
	replies     int // how many are withheld
	quiet       int // ticks since the last input

	// unfinished says that the client fell silent in the middle of a command, so
	// more of the pipeline is certain to come.
	unfinished bool
	// failedExec says that the pipeline has an EXEC, which the client may send again.
	failedExec bool
}

// endOfPipeline is called when no input is left, not even part of a command.
func (r *refusal) endOfPipeline() {
	if r.problem != "" && !r.withholding {
		*r = refusal{}
	}
}

func (r *refusal) withhold(p []byte) {
	r.withheld = append(r.withheld, p...)
	r.replies++
}

// silent reports whether the client seems to have sent all of its pipeline. The
// first tick does not count, since it may have come just after the input.
func (r *refusal) silent() bool {
	return r.quiet > min(minQuietTicks+r.replies/repliesPerTick, maxQuietTicks)
}

// refusalFor returns the reply for an error after which a command is known not
// to be applied, and nothing for any other.
func refusalFor(err error) string {
	switch {
	case errors.Is(err, cluster.ErrUncertain):
	case errors.Is(err, cluster.ErrUnavailable):
		return errClusterDown
	case errors.Is(err, cluster.ErrLoading):
		return errLoading
	case errors.Is(err, cluster.ErrDiskFull):
		return errDiskFull
	case errors.Is(err, cluster.ErrBusy):
		return errBusy
	}
	return ""
}

// Fail answers a command that the cluster could not.
func (c *conn) Fail(err error) {
	if c.intercept(nil, err) {
		return
	}
	problem := refusalFor(err)
	if problem == "" {
		c.uncertain = true
		c.Reply(reply.Error(nil, errUncertain))
		return
	}
	c.refuse(problem)
	c.Reply(reply.Error(nil, problem))
}

// refuse answers the rest of the pipeline with problem, and aborts the transaction
// that is open.
func (c *conn) refuse(problem string) {
	r := &c.refusal
	r.problem = problem
	if c.multi != nil {
		c.multi.refuse(problem)
	}
	if !r.withholding {
		r.withholding, r.unfinished, r.quiet = true, false, 0
		c.awaitQuiet(maxTicks)
	}
}

// prolongRefusal is called for input that arrives during a refusal.
func (c *conn) prolongRefusal() {
	if c.refusal.unfinished {
		c.refuse(c.refusal.problem)
	}
	c.refusal.quiet = 0
}

func (c *conn) awaitQuiet(ticksLeft int) {
	c.after(refusalTick, func() {
		r := &c.refusal
		r.quiet++
		if c.stall != needTurn { // the time that the server needs to catch up is not the client's
			ticksLeft--
		}
		if ticksLeft > 0 && (!r.silent() || c.in.Buffered() > 0) {
			c.awaitQuiet(ticksLeft)
			return
		}
		r.unfinished = c.in.Buffered() > 0 && r.quiet > minQuietTicks
		c.release()
	})
}

// release sends the withheld replies. The input in hand is still refused.
func (c *conn) release() {
	r := &c.refusal
	c.io.Write(r.withheld)
	r.withholding, r.withheld, r.replies = false, nil, 0
}
