// Package kv is the Redis keyspace as a state machine.
//
// Its operations are commands, encoded by AppendOp, and its replies are
// finished RESP. It knows nothing of sockets, disks or replication.
package kv

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/lease"
	"github.com/copsedb/copse/internal/kv/internal/scripting"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/statemachine"
)

// Databases is the number of databases.
const Databases = keyspace.Databases

// MaxString is the length of the longest string, unless proto-max-bulk-len is lower.
const MaxString = handler.MaxString

const (
	// reclaimBatch is the most expired keys that one reclaim removes: a few
	// milliseconds of work.
	reclaimBatch = 5000

	// Buffers that one huge command has grown beyond these are dropped.
	keptArgs    = 4096
	keptScratch = 1 << 20

	errMalformed = "ERR malformed operation"
)

type (
	// Stats are the figures of INFO. The counters belong to one replica.
	Stats = keyspace.Stats
	// DBStats describes one database.
	DBStats = keyspace.DBStats
	// Event is a keyspace notification.
	Event = keyspace.Event
)

// Store holds the databases. Like any machine, it must not be called from two
// goroutines at once, and that includes Stats.
type Store struct {
	registry *handler.Registry
	keyspace *keyspace.Keyspace
	leases   lease.Table
	context  *handler.Context
	args     [][]byte
	keys     []command.Key
	claim    lease.Claim
	ended    []uint64
	message  []byte
	reads    uint64 // seeds the random numbers of reads
	now      int64  // the clock of the latest call

	origin     Origin // of the entry being applied
	interest   Interest
	listener   func(statemachine.Effects, Event)
	replacedAt uint64 // the last entry to emit Replaced

	evictor evictor

	scripts   *scripting.Runner
	job       scriptJob
	replaying bool            // a journal is being applied
	spared    map[string]bool // that journal's
}

var _ statemachine.VersionedStateMachine = (*Store)(nil)

// New returns an empty store.
func New() *Store { return newStore(registry()) }

func newStore(r *handler.Registry) *Store {
	s := &Store{registry: r, keyspace: keyspace.New(r.Codecs), context: handler.NewContext(r)}
	s.job = scriptJob{store: s, body: s.runScripted, limit: maxEffects}
	s.scripts = scripting.NewRunner(s.context, r.Table, &s.job)
	s.context.Leased, s.evictor.chooser.Spared = s.spares, s.leases.Covers
	s.context.Listener, s.context.OnReplace, s.context.Publish = s.onEvent, s.onReplace, s.publish
	return s
}

// Stats takes constant time. Average TTLs are as of the latest call to the store.
func (s *Store) Stats() Stats { return s.keyspace.Stats(s.now) }

// Prepare adds what rests on the primary's timers: which leases have run out,
// and whether a waiting writer rules out a new one. An operation's time and its
// random numbers come from the entry's index and clock. An operation with a
// script runs here, and its entry is a journal. Under a memory limit, Prepare also
// chooses the keys to evict and the writes to refuse. What the data format lacks
// never reaches the log.
func (s *Store) Prepare(c *statemachine.Call, dst, op []byte) []byte {
	if s.context.Format < version.Format && s.job.phase == resting {
		if problem := s.tooNew(op); problem != "" {
			return appendRefusal(dst, problem)
		}
	}
	switch {
	case s.context.Policy.Limit > 0:
		return s.prepareLimited(c, dst, op)
	case s.job.phase != resting || s.startsScript(c, op):
		return s.prepareScripted(c, dst, op)
	}
	return s.preparePlain(c, dst, op)
}

func (s *Store) preparePlain(c *statemachine.Call, dst, op []byte) []byte {
	if s.leases.Due(c.Elapsed) {
		dst = s.prepareEnded(dst, c.Elapsed)
	}
	if kindOf(op) == kindLease {
		return s.prepareLease(dst, op, c.Elapsed)
	}
	return append(dst, op...)
}

// Apply runs an entry, or defers it if it may change a leased key.
func (s *Store) Apply(c *statemachine.Call, entry []byte) {
	before := s.context.Changes()
	if headOf(entry) == evictionHead {
		s.applyEvicting(c, entry)
	} else {
		s.applyOp(c, s.endLeases(c, entry))
	}
	if s.context.Policy.Limit > 0 {
		s.compactAfter(s.context.Changes() - before)
	}
}

// endLeases returns the operation of an entry, once it has ended the leases listed.
func (s *Store) endLeases(c *statemachine.Call, entry []byte) (op []byte) {
	if kindOf(entry) == kindEnded {
		return s.applyEnded(c, entry)
	}
	return entry
}

func (s *Store) applyOp(c *statemachine.Call, op []byte) {
	op = s.cutOrigin(op)
	s.begin(c, keyspace.Applying, op)
	s.context.Seed(c.Index, uint64(c.UnixMilli))
	switch kind := kindOf(op); {
	case headOf(op) == journalHead:
		s.applyJournal(c, op)
	case headOf(op) == verdictHead:
		s.applyVerdict(c, op[1:])
	case kind == kindReclaim:
		s.reclaim(op[1:])
	case kind == kindLease:
		s.applyLease(c, op)
	case !s.leases.Idle() && !s.admit(c, op):
	case s.origin.Try != 0:
		s.try(c, op)
	default:
		s.run(op)
	}
	s.end()
}

// Read answers an operation that has no command with the Write flag, or that is one
// Attemptable command and turns out to change nothing.
func (s *Store) Read(c *statemachine.Call, op []byte) (version uint64, ok bool) {
	mode, start := keyspace.Reading, len(c.Reply)
	if c.Pinned {
		mode = keyspace.Pinned
	}
	op = s.cutOrigin(op)
	s.begin(c, mode, op)
	s.reads++
	s.context.Seed(s.reads, uint64(c.UnixMilli))
	if !c.Pinned && scripted(op) {
		return s.readScripted(c, op)
	}
	writes := s.run(op) || kindOf(op) == kindLease
	version, ok = s.end()
	if !ok || writes && !c.Pinned {
		c.Reply = c.Reply[:start]
		return 0, false
	}
	return max(version, s.Settings().Version()), true // any answer may rest on a setting
}

// Readable reports whether op is a read that can meet no expired key, and has
// no miss to announce.
func (s *Store) Readable(c *statemachine.Call, op []byte) bool {
	defer s.release()
	if op = s.cutOrigin(op); scripted(op) || s.context.AnnounceMisses {
		return false
	}
	if kind := kindOf(op); kind == kindWatch || kind == kindLease || kind == kindExec && s.watchDue(op, c.UnixMilli) {
		return false
	}
	for db, spec := range s.commands(op) {
		if spec.Flags.Has(Logged) || spec.Flags.Has(command.WholeDB) && s.keyspace.Due(c.UnixMilli) {
			return false
		}
		s.keys = spec.AppendKeys(s.keys[:0], s.args)
		for _, key := range s.keys {
			if s.keyspace.KeyDue(db, s.args[key.Index], c.UnixMilli) {
				return false
			}
		}
	}
	return true
}

// Tick asks for a reclaim while any key is past its deadline, any lease has run
// out or memory is to be freed: Prepare sees to those with whatever entry comes next.
func (s *Store) Tick(c *statemachine.Call, dst []byte) []byte {
	s.now = c.UnixMilli
	if !s.keyspace.Due(c.UnixMilli) && !s.leases.Due(c.Elapsed) && !s.wantsUpkeep() {
		return dst
	}
	return binary.AppendUvarint(append(dst, kindReclaim), reclaimBatch)
}

// captureData is GetState for all but the settings.
func (s *Store) captureData() statemachine.State {
	return s.scripts.Catalog().Capture(s.leases.Capture(s.keyspace.Snapshot()))
}

// loadData is SetState for all but the settings.
func (s *Store) loadData(c *statemachine.Call, records iter.Seq[[]byte]) error {
	var leases lease.Table
	var leaseErr, scriptErr error
	scripts := catalog.New()
	loaded, err := keyspace.Load(s.registry.Codecs, func(yield func([]byte) bool) {
		for record := range records {
			if catalog.IsRecord(record) {
				if scriptErr = scripts.Load(record); scriptErr != nil {
					return
				}
			} else if !lease.IsRecord(record) {
				if !yield(record) {
					return
				}
			} else if leaseErr = leases.Load(record, c.Elapsed); leaseErr != nil {
				return
			}
		}
	})
	if leaseErr != nil {
		return fmt.Errorf("loading the leases: %w", leaseErr)
	}
	if scriptErr != nil {
		return fmt.Errorf("loading the scripts: %w", scriptErr)
	}
	if err != nil {
		return err
	}
	s.keyspace, s.leases = loaded, leases
	s.scripts.Reset(scripts)
	return nil
}

// run runs an operation that may be a read, and reports whether it came upon a write.
func (s *Store) run(op []byte) (writes bool) {
	switch kindOf(op) {
	case kindExec:
		return s.exec(op)
	case kindWatch:
		s.watch(op)
		return false
	}
	return s.command(op, !s.context.Writable() && !s.context.Call.Pinned)
}

func (s *Store) command(op []byte, attempt bool) (writes bool) {
	spec, problem := s.decode(op)
	if problem != "" {
		s.context.Error(problem)
		return false
	}
	if s.job.phase != resting {
		return s.job.command(spec, s.args)
	}
	if attempt && Attemptable(spec) && (!spec.Flags.Has(command.DenyOOM) || !s.Full()) {
		s.context.Attempt(spec, s.args)
		return false
	}
	s.context.RunResolved(spec, s.args)
	return spec.Flags.Has(Logged)
}

// Attemptable reports whether a write has no effect but on the keys that it names.
// When it changes none, as a pop from an empty queue, it is as good as a read.
func Attemptable(spec *command.Spec) bool {
	const others = command.WholeDB | command.AnyDB | command.Blocking | command.Internal | command.MayReplicate
	return spec.Flags.Has(command.Write) && spec.Flags&others == 0 && spec.Keys.First > 0
}

func (s *Store) reclaim(body []byte) {
	limit, n := binary.Uvarint(body)
	if n <= 0 || n != len(body) {
		s.context.Error(errMalformed)
		return
	}
	s.context.Int(int64(s.context.Reclaim(int(min(limit, 1<<30)))))
}

// decode fills s.args and finds their row, or else the error to reply with.
func (s *Store) decode(op []byte) (spec *command.Spec, problem string) {
	clear(s.args)
	if kindOf(op) != kindCommand {
		return nil, errMalformed
	}
	if s.args = appendArgs(s.args[:0], op[1:]); len(s.args) == 0 {
		return nil, errMalformed
	}
	return s.registry.Table.Resolve(s.args)
}

func (s *Store) begin(c *statemachine.Call, mode keyspace.Mode, op []byte) {
	s.now = c.UnixMilli
	s.context.Call, s.context.RESP3 = c, headOf(op)&resp3Flag != 0
	s.context.NoTouch = s.origin.NoTouch
	s.context.Begin(s.keyspace, mode, dbOf(op), c.Index, c.UnixMilli)
}

func (s *Store) end() (version uint64, ok bool) {
	s.release()
	s.context.Call = nil
	if cap(s.context.Scratch) > keptScratch {
		s.context.Scratch = nil
	}
	return s.context.End()
}

// release lets go of the caller's memory.
func (s *Store) release() {
	clear(s.args)
	s.args, s.origin = s.args[:0], Origin{}
	if cap(s.args) > keptArgs {
		s.args, s.keys = nil, nil
	}
}
