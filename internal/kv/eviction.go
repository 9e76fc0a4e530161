package kv

import (
	"encoding/binary"
	"slices"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/statemachine"
)

// evictionHead starts an entry that is a list of victims, as one string, and then
// another entry. A victim is a database number and a key as a string. They are
// removed before that entry runs, or after it if it is a journal, whose changes
// the primary had made when it chose them.
const evictionHead = 4

const (
	// One entry's evictions are a few milliseconds of work.
	stepVictims = 4096
	stepSamples = 32 << 10
	stepBytes   = 1 << 20

	// writeVictims is what a write does towards a lowered limit. Ticks do the rest.
	writeVictims = 16

	// compactMoves is how many records an entry moves to close gaps, beyond what
	// its own changes call for.
	compactMoves = 1024
)

// room is what a write will find once the planned victims are gone.
type room uint8

const (
	enoughRoom room = iota
	roomLater       // it takes more than one step
	noRoom          // over the limit, with nothing more to evict
)

// evictor is the primary's part in keeping to the memory limit.
type evictor struct {
	chooser keyspace.Chooser
	victims []byte
	room    room

	// ceiling is what writes hold the used memory to. It is above the limit while
	// ticks work off an excess that a change of the settings has brought.
	ceiling  int64
	settings *Settings // that the ceiling was set under
}

func (s *Store) overLimit() bool {
	return s.context.Policy.Limit > 0 && s.keyspace.Used() > s.context.Policy.Limit
}

// wantsUpkeep reports whether an entry with nothing else to do would free memory.
func (s *Store) wantsUpkeep() bool {
	return s.context.Policy.Limit > 0 && (s.overLimit() && !s.Full() || s.keyspace.Wasteful())
}

// prepareLimited is Prepare under a memory limit.
func (s *Store) prepareLimited(c *statemachine.Call, dst, op []byte) []byte {
	e := &s.evictor
	if s.job.phase == resting {
		if s.planEvictions(c, kindOf(op) == kindReclaim); e.room != enoughRoom {
			if verdict := s.judge(op, e.room); verdict != nil {
				return append(e.appendVictims(dst), verdict...)
			}
		}
		if !s.startsScript(c, op) {
			return s.preparePlain(c, e.appendVictims(dst), op)
		}
	}
	start := len(dst)
	if dst = s.prepareScripted(c, dst, op); c.Long.Unfinished || c.Long.Spoiled {
		return dst
	}
	s.planEvictions(c, false)
	return slices.Insert(dst, start, e.appendVictims(nil)...)
}

// planEvictions chooses the victims of the next entry.
func (s *Store) planEvictions(c *statemachine.Call, tick bool) {
	e, policy, used := &s.evictor, s.context.Policy, s.keyspace.Used()
	if e.settings != s.Settings() {
		e.settings, e.ceiling = s.Settings(), used
	}
	e.ceiling = max(policy.Limit, min(e.ceiling, used))
	if e.victims, e.room = emptied(e.victims), enoughRoom; !s.overLimit() {
		return
	}
	e.chooser.Begin(s.keyspace, policy, c.UnixMilli)
	for n := 0; used > policy.Limit && (tick || n < writeVictims || used > e.ceiling); n++ {
		if n == stepVictims || n*policy.Samples >= stepSamples || len(e.victims) >= stepBytes {
			if used > e.ceiling {
				e.room = roomLater
			}
			return
		}
		db, key, frees := e.chooser.Next()
		if frees == 0 {
			// The last few keys are easier to find once these are gone.
			if e.room = noRoom; n > 0 && n < s.keyspace.Evictable(policy) {
				e.room = roomLater
			}
			return
		}
		e.victims = append(binary.AppendUvarint(append(e.victims, byte(db)), uint64(len(key))), key...)
		used -= frees
	}
}

func (e *evictor) appendVictims(dst []byte) []byte {
	if len(e.victims) == 0 {
		return dst
	}
	return append(binary.AppendUvarint(append(dst, evictionHead), uint64(len(e.victims))), e.victims...)
}

// applyEvicting applies an entry that starts with evictionHead.
func (s *Store) applyEvicting(c *statemachine.Call, entry []byte) {
	victims, rest, ok := cutString(entry[1:])
	for left := victims; ok && len(left) > 0; {
		db := left[0]
		_, left, ok = cutString(left[1:])
		ok = ok && db < Databases
	}
	if !ok {
		victims, rest = nil, nil // which is answered as malformed
	}
	op := s.endLeases(c, rest)
	if headOf(op) == journalHead {
		s.applyOp(c, op)
		s.evict(c, victims)
	} else {
		s.evict(c, victims)
		s.applyOp(c, op)
	}
}

func (s *Store) evict(c *statemachine.Call, victims []byte) {
	s.begin(c, keyspace.Applying, nil)
	for len(victims) > 0 {
		var key []byte
		s.context.DB = int(victims[0])
		if key, victims, _ = cutString(victims[1:]); !s.leases.Covers(s.context.DB, key) {
			s.context.Evict(key)
		}
	}
	s.end()
}

// compactAfter closes the gaps that an entry has left. It may move two records
// for each change, which is more than a removal can make necessary.
func (s *Store) compactAfter(changes uint64) {
	s.keyspace.Compact(compactMoves+2*int(min(changes, 1<<30)), false)
}

// Compact does a step of closing all the gaps among this replica's records, and
// reports whether more remain. It changes no state, and gives way to a script.
func (s *Store) Compact() (more bool) {
	return s.job.phase == resting && s.keyspace.Compact(4*compactMoves, true)
}
