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

	// Errors are withheld until quietTicks pass with no input, or maxTicks in
	// all. Counting ticks keeps a pause of this process from looking like quiet.
	refusalTick = 10 * time.Millisecond
	quietTicks  = 3
	maxTicks    = 100
)

// refusal fails the rest of a pipeline after a command was not applied.
//
// A client that gets such an error sends the whole pipeline again, so a write
// further along it would run twice. That write may still be in the network, and
// RESP does not mark where a pipeline ends. So the errors are withheld until the
// client stops sending: whatever arrives before they leave was sent without
// knowledge of them, and is refused too.
type refusal struct {
	problem     string // the error for each command; empty if they may run
	withholding bool
	withheld    []byte
	quiet       int // ticks since the last input
}

// endOfPipeline is called when no input is left, not even part of a command.
func (r *refusal) endOfPipeline() {
	if !r.withholding {
		r.problem = ""
	}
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

// refuse answers the rest of the pipeline with problem.
func (c *conn) refuse(problem string) {
	c.refusal.problem = problem
	if !c.refusal.withholding {
		c.refusal.withholding, c.refusal.quiet = true, 0
		c.awaitQuiet(maxTicks)
	}
}

func (c *conn) awaitQuiet(ticksLeft int) {
	c.after(refusalTick, func() {
		c.refusal.quiet++
		if c.refusal.quiet >= quietTicks && c.in.Buffered() == 0 || ticksLeft == 1 {
			c.release()
		} else {
			c.awaitQuiet(ticksLeft - 1)
		}
	})
}

// release sends the withheld replies. The input in hand is still refused.
func (c *conn) release() {
	c.io.Write(c.refusal.withheld)
	c.refusal.withholding, c.refusal.withheld = false, nil
}
