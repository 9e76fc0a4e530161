// Package clock is a monotonic clock that goes on while the machine is suspended.
//
// Go's own stops then, so a holder would wake and rely on a lease that had run out.
// The system has a clock that does not stop, but Go reaches it only by a system
// call, which is too slow for every read. A suspension also makes the wall clock
// jump against Go's, so the system is asked only after such a jump.
package clock

import (
	"sync"
	"sync/atomic"
	"time"
)

// jump is the least change between the two clocks that is looked into. It is well
// within the margin that leases allow.
const jump = 2 * time.Millisecond

// Clock may be read from any goroutine.
type Clock struct {
	origin     time.Time
	uptime     func() time.Duration // counts time suspended
	upAtOrigin time.Duration

	mu sync.Mutex
	// skew is the wall clock less Go's monotonic one, when suspended was worked out.
	skew, suspended atomic.Int64
}

// New returns a clock that starts at zero.
func New() *Clock { return newClock(uptime) }

func newClock(uptime func() time.Duration) *Clock {
	c := &Clock{uptime: uptime}
	c.origin, c.upAtOrigin = c.sample()
	c.skew.Store(c.origin.UnixNano())
	return c
}

// sample reads both clocks at what is, near enough, one moment.
func (c *Clock) sample() (time.Time, time.Duration) {
	for {
		before := c.uptime()
		now := time.Now()
		if c.uptime()-before < jump/4 {
			return now, before
		}
	}
}

// Elapsed returns the time since New.
func (c *Clock) Elapsed() time.Duration {
	elapsed, _ := c.Read()
	return elapsed
}

// Read returns the time since New, and the wall clock in Unix milliseconds.
func (c *Clock) Read() (time.Duration, int64) { return c.at(time.Now()) }

func (c *Clock) at(now time.Time) (time.Duration, int64) {
	running := now.Sub(c.origin)
	if moved := time.Duration(now.UnixNano()-c.skew.Load()) - running; moved.Abs() > jump {
		c.resync()
	}
	return running + time.Duration(c.suspended.Load()), now.UnixMilli()
}

func (c *Clock) resync() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, up := c.sample()
	running := now.Sub(c.origin)
	c.suspended.Store(max(c.suspended.Load(), int64(up-c.upAtOrigin-running)))
	c.skew.Store(now.UnixNano() - int64(running))
}
