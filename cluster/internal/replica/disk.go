package replica

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/wal"
)

// disk is the replica's side of its log. Only jobs on the Log queue touch log
// itself; the other fields are the plane's record of what those jobs found.
type disk struct {
	log *wal.Log
	history
	durable uint64
	trimmed bool

	snapshot      wal.Position
	snapshotBytes int64 // uncompressed
	sinceSnapshot int64

	// tail holds the batches that are not yet on disk, from tail[writing] on not
	// yet given to a job, and on a primary also those not yet committed.
	tail      []wal.Batch
	writing   int
	tailBytes int64
	spare     [][]byte
	write     writeJob

	// loaded is set by a load's job whenever it gets further, and cleared on each tick.
	loaded     atomic.Bool
	logJobs    int
	progressAt time.Duration // when a job last ended, or the first was queued

	unwritten int64 // cost of the batches that have not been written
}

// writeJob is the usual job, kept so that it costs no allocation.
type writeJob struct {
	work, done func()
	busy       bool
	room       int64
	err        error

	// The plane may add batches until the job begins.
	mu      sync.Mutex
	begun   bool
	batches []wal.Batch
}

const maxSpareBuffers = 32

// logState is what a job reads from the log for the plane.
type logState struct {
	history
	trimmed                            bool
	snapshot                           wal.Position
	snapshotBytes, sinceSnapshot, room int64
}

func inspect(log *wal.Log) logState {
	_, raw := log.SnapshotSize()
	return logState{
		history:  history{base: log.Base(), spans: append([]wal.Position(nil), log.Spans()...), last: log.Last()},
		trimmed:  log.Trimmed(),
		snapshot: log.Snapshot(), snapshotBytes: raw, sinceSnapshot: log.SinceSnapshot(), room: log.Room(),
	}
}

// adopt takes on the state of a log to which nothing is waiting to be added.
func (r *Replica) adopt(s logState) {
	r.history, r.durable, r.trimmed, r.room = s.history, s.last.Index, s.trimmed, s.room
	r.snapshot, r.snapshotBytes, r.sinceSnapshot = s.snapshot, s.snapshotBytes, s.sinceSnapshot
	r.commit = max(r.commit, s.snapshot.Index)
}

func (r *Replica) submit(work, done func()) {
	if r.logJobs++; r.logJobs == 1 {
		r.progressAt = r.awake.Now()
	}
	r.host.Run(host.Log, work, done)
}

// finished accounts for a job, and reports whether the replica goes on. A write
// that failed is never tried again: the kernel may have dropped the data.
func (r *Replica) finished(err error) bool {
	r.logJobs--
	r.progressAt = r.awake.Now()
	if err != nil {
		r.fail(err)
	}
	return !r.stopped
}

// runLog runs work once every entry applied so far is on disk, and then done.
// An error stops the node.
func (r *Replica) runLog(work func() error, done func()) {
	r.writeLog()
	var err error
	r.submit(func() {
		if err = work(); r.Refill && isCorrupt(err) && r.log != nil {
			err = errors.Join(err, r.setAside(err))
		}
	}, func() {
		if r.finished(err) {
			done()
			r.report()
		}
	})
}

func (r *Replica) stalled() bool {
	limit := timing.Stall + timing.Allowance(r.unwritten)
	if r.machine == nil {
		limit = timing.Busy // replaying one entry may take as long as running it did
	}
	if r.logJobs > 0 {
		return r.awake.Now()-r.progressAt > limit
	}
	// Writes that wait for room leave the Log queue empty. Outside an epoch, the job
	// that last ended may be a seal, which needs no room and says nothing of the wait.
	since := r.filledAt
	if r.active {
		since = max(since, r.progressAt)
	}
	return r.reserving && r.awake.Now()-since > limit
}

// buffer returns an empty slice for a batch's data.
func (r *Replica) buffer() []byte {
	n := len(r.spare)
	if n == 0 {
		return nil
	}
	buffer := r.spare[n-1]
	r.spare = r.spare[:n-1]
	return buffer
}

func cost(b wal.Batch) int64 { return int64(len(b.Data)) + wal.BatchOverhead }

// queue takes over a batch that has been applied.
func (r *Replica) queue(b wal.Batch) {
	r.tail = append(r.tail, b)
	r.tailBytes += cost(b)
	r.unwritten += cost(b)
	r.sinceSnapshot += cost(b)
}

// writeLog gives all queued batches to one job, and so to one sync.
func (r *Replica) writeLog() {
	if r.writing == len(r.tail) {
		return
	}
	job := &r.write
	if job.busy {
		job = new(writeJob)
		job.work, job.done = func() { job.run(r.log) }, func() { r.written(job) }
	}
	job.busy, job.begun, job.batches = true, false, append(job.batches[:0], r.tail[r.writing:]...)
	r.writing = len(r.tail)
	r.submit(job.work, job.done)
}

// flushLog writes the queued batches as soon as it can. They join a write that is
// alone in the queue and has yet to begin, which on one CPU halves the syncs.
func (r *Replica) flushLog() {
	switch job := &r.write; {
	case r.logJobs == 0:
		r.writeLog()
	case r.logJobs == 1 && job.busy && r.writing < len(r.tail):
		job.mu.Lock()
		if !job.begun {
			job.batches, r.writing = append(job.batches, r.tail[r.writing:]...), len(r.tail)
		}
		job.mu.Unlock()
	}
}

func (r *Replica) appendBatches() { r.write.run(r.log) }
func (r *Replica) appended()      { r.written(&r.write) }

func (j *writeJob) run(log *wal.Log) {
	j.mu.Lock()
	j.begun = true
	j.mu.Unlock()
	if j.err = log.Append(j.batches); j.err != nil {
		j.err = fmt.Errorf("writing the log: %w", j.err)
	}
	j.room = log.Room()
}

func (r *Replica) written(job *writeJob) {
	if !r.finished(job.err) {
		return
	}
	for _, b := range job.batches {
		if b.First != r.durable+1 {
			r.broken("entry %d is synced after entry %d", b.First, r.durable)
			return
		}
		r.unwritten -= cost(b)
		r.durable = lastIndex(b)
	}
	clear(job.batches)
	job.busy, r.room = false, job.room
	r.backup.ackDue = true
	if r.primary != nil {
		r.tally()
	}
	r.trimTail()
	r.installSnapshot()
	r.reserveAhead()
}

func lastIndex(b wal.Batch) uint64 { return b.First + uint64(b.Count) - 1 }

func (r *Replica) trimTail() {
	done := r.durable
	if r.primary != nil {
		done = min(done, r.commit)
	}
	n := 0
	for ; n < r.writing && lastIndex(r.tail[n]) <= done; n++ {
		r.tailBytes -= cost(r.tail[n])
		if buffer := shrink(r.tail[n].Data); buffer != nil && len(r.spare) < maxSpareBuffers {
			r.spare = append(r.spare, buffer)
		}
	}
	kept := copy(r.tail, r.tail[n:])
	clear(r.tail[kept:])
	r.tail, r.writing = r.tail[:kept], r.writing-n
}

func (r *Replica) tickDisk() {
	if r.machine == nil && r.loaded.Swap(false) {
		r.progressAt = r.awake.Now()
	}
	r.tickSpace()
}
