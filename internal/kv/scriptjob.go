package kv

import (
	"time"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/coroutine"
	"github.com/copsedb/copse/internal/luaredis"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/statemachine"
)

const (
	// timeSlice is how long a script may keep the node from all else.
	timeSlice = 50 * time.Millisecond
	// maxEffects bounds a journal's steps with the messages that they cause, and also its reply.
	maxEffects = 256 << 20

	errKilled   luaredis.Error = "ERR Script killed by user with SCRIPT KILL..."
	errEffects  luaredis.Error = "ERR the writes of the script exceed their size limit, and are discarded"
	errReply    luaredis.Error = "ERR the reply exceeds the size limit of a script, whose writes are discarded"
	errNeedsLog luaredis.Error = "ERR the script cannot run as a read"
)

type phase uint8

const (
	resting   phase = iota
	reading         // in Read
	preparing       // in Prepare, or between two of its slices
	waiting         // for the leases on what it has written
)

// scriptJob is the scripted operation that a store is running, as package
// scripting sees it.
type scriptJob struct {
	store     *Store
	body      func()
	coroutine coroutine.Runner
	limit     int // of its effects

	phase     phase
	paused    bool
	failure   error
	born      time.Time
	unixMicro int64         // what TIME gives
	sliceEnd  time.Duration // since born; zero until the first Poll of a slice

	// The rest is for Prepare.
	op           []byte
	transaction  bool
	call         statemachine.Call
	journal      journal
	effects      heldEffects
	step         []byte
	commands     uint64 // how many have run
	changed      bool   // the state is not what it was
	made         bool   // the state is what the entry of call makes it
	started, now time.Duration
	leasedUntil  time.Duration
}

// start begins an operation whose keys expire by unixMilli. TIME must agree with that,
// so only its microseconds come from this node's clock. They need not be logged,
// since whatever a script makes of them is.
func (j *scriptJob) start(p phase, unixMilli int64) {
	j.phase, j.failure, j.sliceEnd, j.unixMicro = p, nil, 0, unixMilli*1000
	if now := j.store.scripts.Hooks.Now; now != nil {
		j.unixMicro += min(max(now().UnixMicro()-j.unixMicro, 0), 999)
	}
	if p == preparing {
		j.commands, j.changed, j.made = 0, false, false
		j.effects.clear()
	}
}

// slice runs the operation for a while, and reports whether it has ended.
func (j *scriptJob) slice() (ended bool) {
	if j.sliceEnd = 0; j.paused {
		ended = j.coroutine.Resume()
	} else {
		ended = j.coroutine.Start(j.body)
	}
	j.paused = !ended
	return ended
}

// discard leaves of a failed operation only its error.
func (j *scriptJob) discard() {
	problem := j.failure.Error()
	if j.transaction {
		problem = command.ExecAborted(problem)
	}
	j.call.Reply, j.journal = reply.Error(j.call.Reply[:0], problem), journal{}
	j.effects.clear()
}

// finish ends a job whose entry is written. The entry of a failed job may be
// dropped, and another take its index, so it is replayed like any other.
func (j *scriptJob) finish() {
	j.phase, j.made = resting, j.failure == nil
	j.op, j.step, j.call.Reply = emptied(j.op), emptied(j.step), emptied(j.call.Reply)
	j.journal = journal{steps: emptied(j.journal.steps)}
}

// alreadyMade reports, once, that Prepare has made the changes of an entry.
func (j *scriptJob) alreadyMade(index uint64) bool {
	made := j.made && j.call.Index == index
	j.made = false
	return made
}

// command runs a command of the operation itself, and reports whether it is a write.
func (j *scriptJob) command(spec *command.Spec, args [][]byte) (writes bool) {
	if j.Poll() != nil {
		return false
	}
	if !j.store.scripts.Run(spec, args) {
		j.Run(spec, args)
		writes = spec.Flags.Has(Logged)
	}
	if j.phase == preparing && len(j.call.Reply) > j.limit {
		j.Fail(errReply) // it would be part of the entry
	}
	return writes
}

// Run runs a command of the keyspace, and adds it to the journal if replicas need it.
func (j *scriptJob) Run(spec *command.Spec, args [][]byte) {
	s, c := j.store, j.store.context
	if j.failure != nil {
		c.Error(j.failure.Error())
		return
	}
	if s.origin.Reader != (Holder{}) && spec.Flags.Has(command.ReadOnly) && s.scripts.Running() != nil {
		j.track(spec, args)
	}
	if j.phase == reading {
		c.RunResolved(spec, args)
		return
	}
	j.commands++
	s.seedStep(j.commands)
	before := c.Changes()
	c.RunResolved(spec, args)
	changed := c.Changes() != before || spec.Flags.Has(command.Internal)
	if changed || spec.Flags.Has(Logged) {
		j.record(AppendOp(j.step[:0], c.DB, false, args), changed)
	}
	if changed && s.leases.Len() > 0 && spec.Flags.Has(command.Write) {
		outer := s.args
		s.args = args
		s.addClaim(c.DB, spec)
		j.leasedUntil = max(j.leasedUntil, s.leases.Until(&s.claim))
		s.dropClaim()
		s.args = outer
	}
}

// track tells the reader's node which keys a command of a script reads. That is this
// node for a read, and otherwise one that has only the journal to learn it from.
func (j *scriptJob) track(spec *command.Spec, args [][]byte) {
	s := j.store
	s.keys = spec.AppendKeys(s.keys[:0], args)
	for _, key := range s.keys {
		name := args[key.Index]
		if s.interest != nil {
			s.interest.Reads(s.origin.Reader, name)
		}
		if j.phase == preparing && j.journal.firstRead(name) {
			read, encoder := keyRead{s.origin.Reader, name}, codec.Encoder(append(j.step[:0], readHead))
			read.code(&encoder)
			j.record(encoder.Encoded(), false)
		}
	}
}

// version is Tx.Version, which removes an expired key, for a watch of the operation.
func (j *scriptJob) version(key []byte) uint64 {
	c := j.store.context
	before := c.Changes()
	version := c.Version(key)
	if j.phase == preparing && c.Changes() != before {
		j.record(AppendWatch(j.step[:0], c.DB, [][]byte{key}), true)
	}
	return version
}

func (j *scriptJob) record(step []byte, changed bool) {
	j.step, j.changed = step, j.changed || changed
	if len(j.journal.steps)+len(j.effects.messages)+len(step) > j.limit {
		j.Fail(errEffects)
	} else {
		j.journal.add(j.commands, step)
	}
}

// Change changes the catalog, and adds that to the journal.
func (j *scriptJob) Change(change catalog.Change) {
	if j.failure != nil || j.NeedsLog() {
		return
	}
	j.store.scripts.Apply(change, j.call.Index)
	encoder := codec.Encoder(append(j.step[:0], catalogHead))
	change.Code(&encoder)
	j.record(encoder.Encoded(), true)
}

// NeedsLog gives up a read.
func (j *scriptJob) NeedsLog() bool {
	if j.phase == reading {
		j.Fail(errNeedsLog)
	}
	return j.phase == reading
}

// Poll ends the slice if its time is up. A read gets only one.
func (j *scriptJob) Poll() error {
	if j.failure != nil {
		return j.failure
	}
	if j.born.IsZero() {
		j.born = time.Now()
	}
	if now := time.Since(j.born); j.sliceEnd == 0 { // which reads one clock, where Now reads two
		j.sliceEnd = now + timeSlice
	} else if now > j.sliceEnd && !j.NeedsLog() {
		j.coroutine.Pause()
	}
	return j.failure
}

// Fail keeps the first error.
func (j *scriptJob) Fail(err error) {
	if j.failure == nil {
		j.failure = err
	}
}

// UnixMicro is when the operation began.
func (j *scriptJob) UnixMicro() int64 { return j.unixMicro }

// User is that of the operation's Origin.
func (j *scriptJob) User() []byte { return j.store.origin.User }
