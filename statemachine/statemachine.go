// Package statemachine defines what package cluster replicates.
//
// A write goes through two steps. Prepare runs on the primary alone and turns
// the operation into a log entry; Apply then runs on every replica. A read
// runs on one replica and names the entry that its answer depends on, so that
// the answer is held back until that entry is committed.
//
// A machine is never called from two goroutines at once. It must not keep any
// slice that it is given: callers reuse them.
package statemachine

import (
	"iter"
	"time"
)

// VersionedStateMachine is a deterministic state machine whose reads say how
// recent a write they depend on.
type VersionedStateMachine interface {
	// Prepare appends to dst the entry for op. It runs on the primary, just
	// before Apply runs there for the same entry, and is the place for whatever
	// replicas could not agree on by themselves: random choices, or a decision
	// that rests on c.Elapsed. Most machines return append(dst, op...).
	Prepare(c *Call, dst, op []byte) []byte

	// Apply runs an entry and appends its reply to c.Reply. The new state and
	// the reply depend only on the old state, the entry, c.Index and
	// c.UnixMilli. A malformed entry gets an error reply, never a panic.
	Apply(c *Call, entry []byte)

	// Read appends the answer to op to c.Reply and changes nothing. It returns
	// the index of the latest entry that the answer depends on; c.Index is
	// always a correct, if slow, choice.
	//
	// If ok is false the answer needs a change of state (a key has outlived
	// its deadline, say). The reply is dropped and op is sent through the log,
	// so Prepare and Apply must accept every read too. If c.Pinned is set, ok
	// must be true.
	Read(c *Call, op []byte) (version uint64, ok bool)

	// Readable reports whether Read would return ok now, and should cost much
	// less. False is always safe. After true, the caller may run op a moment
	// later as a pinned read.
	Readable(c *Call, op []byte) bool

	// Tick is called on the primary about every 10 ms. It appends to dst an
	// operation that the machine wants ordered, such as reclaiming expired
	// keys, or returns dst as it is.
	Tick(c *Call, dst []byte) []byte

	// GetState captures the state as it is now, in constant time. Entries go
	// on being applied while it is read out. Only one State is open at a time.
	GetState() State

	// SetState loads a new machine from the records of a State, in the order
	// in which they were emitted. Of c, only Elapsed and Index are set. It
	// returns an error for a record that it cannot decode.
	SetState(c *Call, records iter.Seq[[]byte]) error
}

// State is the state of a machine at one log index, read out in small steps.
//
// Replicas at the same index emit the same set of records, in any order: the
// digest that compares replicas is a sum over records.
type State interface {
	// Next emits about budget bytes of records, and reports whether any remain.
	// Writes wait while it runs. Emit does not keep the record.
	Next(budget int, emit func(record []byte)) (more bool)

	// Close ends the capture, whether or not it was read to the end.
	Close()
}

// Call carries the inputs and collects the outputs of one call to a machine.
type Call struct {
	// Index is the index of the entry being prepared or applied. Elsewhere it
	// is that of the last entry applied.
	Index uint64

	// UnixMilli is the wall clock: in Prepare and Apply the primary's, as
	// logged in the entry, and elsewhere this node's. It can step backwards.
	UnixMilli int64

	// Elapsed is this node's monotonic clock. It differs between replicas, so
	// Apply may use it only for timers that are not part of the State.
	Elapsed time.Duration

	// Pinned marks a read that can no longer go through the log, because later
	// writes of the same client are already on their way. It is answered from
	// the state as it stands: what no entry has removed is still there.
	Pinned bool

	// Reply is what the client will get. The machine appends to it, and leaves
	// alone whatever it already holds.
	Reply []byte

	// Deferral is set by an Apply that put the operation off without running
	// it. Later operations of the same client are put off with it.
	Deferral Deferral

	// Long is for a Prepare that may take more than some tens of milliseconds.
	Long Long

	// Provisional is set by an Apply whose reply only says to ask again, and so
	// must not be stored for a repeat of the request. Whoever reads it clears it first.
	Provisional bool

	// Effects receives what an entry causes outside the machine. It is nil
	// when nobody listens, as during replay, and outside Apply.
	Effects Effects
}

// Long lets Prepare run an operation of unknown length, such as a script, in
// slices, so that the node stays responsive and the operation can be ended.
//
// Such a Prepare may change the state as it goes, provided that Apply then brings
// every replica, this one included, to the same state.
type Long struct {
	// Unfinished is set by a Prepare that needs another slice. Its result is
	// ignored, and it is called again with the same operation, Index and UnixMilli.
	// In between the machine gets no other call, though an open State does.
	Unfinished bool
	// Idle, with Unfinished, says that it only waits: the next tick is soon enough.
	Idle bool
	// Overdue, with Unfinished, says that other operations have waited long
	// enough, and should be refused.
	Overdue bool

	// Interrupted is set by the caller. Prepare must then finish at once. Its
	// entry may be discarded instead of applied.
	Interrupted bool
	// Spoiled is set by a Prepare that leaves changes behind which its entry does
	// not make. An interrupted one that has changed anything must set it. The
	// machine is then dropped, and built again from the log.
	Spoiled bool
}

// Deferral asks for an operation to be submitted again when an entry wakes
// Token, or else after Retry. The zero value means that the operation ran.
type Deferral struct {
	Token uint64
	Retry time.Duration
}

// Effects holds the outward consequences of an entry until it is committed.
// Every replica releases them, in log order, at most once.
type Effects interface {
	// Emit hands a copy of message to the node's owner.
	Emit(message []byte)

	// Wake resubmits the operations that were deferred on token.
	Wake(token uint64)
}
