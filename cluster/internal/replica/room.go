package replica

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
)

// space is the disk space that the log has in hand. Nothing is added to the log
// without it, so a full disk is a refusal and never a failed write.
type space struct {
	room      int64 // as the last job left it
	reserving bool
	filledAt  time.Duration // when the reservation last got further
	freeing   bool

	// full says that the margin cannot be kept up. What is left of it goes to the
	// entries that reads need, such as those for expired keys.
	full bool
	// refused is the need that last found no space. It is not tried again, nor is
	// anything on a full disk, before reserveAt.
	refused   int64
	reserveAt time.Duration
	// roomyAt is when no member was last known to be full.
	roomyAt time.Duration

	// waiting holds the messages that arrived while room was being made, or
	// during a long operation.
	waiting      []waitingMessage
	waitingBytes int
}

type waitingMessage struct {
	from    string
	encoded []byte
}

const (
	maxWaitingBytes = 64 << 20
	// entryOverhead covers what ordering adds to a request.
	entryOverhead = 64
)

func noSpace(err error) bool { return errors.Is(err, syscall.ENOSPC) }

// margin is the room below which more is reserved.
func (r *Replica) margin() int64 { return r.Limits.Segment * 3 / 4 }

// Full reports whether some member's disk has no room for more log.
func (r *Replica) Full() bool {
	if r.primary != nil {
		return r.full || r.primary.anyFull()
	}
	return r.full || r.backup.primaryFull
}

// Shedding reports whether a member has only just become full. It may yet be
// dropped, so writes had better wait than be refused.
func (r *Replica) Shedding() bool {
	return r.active && r.Full() && r.awake.Now()-r.roomyAt < timing.Stall &&
		(r.primary == nil || len(r.primary.backups) > 0)
}

func need(size int) int64 { return int64(size) + entryOverhead + wal.BatchOverhead }

// hasRoom reports whether size more bytes of log have their disk space, and
// starts to reserve it if not.
func (r *Replica) hasRoom(size int) bool {
	free := r.room - r.unwritten
	if r.primary != nil {
		free -= int64(len(r.primary.open.Data))
	}
	if need(size) <= free {
		return true
	}
	if !r.hopeless(size) {
		r.reserve(need(size))
	}
	return false
}

// hopeless reports whether waiting will bring no room for size bytes that lack it.
func (r *Replica) hopeless(size int) bool {
	return r.full || need(size) >= r.refused && r.awake.Now() < r.reserveAt
}

func (r *Replica) reserveAhead() {
	if !r.full && r.room < r.margin() {
		r.reserve(0)
	}
}

// target is the room to reserve for need bytes. Where it can it stays within one
// segment, since a larger file is not used again.
func (r *Replica) target(need int64) int64 { return max(r.margin(), need+r.Limits.Segment/8) }

// reserve makes room for need bytes. The file is filled on the Bulk queue, while
// appends go on.
func (r *Replica) reserve(need int64) {
	if r.reserving {
		return
	}
	r.reserving, r.filledAt = true, r.awake.Now()
	if r.primary != nil {
		r.closeBatch()
	}
	var spare *wal.PendingSpare
	var room int64
	r.runLog(func() error {
		if room = r.log.Room(); room < r.target(need) {
			spare = r.log.NewSpare(r.target(need))
		}
		return nil
	}, func() {
		if r.room = room; spare == nil {
			r.reserved(need, nil)
		} else {
			r.fill(spare, need)
		}
	})
}

func (r *Replica) fill(spare *wal.PendingSpare, need int64) {
	r.filledAt = r.awake.Now()
	var more bool
	var err error
	r.host.Run(host.Bulk, func() { more, err = spare.Fill() }, func() {
		switch {
		case r.stopped:
		case err != nil && !noSpace(err):
			r.fail(err) // a broken disk taken for a full one would block writes for good
		case more:
			r.fill(spare, need)
		default:
			r.endFill(spare, need, err)
		}
	})
}

// endFill adds the spare to the log. If there was no space for one, it gives up
// the log that was kept for lagging peers, whose segments may do instead.
func (r *Replica) endFill(spare *wal.PendingSpare, need int64, refusal error) {
	r.filledAt = r.awake.Now()
	var state logState
	r.runLog(func() error {
		if refusal == nil {
			refusal = r.log.AddSpare(spare)
		}
		if noSpace(refusal) && r.log.Room() < r.margin() {
			if err := r.log.Compact(0); err != nil && !noSpace(err) {
				return fmt.Errorf("making room for the log: %w", err)
			}
		}
		if state = inspect(r.log); noSpace(refusal) {
			return nil
		}
		return refusal
	}, func() {
		r.compact(state.base)
		if r.room = state.room; r.room >= r.target(need) {
			refusal = nil
		}
		r.reserved(need, refusal)
	})
}

// reserved ends a reservation. One large request that finds no space does not make
// the disk full, unless it is in the log already and all writes wait behind it.
func (r *Replica) reserved(need int64, refusal error) {
	full := refusal != nil && (r.room < r.margin() || r.backup.lacks > 0)
	switch {
	case full && !r.full:
		r.Logger.Error("no room for the log; this node takes no writes", "err", refusal)
	case !full && r.full:
		r.Logger.Info("there is room for the log again")
	case !full && refusal != nil:
		r.Logger.Warn("no room for a large write", "err", refusal)
	}
	r.reserving, r.full, r.refused, r.reserveAt = false, full, need, 0
	if refusal != nil {
		r.reserveAt = r.awake.Now() + timing.Stall/4 + timing.Allowance(need)
	}
	r.backup.ackDue = true
	r.unblock()
}

// withoutRoom returns the entry that refuses a request.
func withoutRoom(encoded []byte, unixMilli int64) []byte {
	var request exactlyonce.Request
	if !request.Decode(encoded) {
		request = exactlyonce.Request{}
	}
	request.Kind, request.Op = exactlyonce.NoRoom, nil
	return request.Append(binary.AppendVarint(nil, unixMilli))
}

// unblock takes up the messages and requests that had to wait.
func (r *Replica) unblock() {
	waiting := r.waiting
	r.waiting, r.waitingBytes = nil, 0
	for _, w := range waiting {
		r.Receive(w.from, w.encoded)
	}
	r.observer.Unblocked()
}

// awaitRoom reports whether a message that would add to the log has been put
// off, or dropped, for want of space.
func (r *Replica) awaitRoom(from string, encoded []byte) bool {
	if !r.active || len(r.waiting) == 0 && r.hasRoom(len(encoded)) {
		return false
	}
	if r.hopeless(len(encoded)) {
		return false // its handler takes what fits
	}
	r.putOff(from, encoded)
	return true
}

func (r *Replica) putOff(from string, encoded []byte) {
	if r.waitingBytes < maxWaitingBytes {
		r.waiting = append(r.waiting, waitingMessage{from, bytes.Clone(encoded)})
		r.waitingBytes += len(encoded) + entryOverhead
	}
}

func (r *Replica) tickSpace() {
	now := r.awake.Now()
	if !r.Full() {
		r.roomyAt = now
	}
	switch c := r.capture; {
	case r.machine == nil:
		return
	case !r.full && (r.backup.lacks == 0 || r.room >= r.backup.lacks):
		r.reserveAhead()
	case c != nil && c.urgent && !c.whole: // another try would take the space from under it
	case now >= r.reserveAt || !r.full:
		r.reserve(r.backup.lacks)
	}
	r.freeSome()
}

// freeSome gives back the space of old files, one step on each tick.
func (r *Replica) freeSome() {
	if r.freeing || !r.log.HasTrash() {
		return
	}
	r.freeing = true
	var err error
	r.host.Run(host.Bulk, func() { err = r.log.FreeSome() }, func() {
		if r.freeing = false; err != nil {
			r.Logger.Warn("an old file stays until the next start", "err", err)
		}
	})
}
