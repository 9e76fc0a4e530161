package replica

import (
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// capture reads the state out, for a snapshot, a digest or an export, in steps that
// alternate with everything else the replica does.
type capture struct {
	at     wal.Position
	state  statemachine.State // nil once read to the end
	digest bool
	export bool // its owner takes the steps
	urgent bool // the snapshot is to free a full disk
	whole  bool // the snapshot is on disk, and waits for its index to commit

	// These belong to the Bulk queue while a step is running.
	records []byte
	file    *wal.PendingSnapshot
	sum     uint64
}

const (
	// overdue is how many times the usual amount of log may pile up for a slow peer.
	overdue = 4
	// thrift is how many bytes of log a small state waits for, per byte of its own.
	// A large one cannot afford as much, in disk space or in time to restart.
	thrift = 6
	// maxBackoff is how often the pause after a failed snapshot doubles.
	maxBackoff = 3
)

// maybeSnapshot starts one when the log has outgrown the state, so that disk
// use follows the data and each byte of log costs at most one of snapshot.
func (r *Replica) maybeSnapshot() {
	now := r.awake.Now()
	if r.capture != nil {
		r.installSnapshot()
		return
	}
	if r.machine != nil && r.long == nil && !r.installing && now >= r.snapshotAt && (r.compactionDue() || r.cramped()) {
		r.startCapture(false)
	}
}

// cramped reports whether the disk is full, and a snapshot would free a segment.
func (r *Replica) cramped() bool {
	return r.full && !r.reserving && r.sinceSnapshot >= r.Limits.Segment && r.last.Index > r.snapshot.Index
}

func (r *Replica) compactionDue() bool {
	limit := max(r.Limits.Snapshot, r.snapshotBytes, min(thrift*r.snapshotBytes, r.Limits.cycle()))
	if r.awake.Now() < r.feed.pinnedUntil {
		limit *= overdue
	}
	return r.sinceSnapshot >= limit && r.last.Index > r.snapshot.Index || r.snapshotDamaged()
}

func (r *Replica) startDigest() {
	r.abortCapture()
	r.startCapture(true)
}

func (r *Replica) startCapture(digest bool) {
	r.capture = &capture{at: r.last, state: r.machine.GetState(), digest: digest, urgent: r.full && !digest}
	r.step(r.capture)
}

func (c *capture) read(budget int) (more bool) {
	c.records = shrink(c.records)
	more = c.state.Next(budget, func(record []byte) { c.records = wal.AppendRecord(c.records, record) })
	if !more {
		c.state.Close()
		c.state = nil
	}
	return more
}

func (r *Replica) step(c *capture) {
	more := c.read(r.Limits.Step)
	var err error
	r.host.Run(host.Bulk, func() { err = c.consume(r.log, more) }, func() {
		switch {
		case r.stopped || r.capture != c:
		case err != nil:
			r.abortCapture()
			r.snapshotFailed(err)
		case more:
			r.step(c)
		case c.digest:
			r.capture, r.digest = nil, Digest{c.at.Index, c.sum}
			r.report()
		default:
			c.whole = true
			r.installSnapshot()
		}
	})
}

func (r *Replica) snapshotFailed(err error) {
	r.Logger.Error("could not write a snapshot; the log is kept", "err", err)
	r.snapshotAt = r.awake.Now() + timing.Stall<<min(r.snapshotFailures, maxBackoff)
	r.snapshotFailures++
	r.releaseSpares(err)
}

// releaseSpares leaves more space for the next try at a snapshot, if that is what it lacked.
func (r *Replica) releaseSpares(err error) {
	if noSpace(err) {
		r.runLog(func() error { r.log.ReleaseSpares(); return nil }, func() {})
	}
}

func (c *capture) consume(log *wal.Log, more bool) (err error) {
	if c.digest {
		for _, record := range entries(wal.Batch{Data: c.records}) {
			c.sum += xxh3.Hash(record)
		}
		return nil
	}
	if c.file == nil {
		if c.file, err = log.CreateSnapshot(c.at); err != nil {
			return err
		}
	}
	if err := c.file.Write(c.records); err != nil || more {
		return err
	}
	return c.file.Finish()
}

func (r *Replica) abortCapture() {
	c := r.capture
	if c == nil {
		return
	}
	r.capture = nil
	if c.state != nil {
		c.state.Close()
	}
	if !c.digest && !c.export {
		r.host.Run(host.Bulk, func() {
			if c.file != nil {
				c.file.Abort()
			}
		}, func() {})
	}
}

// installSnapshot waits for the snapshot's index to commit: the log can be cut
// back to the commit index, and a snapshot cannot.
func (r *Replica) installSnapshot() {
	c := r.capture
	if c == nil || !c.whole || min(r.commit, r.durable) < c.at.Index || !c.urgent && !r.compactionDue() {
		return
	}
	r.capture, r.installing = nil, true
	var state logState
	var refusal error
	r.runLog(func() error {
		if refusal = r.log.Install(c.file); refusal == nil {
			refusal = r.log.Compact(r.Limits.Keep)
		}
		if refusal != nil && !noSpace(refusal) {
			return fmt.Errorf("installing a snapshot: %w", refusal)
		}
		state = inspect(r.log)
		return nil
	}, func() {
		r.installing = false
		if refusal != nil {
			r.snapshotFailed(refusal)
		} else {
			r.snapshotFailures = 0
		}
		if r.snapshotDamaged() && refusal == nil {
			r.feed.rewritten = state.snapshot
		}
		r.compact(state.base)
		r.snapshot, r.snapshotBytes, r.room = state.snapshot, state.snapshotBytes, state.room
		r.sinceSnapshot = state.sinceSnapshot + r.unwritten
	})
}
