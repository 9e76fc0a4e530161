// Package clerk turns a node's client operations into reads of its replica and
// requests to the primary, and keeps each client's operations in order.
//
// The paper's clerk sends a request and waits for the primary's reply. Here the
// clerk lives on a replica, which applies every entry anyway. So it takes each
// reply from its own machine and releases it when the entry commits; no reply
// crosses the network. Requests are numbered, and sent again with the same
// number until they appear in the log.
package clerk

import (
	"errors"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// Why an operation has no reply. Only after ErrUncertain may it have been applied.
var (
	ErrUnavailable = errors.New("this node cannot reach a live epoch")
	ErrLoading     = errors.New("this node is loading the data")
	ErrDiskFull    = errors.New("a replica has no disk space for the log")
	ErrBusy        = errors.New("the primary is occupied with a long operation")
	ErrUncertain   = errors.New("the outcome is unknown")
)

// Limits bounds what a clerk has in flight.
type Limits struct {
	// Window is the bytes of uncommitted requests past which streams wait. Every
	// entry comes from some clerk, so this also bounds what a slow backup can
	// make the others hold.
	Window int
	// StreamOps and StreamBytes bound the undelivered operations of one stream.
	StreamOps, StreamBytes int
}

// DefaultLimits returns the limits of a production node.
func DefaultLimits() Limits { return Limits{Window: 4 << 20, StreamOps: 4096, StreamBytes: 4 << 20} }

// Options configures a clerk.
type Options struct {
	Name   string
	Limits Limits
	// Hold is how long an operation waits for a failover.
	Hold time.Duration
	// Alone says that there is nobody to fail over to, so that a slow disk is
	// simply waited for.
	Alone bool
}

// Counters counts operations since the clerk started.
type Counters struct {
	LocalReads, ForwardedWrites uint64
}

// Clerk serves all the clients of one node.
type Clerk struct {
	Options
	Counters
	host    host.Host
	replica *replica.Replica
	awake   timing.Awake
	name    []byte
	boot    uint64
	seq     uint64
	stopped bool

	// queue holds the uncommitted requests in order. The first applied of them
	// are in the local log, and the first sent have gone to this epoch's primary.
	queue         []*operation
	applied, sent int
	queueBytes    int
	resendAt      time.Duration
	committedAt   time.Duration
	// excusedAt is when the cluster was last seen working on something slow. The time
	// up to then is no part of the wait for a failover.
	excusedAt time.Duration

	streams []*Stream // those with undelivered operations
	stirred bool      // one of them may be able to go on
	free    []*operation

	call           statemachine.Call
	request, batch []byte
}

// New returns the clerk of a replica, which it observes.
func New(h host.Host, r *replica.Replica, o Options) *Clerk {
	return &Clerk{Options: o, host: h, replica: r, name: []byte(o.Name), boot: h.Random()}
}

// Stop fails everything in flight, and all that is submitted later.
func (c *Clerk) Stop() {
	c.stopped = true
	c.failStreams(func(*Stream) bool { return true })
}

// Flush lets waiting streams go on, and sends what they submitted as one batch.
func (c *Clerk) Flush() {
	c.transmit()
	for c.stirred {
		c.stirred = false
		for _, s := range c.streams {
			s.advance()
			s.resume()
		}
		c.forgetIdle()
	}
	c.transmit()
}

func (c *Clerk) forgetIdle() {
	c.streams = slices.DeleteFunc(c.streams, func(s *Stream) bool {
		s.listed = s.head != nil
		return !s.listed
	})
}

// enqueue numbers an operation for the log.
func (c *Clerk) enqueue(op *operation, after uint64) {
	c.seq++
	done := c.seq - 1
	if len(c.queue) > 0 {
		done = c.queue[0].request.Seq - 1
	}
	r := &op.request
	r.Clerk, r.Boot, r.Seq, r.After, r.Done = c.name, c.boot, c.seq, after, done
	op.state, op.exposed = queued, false
	c.queue = append(c.queue, op)
	c.queueBytes += op.cost()
}

// transmit hands the primary every request that it has not been sent.
func (c *Clerk) transmit() {
	switch {
	case c.sent == len(c.queue) || !c.replica.Active():
	case c.replica.Leads():
		c.order(c.host.Clock())
	default:
		c.forward()
	}
}

func (c *Clerk) order(now time.Duration, unixMilli int64) {
	for c.sent < len(c.queue) {
		op := c.queue[c.sent]
		request := op.request.Append(c.request)
		exposed := op.exposed
		op.exposed = true
		c.sent++
		ordered := c.replica.Order(request, now, unixMilli)
		c.request = shrink(request, maxBatch)
		if !ordered {
			op.exposed = exposed
			c.sent--
			return
		}
		if c.sent < len(c.queue) {
			now, unixMilli = c.host.Clock()
		}
	}
}

// maxBatch is the size at which a forwarded batch is closed.
const maxBatch = 256 << 10

func (c *Clerk) forward() {
	if c.sent == c.applied {
		c.resendAt = c.awake.Now() + timing.Resend
	}
	for c.sent < len(c.queue) {
		var previous uint64
		if c.sent > c.applied {
			previous = c.queue[c.sent-1].request.Seq
		}
		batch := c.batch
		for ; c.sent < len(c.queue) && len(batch) < maxBatch; c.sent++ {
			op := c.queue[c.sent]
			if !op.exposed {
				op.exposed = true
				c.ForwardedWrites++
			}
			request := op.request.Append(c.request)
			batch = wal.AppendRecord(batch, request)
			c.request = shrink(request, maxBatch)
		}
		c.replica.Forward(c.boot, previous, batch)
		c.batch = shrink(batch, 2*maxBatch)
	}
}

// Applied takes the reply to one of this clerk's requests.
func (c *Clerk) Applied(request *exactlyonce.Request, result *statemachine.Call) {
	if request.Boot != c.boot || c.applied == len(c.queue) || c.queue[c.applied].request.Seq != request.Seq {
		return
	}
	op := c.queue[c.applied]
	c.applied++
	c.sent = max(c.sent, c.applied)
	c.resendAt = c.awake.Now() + timing.Resend
	op.noRoom = request.Kind == exactlyonce.NoRoom
	op.stream.applied(op, result)
}

// Committed releases the replies that were waiting for entries up to index.
func (c *Clerk) Committed(index uint64) {
	n := 0
	for ; n < c.applied && c.queue[n].index <= index; n++ {
		c.queueBytes -= c.queue[n].cost()
		c.queue[n].stream.committed(c.queue[n])
	}
	if n > 0 {
		c.queue = slices.Delete(c.queue, 0, n)
		c.applied, c.sent, c.committedAt = c.applied-n, c.sent-n, c.awake.Now()
	}
	// Replies go out before the effects of the same entries, and streams go on
	// after them, in Flush.
	for _, s := range c.streams {
		s.deliver()
	}
	c.stirred = true
}

// Wake resubmits the operations that were deferred on token.
func (c *Clerk) Wake(token uint64) {
	for _, s := range c.streams {
		if s.deferred && s.deferral.Token == token {
			s.retryAt, c.stirred = 0, true
		}
	}
}

// Discarded gives up on the streams that have seen state which no longer exists.
// It happens to a node that was cut off, and not to the survivors of a failover.
func (c *Clerk) Discarded(index uint64, skipped bool) {
	c.failStreams(func(s *Stream) bool { return s.restsOn(index) || skipped && s.inFlight > 0 })
}

// Spoiled gives up on the streams that were to read the state after some entry.
func (c *Clerk) Spoiled() { c.failStreams((*Stream).hasPinned) }

// Activated sends the new primary whatever is not in the log that it began with.
func (c *Clerk) Activated() { c.sent, c.stirred = c.applied, true }

// Unblocked lets held streams try again.
func (c *Clerk) Unblocked() { c.stirred = true }

// Tick resends what seems lost and fails what has waited too long.
func (c *Clerk) Tick() {
	now := c.host.Now()
	c.awake.Advance(now)
	awake, allowance := c.awake.Now(), timing.Allowance(int64(c.queueBytes))
	if c.sent > c.applied && awake >= c.resendAt+allowance {
		c.sent = c.applied
	}
	serving := c.replica.Active() && c.replica.Leased(now)
	full, occupancy := c.replica.Full() && !c.replica.Shedding(), c.replica.Occupancy()
	if occupancy != replica.Free || c.replica.View().Slow {
		c.committedAt = awake
		if serving {
			c.excusedAt = awake
		}
	}
	c.failStreams(func(s *Stream) bool {
		switch {
		case s.head == nil:
			return false
		case !serving:
			return awake-max(s.head.since, c.excusedAt) >= c.Hold
		case s.parked():
			s.head.since = awake
			return false
		case occupancy == replica.Overdue && s.head.state <= queued && !s.head.exposed,
			full && s.head.state == queued && !s.head.exposed:
			return true
		}
		return !c.Alone && awake-max(s.head.since, c.committedAt) >= c.Hold+allowance
	})
	c.stirred = c.stirred || len(c.streams) > 0
}

// failStreams abandons all the operations of the chosen streams. An abandoned
// request may still be ordered, but not after a later one of this clerk.
func (c *Clerk) failStreams(chosen func(*Stream) bool) {
	var failing []*Stream
	for _, s := range c.streams {
		if s.failing = chosen(s); s.failing {
			failing = append(failing, s)
		}
	}
	if failing == nil {
		return
	}
	kept, applied, sent := c.queue[:0], c.applied, c.sent
	for i, op := range c.queue {
		if !op.stream.failing {
			kept = append(kept, op)
			continue
		}
		c.queueBytes -= op.cost()
		if i < applied {
			c.applied--
		}
		if i < sent {
			c.sent--
		}
	}
	clear(c.queue[len(kept):])
	c.queue = kept
	refusal := c.refusal()
	for _, s := range failing {
		s.fail(refusal)
	}
	c.stirred = true
}

// refusal says why an operation that was certainly not applied could not run.
func (c *Clerk) refusal() error {
	switch status := c.replica.Status(); {
	case c.stopped:
		return ErrUnavailable
	case status.Full && !status.Loading:
		return ErrDiskFull
	case status.Loading || status.Fetching:
		return ErrLoading
	case c.replica.Occupancy() == replica.Overdue:
		return ErrBusy
	case c.replica.Active() && c.replica.Full():
		return ErrDiskFull
	}
	return ErrUnavailable
}
