package clock

import "time"

// recent is how long a reading of the wall clock stays in use. No suspension fits in
// it: Go's clock runs on for milliseconds while the system stops its processes and devices.
const recent = 50 * time.Microsecond

// Reader halves the cost of frequent readings. It serves one goroutine at a time.
type Reader struct {
	clock     *Clock
	unixMilli int64
	until     time.Duration // by Go's clock
}

// Reader returns a new reader of c.
func (c *Clock) Reader() Reader { return Reader{clock: c} }

// Read is Clock.Read. The time since New is always read afresh.
func (r *Reader) Read() (time.Duration, int64) {
	c := r.clock
	if running := time.Since(c.origin); running < r.until {
		return running + time.Duration(c.suspended.Load()), r.unixMilli
	}
	now := time.Now()
	elapsed, unixMilli := c.at(now)
	untilNext := time.Millisecond - time.Duration(now.Nanosecond())%time.Millisecond
	r.unixMilli, r.until = unixMilli, now.Sub(c.origin)+min(recent, untilNext)
	return elapsed, unixMilli
}
