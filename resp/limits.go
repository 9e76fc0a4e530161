package resp

import (
	"time"

	"github.com/copsedb/copse/resp/internal/settings"
)

const (
	// A connection runs no command while it has this much output unsent.
	maxBacklog      = 64 << 20
	maxGuestBacklog = 64 << 10

	maxGuestInput = 1 << 20
	maxReadAhead  = 1 << 20

	// turnQuota is how many commands a connection runs in one hold of the lock.
	turnQuota = 16 << 10

	maxLinger = time.Second
	trimAfter = 2 * time.Second
)

func (c *conn) backlogged() bool {
	unsent := c.io.Pending() + len(c.refusal.withheld)
	return unsent > maxBacklog || unsent > maxGuestBacklog && c.guest()
}

func (c *conn) maxInput() int64 {
	if c.guest() {
		return maxGuestInput
	}
	return c.server.settings.MaxInput
}

// readAhead is how much input is taken while the server is the one behind. It
// stays clear of maxInput, since that client has done nothing wrong.
func (c *conn) readAhead() int { return int(min(maxReadAhead, c.maxInput()/2)) }

// withinLimits reports whether the buffers are small enough, and logs if not.
func (c *conn) withinLimits() bool {
	s := c.server
	if int64(c.in.Size()) > c.maxInput() {
		s.counters.inputOverflows++
		s.log.Warn("closing a client with too much pending input", "id", c.id, "addr", c.addr, "limit", c.maxInput())
		return false
	}
	limit, unsent := s.settings.MaxOutput[settings.Normal], int64(c.io.Pending())
	if c.subscribed() {
		limit = s.settings.MaxOutput[settings.PubSub]
	}
	over := c.overrun || limit.Hard > 0 && unsent > limit.Hard
	switch {
	case limit.Soft == 0 || unsent <= limit.Soft:
		c.overSoftSince = 0
	case c.overSoftSince == 0:
		c.overSoftSince = s.now()
	case s.now()-c.overSoftSince > time.Duration(limit.SoftSeconds)*time.Second:
		over = true
	}
	if over {
		s.counters.outputOverflows++
		s.log.Warn("closing a client with too much unsent output", "id", c.id, "addr", c.addr, "bytes", unsent)
	}
	return !over
}

// sweep enforces the limits that depend on time.
func (c *conn) sweep(now time.Duration) {
	idle, timeout := now-c.active, time.Duration(c.server.settings.Timeout)*time.Second
	c.inputPeak.age()
	c.outputPeak.age()
	switch {
	case c.suspended != nil || c.postponed || !c.idle():
		c.active = now // it is the client that waits
	case timeout > 0 && idle > timeout && !c.subscribed() && !c.monitoring:
		c.close()
	case idle > trimAfter:
		c.in.Trim()
		c.io.Trim()
		c.ledger.trim()
	}
	if !c.closed && (c.io.Pending() > 0 || c.waiter != nil && c.inputEnded) {
		c.touch()
	}
}
