package replica

import (
	"bytes"
	"fmt"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/wal"
)

// fetcher makes the log equal to a feeder's, one request at a time. The feeder
// keeps no state for it, so a lost message costs only a repeat.
type fetcher struct {
	from  string // empty when not fetching
	epoch uint64
	// final says that the feeder is the sealed source of a new epoch, and not
	// the primary of a live one.
	final bool

	id       uint64 // of the only request whose answer is still wanted
	nextAt   time.Duration
	attempts int
	// progress counts only steps that got further: a node that keeps asking and
	// keeps failing must look stuck, or it would hold a reconfiguration for ever.
	progress uint64
	furthest int64 // of any download from this feeder

	answered   bool
	answeredAt time.Duration
	drained    bool // the last answer was short, and the feeder had no more

	download *download
	// damaged is the feeder's snapshot, if a copy of it failed its checksums.
	damaged wal.Position
}

// download is a feeder's snapshot on its way to disk.
type download struct {
	position wal.Position
	offset   int64
	writing  bool
	file     *wal.PendingSnapshot // touched only on the Bulk queue until it is whole
}

func (r *Replica) follow(from string, epoch uint64, final bool) {
	f := &r.fetch
	if from == r.Name || f.from == from && f.epoch == epoch && f.final == final {
		return
	}
	r.stopFetching()
	f.from, f.epoch, f.final = from, epoch, final
	r.tickFetch()
}

func (r *Replica) stopFetching() {
	r.dropDownload()
	r.fetch = fetcher{id: r.fetch.id + 1, progress: r.fetch.progress}
}

func (r *Replica) caughtUp() bool {
	f := &r.fetch
	return f.from != "" && !f.final && f.drained && r.awake.Now()-f.answeredAt < timing.Resend &&
		r.unwritten < int64(r.Limits.Chunk)
}

// tickFetch sends the next request when it is due and the disk is keeping up.
func (r *Replica) tickFetch() {
	f := &r.fetch
	now := r.awake.Now()
	if f.from == "" || now < f.nextAt || r.machine == nil || r.unwritten > 8*int64(r.Limits.Chunk) {
		return
	}
	// Asking on a full disk would only hold up the feeder's compaction. The commit
	// index is still wanted, since a snapshot that frees the log waits for it.
	if r.full && !f.final && r.commit == r.last.Index {
		return
	}
	m := message{kind: kindFetch, epoch: f.epoch, id: f.id, log: r.history, damaged: f.damaged}
	if d := f.download; d != nil {
		if d.writing {
			return
		}
		m.snapshot, m.offset = d.position, d.offset
	}
	// Backing off keeps one huge entry from being asked for many times over.
	f.nextAt = now + timing.Resend<<min(f.attempts, 3)/4
	f.attempts++
	r.send(f.from, &m)
}

// answers reports whether m is the awaited answer, and retires the request.
func (r *Replica) answers(from string, m *message) bool {
	f := &r.fetch
	if from != f.from || m.id != f.id {
		return false
	}
	f.id++
	f.attempts, f.nextAt, f.drained = 0, 0, false
	f.answered, f.answeredAt = true, r.awake.Now()
	return true
}

func (r *Replica) onEntries(from string, m *message) {
	if !r.answers(from, m) {
		return
	}
	f := &r.fetch
	r.dropDownload()
	if m.match < r.last.Index {
		r.cut(m.match)
		return
	}
	size := 0
	for _, b := range m.batches {
		if b.First != r.last.Index+1 || !r.hasRoom(len(b.Data)) {
			m.drained = false
			f.nextAt = max(r.awake.Now()+timing.Tick, r.reserveAt)
			break
		}
		if r.accept(b); r.stopped {
			return
		}
		f.progress++
		size += len(b.Data)
	}
	r.advanceCommit(min(m.commit, r.last.Index))
	if f.final && r.last.Index == m.end {
		r.setEpoch(f.epoch)
		return
	}
	if m.drained {
		f.drained = size < r.Limits.Chunk/2
		f.nextAt = r.awake.Now() + timing.Tick
	}
	r.tickFetch()
}

// cut drops the entries after index, which the feeder's log does not have. They
// have been applied, so the state is built again.
func (r *Replica) cut(index uint64) {
	if index < r.commit {
		r.Logger.Warn("the feeder lacks committed entries; waiting for a newer epoch", "feeder", r.fetch.from)
		r.fetch.nextAt = r.awake.Now() + timing.Stall
		return
	}
	r.Logger.Info("dropping entries that were never committed", "after", index, "count", r.last.Index-index)
	r.discard(index, false)
	r.load(func() error {
		if err := r.log.Cut(index); err != nil {
			return fmt.Errorf("cutting the log: %w", err)
		}
		return nil
	})
}

func (r *Replica) discard(after uint64, skipped bool) {
	if r.digest.Index > after {
		r.digest = Digest{}
	}
	r.effects.discard(after)
	r.observer.Discarded(after, skipped)
}

func (r *Replica) onChunk(from string, m *message) {
	if !r.answers(from, m) {
		return
	}
	if m.offset == 0 {
		r.dropDownload()
		r.fetch.download = &download{position: m.snapshot}
	}
	d := r.fetch.download
	if d == nil || d.position != m.snapshot || d.offset != m.offset || m.snapshot.Index < r.commit {
		r.dropDownload()
		r.fetch.nextAt = r.awake.Now() + timing.Resend
		return
	}
	d.offset += int64(len(m.data))
	d.writing = true
	data, whole := bytes.Clone(m.data), d.offset >= m.size
	var err error
	r.host.Run(host.Bulk, func() { err = d.write(r.log, data, whole) }, func() {
		if r.stopped || r.fetch.download != d {
			return
		}
		d.writing = false
		if err == nil && d.offset > r.fetch.furthest {
			r.fetch.furthest = d.offset
			r.fetch.progress++
		}
		switch {
		case err != nil:
			r.Logger.Warn("could not take the feeder's snapshot", "feeder", from, "err", err)
			if isCorrupt(err) {
				r.fetch.damaged = d.position
			}
			r.releaseSpares(err)
			r.dropDownload()
			r.fetch.nextAt = r.awake.Now() + timing.Stall/4
		case whole:
			r.replace(d)
		default:
			r.tickFetch()
		}
	})
}

func (d *download) write(log *wal.Log, data []byte, whole bool) (err error) {
	if d.file == nil {
		if d.file, err = log.ReceiveSnapshot(); err != nil {
			return err
		}
	}
	if err := d.file.Write(data); err != nil || !whole {
		return err
	}
	return d.file.Finish()
}

func (r *Replica) dropDownload() {
	if d := r.fetch.download; d != nil {
		r.fetch.download = nil
		r.host.Run(host.Bulk, func() {
			if d.file != nil {
				d.file.Abort()
			}
		}, func() {})
	}
}

// replace swaps a verified snapshot in for the whole log. The feeder sends one
// only if this log has nothing in common with its own after that point.
func (r *Replica) replace(d *download) {
	r.Logger.Info("taking a peer's snapshot", "feeder", r.fetch.from, "index", d.position.Index)
	r.fetch.download = nil
	r.discard(r.commit, true)
	r.load(func() error {
		if err := r.log.Replace(d.file); err != nil {
			return fmt.Errorf("installing a peer's snapshot: %w", err)
		}
		return nil
	})
}
