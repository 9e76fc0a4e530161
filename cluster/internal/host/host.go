// Package host is all that the protocol code knows of the world outside it.
//
// The protocol starts no goroutine, opens no socket and reads no clock, so the
// same code runs in a server and in the seeded simulation. A node has two
// planes, each with a Host of its own and each entered by one caller at a time:
// the control plane (Paxos, leases, failure detection, reconfiguration) and the
// data plane (replica and clerk). They are apart so that a slow command cannot
// delay a heartbeat.
package host

import "time"

// Queue names a sequence of jobs that run one after another.
type Queue uint8

const (
	// Log is for the plane's own durable state.
	Log Queue = iota
	// Bulk is for snapshots and digests, which must not hold up the log.
	Bulk
)

// Host serves one plane of one node.
type Host interface {
	// Now reads a monotonic clock whose origin means nothing.
	Now() time.Duration
	// Clock returns Now and the wall clock in Unix milliseconds. Unlike Now, it must
	// be called inside the plane.
	Clock() (time.Duration, int64)
	// Send copies a message to the same plane of another node. It may be lost,
	// repeated or overtaken.
	Send(to string, message []byte)
	// Run calls work outside the plane, where it may block, and then done inside it.
	Run(q Queue, work, done func())
	// Random returns a random number.
	Random() uint64
	// Fail stops the node for good.
	Fail(err error)
}
