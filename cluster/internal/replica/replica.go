// Package replica is the Grove paper's primary/backup replica.
//
// Within an epoch the primary orders an operation, applies it, and sends it to
// the backups while its own disk syncs (primary.go, backup.go). It is committed
// once every member has synced it. Because every member has applied all that is
// committed, any member that holds a lease can read its own state.
//
// Between epochs a replica seals, and then has its log made equal to that of a
// sealed source (epoch.go). The same transfer (fetch.go, feed.go) lets a node
// that is not a member catch up with the primary beforehand.
//
// The control plane steers a replica with a View and watches its Status. Both
// describe a state rather than an event, so either may be repeated or skipped.
package replica

import (
	"log/slog"
	"time"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/invariant"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// Limits sizes a replica's files and messages.
type Limits struct {
	// Segment is the size of a log file.
	Segment int64
	// Snapshot is the least log that is worth replacing by a snapshot.
	Snapshot int64
	// Keep is how much log stays behind a snapshot, for peers that lag.
	Keep int64
	// Chunk is the size of one step of a transfer.
	Chunk int
	// Step is how much state is read out at once for a snapshot or digest.
	Step int
}

// cycle is the most log that follows a snapshot of a smaller size.
func (l Limits) cycle() int64 { return 3 * l.Snapshot }

func (l Limits) logOptions() wal.Options {
	return wal.Options{SegmentSize: l.Segment, Step: l.Segment / 8, Cycle: l.cycle()}
}

// DefaultLimits returns the limits of a production node.
func DefaultLimits() Limits {
	return Limits{Segment: 8 << 20, Snapshot: 32 << 20, Keep: 32 << 20, Chunk: 512 << 10, Step: 128 << 10}
}

// Options configures a replica.
type Options struct {
	Name string
	FS   wal.FS
	Dir  string
	// Refill says that peers hold the data too, so that damaged files can be set
	// aside instead of stopping the node.
	Refill     bool
	Limits     Limits
	NewMachine func() *exactlyonce.Machine
	// MaxFormat is the newest data format that this node will take. OnFormat is told
	// the log's, before anything of that format is sent.
	MaxFormat int
	OnFormat  func(format int)
	// Report passes the status to the control plane, on each tick and whenever
	// a reconfiguration may be waiting for it.
	Report func(Status)
	// OnEffect receives committed effects. OnReload says that the machine was
	// replaced, so that some may have been missed.
	OnEffect func(message []byte)
	OnReload func()
	Logger   *slog.Logger
}

// Observer follows the log on behalf of the node's clients.
type Observer interface {
	// Applied is called after each entry, while the state is just as it left it.
	Applied(request *exactlyonce.Request, result *statemachine.Call)
	// Committed is called when the commit index has risen.
	Committed(index uint64)
	// Wake passes on a committed wake-up.
	Wake(token uint64)
	// Discarded says that the entries after index are no longer in the log.
	// If skipped is set, entries that Applied will never see took their place.
	Discarded(index uint64, skipped bool)
	// Spoiled says that the state must not be read after the next entry.
	Spoiled()
	// Activated says that a new epoch has begun, whose primary has not seen any
	// request that is not in the log.
	Activated()
	// Unblocked says that a lease, a machine or disk space has become available.
	Unblocked()
}

// Replica is one node's copy of the log and the state.
type Replica struct {
	Options
	host     host.Host
	observer Observer
	awake    timing.Awake
	boot     uint64
	stopped  bool

	hard   hardState // as it will be once queued jobs have run
	synced hardState // as it is on disk
	view   View
	// start is where the log ended when this boot last had its state set, for
	// epoch ready. Until then the replica neither leads, follows nor reads.
	ready, start uint64
	active       bool // epoch ready is live, and not sealed here

	machine *exactlyonce.Machine // nil while loading
	format  int                  // the newest that a machine of this boot has had
	started bool                 // the first load has ended
	call    statemachine.Call
	effects effects
	commit  uint64

	disk
	space
	primary *primary // non-nil while this replica leads
	long    *longOperation
	backup  backup
	fetch   fetcher
	feed    feeder
	capture *capture
	digest  Digest
	// snapshotAt is the earliest time for another try after a snapshot failed.
	snapshotAt       time.Duration
	snapshotFailures int // in a row
	installing       bool

	scratch []byte // for messages on their way out
}

// Start begins loading the state. The observer hears of everything after that.
func (r *Replica) Start(observer Observer) {
	r.observer = observer
	r.load(nil)
	r.report()
}

// Stop makes the replica ignore everything from now on.
func (r *Replica) Stop() {
	r.abandonLong()
	r.stopped, r.active, r.primary = true, false, nil
}

func (r *Replica) fail(err error) {
	if !r.stopped {
		r.Stop()
		r.host.Fail(err)
	}
}

// broken stops the node, which has seen a state that the protocol rules out.
func (r *Replica) broken(format string, args ...any) { r.fail(invariant.Broken(format, args...)) }

// Tick drives timeouts and background work.
func (r *Replica) Tick() {
	if r.stopped {
		return
	}
	r.awake.Advance(r.host.Now())
	if r.primary != nil {
		r.tickPrimary()
	}
	r.tickDisk()
	r.tickFetch()
	r.maybeSnapshot()
	r.report()
}

// Flush sends and starts to write what has been ordered since the last call.
// The more happens between calls, the more shares one sync.
func (r *Replica) Flush() {
	if r.stopped {
		return
	}
	if r.primary != nil {
		r.replicate()
	}
	r.flushLog()
	r.sendAck()
}

// Receive handles a message from another replica.
func (r *Replica) Receive(from string, encoded []byte) {
	var m message
	if r.stopped || !m.decode(encoded) {
		return
	}
	switch m.kind {
	case kindAppend, kindForward:
		if r.awaitRoom(from, encoded) {
			return
		}
		if m.kind == kindAppend {
			r.onAppend(from, &m)
		} else if stuck := r.long != nil || !r.onForward(from, &m); r.long != nil || stuck && r.reserving {
			r.putOff(from, encoded) // what has been ordered of it is skipped next time
		}
	case kindInterrupt:
		r.onInterrupt(&m)
	case kindAck:
		r.onAck(from, &m)
	case kindFetch:
		r.onFetch(from, m)
	case kindEntries:
		r.onEntries(from, &m)
	case kindChunk:
		r.onChunk(from, &m)
	}
}

func (r *Replica) send(to string, m *message) {
	r.scratch = m.append(r.scratch[:0])
	r.host.Send(to, r.scratch)
	r.scratch = shrink(r.scratch)
}

// maxIdleBuffer is the largest buffer worth keeping for reuse.
const maxIdleBuffer = 1 << 20

func shrink(buffer []byte) []byte {
	if cap(buffer) > maxIdleBuffer {
		return nil
	}
	return buffer[:0]
}

// Machine returns the state, or nil while it is being loaded.
func (r *Replica) Machine() *exactlyonce.Machine { return r.machine }

// Last returns the index of the last entry applied.
func (r *Replica) Last() uint64 { return r.last.Index }

// Commit returns the index up to which the log is known to be committed.
func (r *Replica) Commit() uint64 { return r.commit }

// Leased reports whether, at time now, the state includes every committed entry.
func (r *Replica) Leased(now time.Duration) bool {
	return now < r.view.Lease && r.machine != nil && !r.stopped
}

// Active reports whether the replica takes part in a live epoch.
func (r *Replica) Active() bool { return r.active }

// Leads reports whether this replica is the primary of a live epoch.
func (r *Replica) Leads() bool { return r.primary != nil }
