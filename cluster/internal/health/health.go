// Package health judges, from heartbeats, which nodes are fit to be members.
//
// Every node keeps its own Table, so that a newly elected leader already knows
// who has failed. A wrong judgement costs a reconfiguration, never correctness.
package health

import (
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/codec"
)

// Report is what a node says of itself in each heartbeat.
type Report struct {
	replica.Status
	// Seq orders the reports of one boot.
	Seq uint64
	// Busy is how long the data plane has been occupied with one thing.
	Busy time.Duration
	// Lease is what is left of the node's lease.
	Lease   time.Duration
	Leaving bool
	// Votes says that the node is a voter with its state and a working disk.
	Votes bool
	// Announce means something only to the node's owner.
	Announce string
	// MaxFormat is the newest data format that this boot will take. It is not in the
	// encoding: the receiver has it from the handshake of the connection.
	MaxFormat int
}

// Code encodes or decodes r.
func (r *Report) Code(c *codec.Coder) {
	r.Status.Code(c)
	c.Uint(&r.Seq)
	c.Duration(&r.Busy)
	c.Duration(&r.Lease)
	c.Bool(&r.Leaving)
	c.Bool(&r.Votes)
	c.String(&r.Announce)
}

type record struct {
	report  Report
	heardAt time.Duration
	lost    bool
	// excusedUntil covers a spell of being busy, and the time to catch up after it.
	excusedUntil time.Duration
	blamedUntil  time.Duration
	evictions    []time.Duration // the recent ones
}

// Table holds the latest report of each node.
type Table struct {
	awake   timing.Awake
	records map[string]*record
}

// NewTable returns a table that has heard from nobody.
func NewTable() *Table { return &Table{records: map[string]*record{}} }

// Tick advances the table's clock.
func (t *Table) Tick(now time.Duration) { t.awake.Advance(now) }

// Now returns the time that this node has been awake.
func (t *Table) Now() time.Duration { return t.awake.Now() }

// Observe records a heartbeat, and reports whether it is the newest of its boot.
func (t *Table) Observe(report Report) bool {
	r := t.records[report.Member.Name]
	if r == nil {
		r = new(record)
		t.records[report.Member.Name] = r
	}
	if r.report.Member.Boot == report.Member.Boot && report.Seq <= r.report.Seq {
		return false
	}
	r.report, r.heardAt, r.lost = report, t.Now(), false
	if report.Busy > 2*timing.Heartbeat {
		r.excusedUntil = t.Now() + timing.Stall/2
	}
	return true
}

// Retain forgets every node but the given ones.
func (t *Table) Retain(names []string) {
	for name := range t.records {
		if !slices.Contains(names, name) {
			delete(t.records, name)
		}
	}
}

// Lost notes that a node's connection has closed, as it does when a process dies.
func (t *Table) Lost(name string) {
	if r := t.records[name]; r != nil {
		r.lost = true
	}
}

// Report returns a node's latest report, and whether it is recent.
func (t *Table) Report(name string) (report Report, alive bool) {
	r := t.records[name]
	if r == nil {
		return Report{}, false
	}
	limit := timing.Suspect
	if r.lost {
		limit = timing.SuspectLost
	}
	return r.report, t.Now()-r.heardAt <= limit
}

// Fault says why a node cannot be a member, or returns "" if it can.
func (t *Table) Fault(name string) string {
	switch report, alive := t.Report(name); {
	case !alive:
		return "is not answering"
	case report.Stalled:
		return "has a stalled disk"
	case report.Loading:
		return "is loading its data"
	}
	return ""
}

// Doubt says why a node had better not be a member while primary leads, or
// returns "". A doubtful node is kept only to make up the minimum.
func (t *Table) Doubt(name, primary string) string {
	r := t.records[name]
	switch {
	case r == nil:
		return ""
	case r.report.Leaving:
		return "is shutting down"
	case t.Now() < r.blamedUntil:
		return "held up a reconfiguration"
	case name != primary && r.report.Busy > timing.Busy:
		return "is stuck in a command"
	}
	// If the primary reaches none of several backups, the fault is likely its own.
	switch silent := t.silent(primary); {
	case name == primary && len(silent) > 1:
		return "cannot reach its backups"
	case len(silent) == 1 && silent[0] == name:
		return "cannot be reached by the primary"
	}
	return ""
}

func (t *Table) silent(primary string) []string {
	report, alive := t.Report(primary)
	if !alive {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(report.Silent), func(name string) bool {
		r := t.records[name]
		return r != nil && t.Now() < r.excusedUntil
	})
}

// Occupied reports whether a node is, or just was, in one long command. Writes wait
// for it, and should not be given up as if it had failed.
func (t *Table) Occupied(name string) bool {
	r := t.records[name]
	return r != nil && t.Now() < r.excusedUntil && r.report.Busy < 2*timing.Busy
}

// Blame puts a node in doubt for a while.
func (t *Table) Blame(name string) {
	if r := t.records[name]; r != nil {
		r.blamedUntil = t.Now() + 2*timing.Stall
	}
}

// A node may be evicted freeEvictions times in flapWindow and rejoin at once.
// Each further time doubles its wait, from 2 s up to 16 s.
const (
	flapWindow    = time.Minute
	freeEvictions = 2
	maxDoublings  = 4
)

// Evicted notes that an epoch has gone live without a former member.
func (t *Table) Evicted(name string) {
	r := t.records[name]
	if r == nil || r.report.Leaving {
		return
	}
	now := t.Now()
	r.evictions = slices.DeleteFunc(r.evictions, func(at time.Duration) bool { return now-at > flapWindow })
	r.evictions = append(r.evictions, now)
	r.evictions = r.evictions[max(0, len(r.evictions)-freeEvictions-maxDoublings):]
}

// HeldBack reports whether a node has failed so often that it must wait to
// rejoin. Each of its failures pauses all writes.
func (t *Table) HeldBack(name string) bool {
	r := t.records[name]
	if r == nil || len(r.evictions) <= freeEvictions {
		return false
	}
	n := len(r.evictions)
	return t.Now()-r.evictions[n-1] < time.Second<<(n-freeEvictions)
}
