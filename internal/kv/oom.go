package kv

import (
	"bytes"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/generic"
	"github.com/copsedb/copse/internal/luaredis"
	"github.com/copsedb/copse/statemachine"
)

// verdictHead starts what the primary logs in place of an operation that it has no
// room for. One of the verdicts follows.
const verdictHead = 5

const (
	refuseCommand = iota + 1
	refuseTransaction
	putOff
)

// roomRetry is how soon an operation that was put off asks for room again.
const roomRetry = time.Millisecond

// Full reports whether this replica is over the memory limit with nothing to
// evict. It is a hint: the primary's figures decide.
func (s *Store) Full() bool { return s.overLimit() && s.keyspace.Evictable(s.context.Policy) == 0 }

// NeedsRoom reports whether a command is refused while memory is full. Code that
// declares flags is, unless they say otherwise. A script without them may start.
func (s *Store) NeedsRoom(spec *command.Spec, args [][]byte) bool {
	var flags luaredis.Flags
	var declared bool
	switch spec.Name {
	case "eval", "eval_ro":
		flags, declared = luaredis.DeclaredFlags(string(args[1]))
	case "evalsha", "evalsha_ro":
		source, _ := s.scripts.Catalog().Script(bytes.ToLower(args[1]))
		flags, declared = luaredis.DeclaredFlags(source)
	case "fcall", "fcall_ro":
		if f, _ := s.scripts.Catalog().Function(args[1]); f != nil {
			flags, declared = luaredis.Flags(f.Flags), true
		}
	}
	return spec.Flags.Has(command.DenyOOM) || declared && flags&(luaredis.NoWrites|luaredis.AllowOOM) == 0
}

// judge returns the entry that takes the place of an operation which must not run
// for want of room, or else nil.
func (s *Store) judge(op []byte, r room) []byte {
	defer s.release()
	inner := s.cutOrigin(op)
	for _, spec := range s.commands(inner) {
		verdict := byte(refuseCommand)
		switch {
		case r == roomLater && spec.Flags.Has(command.DenyOOM|command.MayReplicate):
			verdict = putOff
		case r == roomLater || !s.NeedsRoom(spec, s.args):
			continue
		case kindOf(inner) == kindExec:
			verdict = refuseTransaction
		}
		origin := len(op) - len(inner)
		return append(op[:origin:origin], verdictHead, verdict)
	}
	return nil
}

func (s *Store) applyVerdict(c *statemachine.Call, verdict []byte) {
	switch string(verdict) {
	case string(rune(refuseCommand)):
		s.context.Error(command.ErrOOM)
		s.answered()
	case string(rune(refuseTransaction)):
		s.context.Error(command.ExecAborted(command.ErrOOM))
	case string(rune(putOff)):
		c.Deferral = statemachine.Deferral{Retry: roomRetry}
	default:
		s.context.Error(errMalformed)
	}
}

// local is generic.Local for a command's name and the rest of its operation.
func local(name, rest []byte) bool {
	sub, _, _ := cutString(rest)
	return generic.Local(name, sub)
}

// OutOfMemory reports whether the primary had no room when the operation began.
func (j *scriptJob) OutOfMemory() bool {
	return j.phase == preparing && j.store.context.Policy.Limit > 0 && j.store.evictor.room == noRoom
}
