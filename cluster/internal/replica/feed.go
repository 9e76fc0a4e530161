package replica

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/wal"
)

// feeder answers other replicas' fetches from the files.
type feeder struct {
	// reading holds the nodes for which a job is queued: one each at most.
	reading map[string]bool
	// pinnedUntil puts off compaction while a peer is far behind. If the log
	// moved on under each transfer, the peer would never catch up.
	pinnedUntil time.Duration
	// damaged is the last snapshot that a peer found fault with, and rewritten the
	// one that took its place. They can be at the same position.
	damaged, rewritten wal.Position
}

// snapshotDamaged reports whether the snapshot must be written again. Nothing but
// a transfer reads it while the node runs, so only a peer can tell.
func (r *Replica) snapshotDamaged() bool {
	return r.snapshot == r.feed.damaged && r.snapshot != r.feed.rewritten
}

// pinTime is long enough for a peer to load the snapshot that it was just sent.
const pinTime = 30 * timing.Stall

// feeds reports whether this log is the one to copy in the given epoch.
func (r *Replica) feeds(epoch uint64) bool {
	if r.machine == nil || epoch != r.hard.Sealed || epoch != r.synced.Sealed {
		return false
	}
	return r.primary != nil || !r.active && r.view.Plan.Epoch == epoch && r.view.Plan.Source == r.member()
}

func (r *Replica) onFetch(from string, m message) {
	if !r.feeds(m.epoch) || r.feed.reading[from] {
		return
	}
	if m.damaged == r.snapshot && m.damaged != r.feed.damaged {
		r.Logger.Error("a peer could not verify the snapshot; it is written again", "peer", from)
		r.feed.damaged = m.damaged
	}
	match, common := r.match(&m.log)
	answer := &message{kind: kindEntries, epoch: m.epoch, id: m.id, match: match, end: r.last.Index, commit: r.commit}
	if common && (match < m.log.last.Index || match >= r.durable) {
		answer.drained = true
		r.send(from, answer)
		return
	}
	if r.feed.reading == nil {
		r.feed.reading = map[string]bool{}
	}
	r.feed.reading[from] = true
	r.runLog(func() error {
		if common && match >= r.log.Base().Index {
			return r.readEntries(answer)
		}
		return r.readChunk(answer, &m)
	}, func() {
		delete(r.feed.reading, from)
		if !r.feeds(m.epoch) || answer.kind == kindChunk && (answer.size == 0 || r.snapshotDamaged()) {
			return
		}
		r.feed.pinnedUntil = 0
		if !answer.drained {
			r.feed.pinnedUntil = r.awake.Now() + pinTime
		}
		r.send(from, answer)
	})
}

func (r *Replica) readEntries(answer *message) (err error) {
	if answer.batches, err = r.log.Read(answer.match+1, r.Limits.Chunk); err != nil {
		return fmt.Errorf("reading the log for a peer: %w", err)
	}
	n := len(answer.batches)
	answer.drained = n == 0 || lastIndex(answer.batches[n-1]) == r.log.Last().Index
	return nil
}

func (r *Replica) readChunk(answer, request *message) error {
	answer.kind, answer.snapshot = kindChunk, r.log.Snapshot()
	answer.size, _ = r.log.SnapshotSize()
	if request.snapshot == answer.snapshot && request.offset > 0 && request.offset < answer.size {
		answer.offset = request.offset
	}
	if answer.size == 0 {
		return nil
	}
	answer.data = make([]byte, min(int64(r.Limits.Chunk), answer.size-answer.offset))
	n, err := r.log.ReadSnapshotAt(answer.data, answer.offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("reading the snapshot for a peer: %w", err)
	}
	answer.data = answer.data[:n]
	return nil
}
