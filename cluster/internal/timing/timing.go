// Package timing holds the protocol's intervals, which only make sense together.
//
// Safety rests on LeaseWait alone. The rest trades the length of a pause
// against the risk of replacing a healthy node.
package timing

import "time"

const (
	// Tick is how often each plane is called with nothing else to do.
	Tick = 10 * time.Millisecond
	// Heartbeat is how often nodes report, renew leases and probe their backups.
	Heartbeat = 50 * time.Millisecond

	// Lease is how long a replica may read locally, from before it asked.
	Lease = 650 * time.Millisecond
	// LeaseWait outlasts a Lease on any clock, as long as every clock runs
	// within 1% of true time.
	LeaseWait = Lease + Lease/32

	// Election is how long voters wait for a silent leader. It leaves time to
	// elect another before the survivors' leases run out.
	Election = 380 * time.Millisecond
	// Suspect is how long a node may be silent before it counts as failed.
	Suspect = 600 * time.Millisecond
	// SuspectLost replaces Suspect once the node's connection has closed.
	SuspectLost = 130 * time.Millisecond
	// Stall is how long a disk or a replication link may make no progress.
	Stall = time.Second
	// Busy is how long one command may occupy a backup before it counts as failed.
	Busy = 8 * time.Second

	// Resend is how long an unanswered request waits before it is sent again.
	Resend = 150 * time.Millisecond
)

// Allowance is the extra time granted for moving or syncing so many bytes.
func Allowance(bytes int64) time.Duration {
	return time.Duration(bytes>>15) * time.Millisecond
}

// Awake measures the time during which its owner was running. A process that
// was paused or starved has heard from nobody, and must not blame them for it.
type Awake struct {
	last, total time.Duration
	started     bool
}

// Advance is called on each tick with the monotonic clock.
func (a *Awake) Advance(now time.Duration) {
	if a.started {
		a.total += min(now-a.last, 2*Heartbeat)
	}
	a.last, a.started = now, true
}

// Now returns the time awake as of the last tick.
func (a *Awake) Now() time.Duration { return a.total }
