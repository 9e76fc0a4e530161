package kv

import (
	"time"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/kv/internal/lease"
	"github.com/copsedb/copse/internal/kv/internal/scripting"
	"github.com/copsedb/copse/statemachine"
)

// defaultBusyThreshold is that of busy-reply-threshold, in milliseconds.
const defaultBusyThreshold = 5000

// ScriptHooks connect scripts to the server around a store.
type ScriptHooks = scripting.Hooks

// ScriptCounts says how many scripts, libraries and functions are known.
type ScriptCounts = catalog.Counts

// HookScripts sets the hooks. Without them, scripts have the store's commands alone.
func (s *Store) HookScripts(hooks ScriptHooks) { s.scripts.Hooks = hooks }

// ScriptCounts takes constant time.
func (s *Store) ScriptCounts() ScriptCounts { return s.scripts.Catalog().Counts() }

// RunningScript returns the request of the script that is between two slices, if
// there is one, and how long it has run. It is valid until the next call to the store.
func (s *Store) RunningScript() (args [][]byte, elapsed time.Duration) {
	return s.scripts.Running(), s.job.now - s.job.started
}

// OnlyReads reports whether an EVAL, EVALSHA or FCALL names code that is flagged
// no-writes, so that Read can run it. A function may be replaced by one that is not.
func (s *Store) OnlyReads(args [][]byte) bool { return s.scripts.OnlyReads(args) }

// scripted reports whether an operation has a command of package scripting, or
// another that replicas would answer differently.
func scripted(op []byte) bool {
	switch kindOf(op) {
	case kindCommand:
		name, rest, _ := cutString(op[1:])
		return scripting.Names(name) || len(name) == len("object") && local(name, rest)
	case kindExec:
		t, _ := decodeTransaction(op)
		for op, rest, ok := cutString(t.queue); ok; op, rest, ok = cutString(rest) {
			if kindOf(op) == kindCommand && scripted(op) {
				return true
			}
		}
	}
	return false
}

// readScripted is Read for a scripted operation, once that has begun.
func (s *Store) readScripted(c *statemachine.Call, op []byte) (version uint64, ok bool) {
	j, start := &s.job, len(c.Reply)
	j.start(reading, c.UnixMilli)
	writes := s.run(op)
	version, ok = s.end()
	if j.phase = resting; !ok || writes || j.failure != nil {
		c.Reply = c.Reply[:start]
		return 0, false
	}
	return max(version, s.Settings().Version(), s.scripts.Catalog().Version()), true
}

// startsScript reports whether op is scripted and can run now. If a lease is on
// a key that it declares, it is logged as it is, and Apply defers it.
func (s *Store) startsScript(c *statemachine.Call, op []byte) bool {
	if hasOrigin(op) {
		op = s.cutOrigin(op)
		s.origin = Origin{}
	}
	if !scripted(op) {
		return false
	}
	if s.leases.Idle() {
		return true
	}
	defer s.release()
	s.stakeClaim(op)
	defer s.dropClaim()
	if s.leases.Until(&s.claim) >= c.Elapsed {
		return false
	}
	s.leases.Ran(op, c.Elapsed)
	return true
}

// prepareScripted runs a slice of a scripted operation against the keyspace, and
// after the last appends its journal.
func (s *Store) prepareScripted(c *statemachine.Call, dst, op []byte) []byte {
	j := &s.job
	if j.phase == resting {
		j.start(preparing, c.UnixMilli)
		j.op = append(j.op, op...) // the caller's is gone by the next slice
		j.started, j.leasedUntil = c.Elapsed, lease.Never
		j.call = statemachine.Call{Index: c.Index, UnixMilli: c.UnixMilli, Elapsed: c.Elapsed, Reply: j.call.Reply, Effects: &j.effects}
	}
	if j.now = c.Elapsed; c.Long.Interrupted {
		j.Fail(errKilled)
	}
	if j.phase == preparing && !j.slice() {
		threshold := s.Settings().Int("busy-reply-threshold", defaultBusyThreshold)
		c.Long.Unfinished, c.Long.Overdue = true, threshold > 0 && (j.now-j.started).Milliseconds() >= threshold
		return dst
	}
	// No replica may see the write while a client may still trust its cached copy.
	if j.phase = waiting; j.failure == nil && c.Elapsed <= j.leasedUntil {
		c.Long.Unfinished, c.Long.Idle = true, true
		return dst
	}
	if j.failure != nil {
		c.Long.Spoiled = j.changed
		j.discard()
	}
	if s.leases.Due(c.Elapsed) {
		dst = s.prepareEnded(dst, c.Elapsed)
	}
	j.journal.reply = j.call.Reply
	encoder := codec.Encoder(append(dst, journalHead))
	j.journal.code(&encoder)
	j.finish()
	return encoder.Encoded()
}

// runScripted is the body of the job's coroutine.
func (s *Store) runScripted() {
	j := &s.job
	op := s.cutOrigin(j.op)
	j.journal.writer, j.transaction = s.origin.Writer, kindOf(op) == kindExec
	s.begin(&j.call, keyspace.Applying, op)
	s.run(op)
	s.end()
}
