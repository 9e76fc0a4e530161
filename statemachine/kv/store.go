// Package kv is the Redis keyspace as a state machine.
//
// Its operations are commands, encoded by AppendOp, and its replies are
// finished RESP. It knows nothing of sockets, disks or replication.
package kv

import (
	"encoding/binary"
	"iter"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/statemachine"
	"github.com/copsedb/copse/statemachine/kv/internal/handler"
	"github.com/copsedb/copse/statemachine/kv/internal/keyspace"
)

// Databases is the number of databases.
const Databases = keyspace.Databases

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
	context  *handler.Context
	args     [][]byte
	keys     []command.Key
	reads    uint64 // seeds the random numbers of reads
	now      int64  // the clock of the latest call
}

var _ statemachine.VersionedStateMachine = (*Store)(nil)

// New returns an empty store.
func New() *Store { return newStore(registry()) }

func newStore(r *handler.Registry) *Store {
	return &Store{registry: r, keyspace: keyspace.New(r.Codecs), context: handler.NewContext(r)}
}

// Stats takes constant time. Average TTLs are as of the latest call to the store.
func (s *Store) Stats() Stats { return s.keyspace.Stats(s.now) }

// Listen has every keyspace event passed to listener while its entry is
// applied, unless the call has no Effects. The entry is not yet committed then,
// so the listener should do no more than emit a message.
func (s *Store) Listen(listener func(statemachine.Effects, Event)) {
	s.context.Listener = func(e Event) {
		if effects := s.context.Call.Effects; effects != nil {
			listener(effects, e)
		}
	}
}

// Prepare logs an operation as it is: its time and its random numbers come
// from the entry's index and clock.
func (s *Store) Prepare(_ *statemachine.Call, dst, op []byte) []byte { return append(dst, op...) }

// Apply runs an entry. Every write passes between decode and RunResolved with
// nothing changed yet, so that is the place to hold one back: spec.AppendKeys
// names the keys that it may change, unless its row says WholeDB.
func (s *Store) Apply(c *statemachine.Call, entry []byte) {
	s.begin(c, keyspace.Applying, entry)
	s.context.Seed(c.Index, uint64(c.UnixMilli))
	if len(entry) > 0 && entry[0] == kindReclaim {
		s.reclaim(entry[1:])
	} else if spec, problem := s.decode(entry); problem != "" {
		s.context.Error(problem)
	} else {
		s.context.RunResolved(spec, s.args)
	}
	s.end()
}

// Read answers a command without the Write flag.
func (s *Store) Read(c *statemachine.Call, op []byte) (version uint64, ok bool) {
	mode, start := keyspace.Reading, len(c.Reply)
	if c.Pinned {
		mode = keyspace.Pinned
	}
	s.begin(c, mode, op)
	s.reads++
	s.context.Seed(s.reads, uint64(c.UnixMilli))
	spec, problem := s.decode(op)
	if problem != "" {
		s.context.Error(problem)
	} else {
		s.context.RunResolved(spec, s.args)
	}
	version, ok = s.end()
	if !ok || problem == "" && spec.Flags.Has(command.Write) && !c.Pinned {
		c.Reply = c.Reply[:start]
		return 0, false
	}
	return version, true
}

// Readable reports whether op is a read that can meet no expired key.
func (s *Store) Readable(c *statemachine.Call, op []byte) bool {
	defer s.release()
	spec, problem := s.decode(op)
	switch {
	case problem != "":
		return true
	case spec.Flags.Has(command.Write):
		return false
	case spec.Flags.Has(command.WholeDB):
		return !s.keyspace.Due(c.UnixMilli)
	}
	s.keys = spec.AppendKeys(s.keys[:0], s.args)
	for _, key := range s.keys {
		if s.keyspace.KeyDue(int(op[0]&dbMask), s.args[key.Index], c.UnixMilli) {
			return false
		}
	}
	return true
}

// Tick asks for a reclaim while any key is past its deadline.
func (s *Store) Tick(c *statemachine.Call, dst []byte) []byte {
	s.now = c.UnixMilli
	if !s.keyspace.Due(c.UnixMilli) {
		return dst
	}
	return binary.AppendUvarint(append(dst, kindReclaim), reclaimBatch)
}

// GetState captures the state in constant time.
func (s *Store) GetState() statemachine.State { return s.keyspace.Snapshot() }

// SetState replaces the state. After an error the store is as it was.
func (s *Store) SetState(_ *statemachine.Call, records iter.Seq[[]byte]) error {
	loaded, err := keyspace.Load(s.registry.Codecs, records)
	if err != nil {
		return err
	}
	s.keyspace = loaded
	return nil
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
	if len(op) == 0 || op[0]&kindMask != kindCommand {
		return nil, errMalformed
	}
	if s.args = appendArgs(s.args[:0], op[1:]); len(s.args) == 0 {
		return nil, errMalformed
	}
	return s.registry.Table.Resolve(s.args)
}

func (s *Store) begin(c *statemachine.Call, mode keyspace.Mode, op []byte) {
	var head byte
	if len(op) > 0 {
		head = op[0]
	}
	s.now = c.UnixMilli
	s.context.Call, s.context.RESP3 = c, head&resp3Flag != 0
	s.context.Begin(s.keyspace, mode, int(head&dbMask), c.Index, c.UnixMilli)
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
	s.args = s.args[:0]
	if cap(s.args) > keptArgs {
		s.args, s.keys = nil, nil
	}
}
