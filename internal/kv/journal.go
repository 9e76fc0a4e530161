package kv

import (
	"encoding/binary"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/statemachine"
)

// Like originHead, these have no kind bits.
const (
	journalHead = 2 // starts an entry that is a journal
	catalogHead = 3 // starts a step that is a catalog.Change
	readHead    = 7 // starts a step that is a keyRead
)

// journal is the entry for an operation with a script: what it did on the
// primary, in a form that does the same on every replica.
type journal struct {
	writer Holder
	reply  []byte

	// spared names the keys that were past their deadline but under a lease, as
	// strings. Timers decided that, so replicas cannot.
	spared   []byte
	isSpared map[string]bool // the same while the journal is written

	// steps are each a number, which seeds its random choices, and an operation
	// as a string. They are the writes, and the reads that removed an expired key.
	steps  []byte
	isRead map[string]bool // the keys that have a keyRead among them
}

// keyRead is a step that changes nothing. It says that a script has read a key for
// a client with tracking on.
type keyRead struct {
	reader Holder
	key    []byte
}

func (r *keyRead) code(c *codec.Coder) {
	r.reader.Code(c)
	c.Rest(&r.key)
}

// firstRead reports, once for each key, that it needs a keyRead.
func (j *journal) firstRead(key []byte) bool {
	if j.isRead[string(key)] {
		return false
	}
	if j.isRead == nil {
		j.isRead = map[string]bool{}
	}
	j.isRead[string(key)] = true
	return true
}

func (j *journal) code(c *codec.Coder) {
	j.writer.Code(c)
	c.Bytes(&j.reply)
	c.Bytes(&j.spared)
	c.Rest(&j.steps)
}

func sparedName(db int, key []byte) string { return string(rune(db)) + string(key) }

func (j *journal) spare(name string) {
	if j.isSpared == nil {
		j.isSpared = map[string]bool{}
	}
	if !j.isSpared[name] {
		j.isSpared[name] = true
		j.spared = append(binary.AppendUvarint(j.spared, uint64(len(name))), name...)
	}
}

func (j *journal) add(number uint64, op []byte) {
	j.steps = binary.AppendUvarint(binary.AppendUvarint(j.steps, number), uint64(len(op)))
	j.steps = append(j.steps, op...)
}

// seedStep gives each command of an operation its own random numbers, whichever
// of the others are replayed.
func (s *Store) seedStep(number uint64) {
	const spread = 0xd1342543de82ef95 // odd, so no two numbers give the same seed
	s.context.Seed(s.context.Call.Index, uint64(s.context.Now)+number*spread)
}

// applyJournal applies an entry that starts with journalHead.
func (s *Store) applyJournal(c *statemachine.Call, entry []byte) {
	var j journal
	decoder := codec.Decoder(entry[1:])
	if j.code(&decoder); !decoder.Done() {
		s.context.Error(errMalformed)
		return
	}
	if s.job.alreadyMade(c.Index) {
		s.job.effects.release(c.Effects)
	} else if !s.replay(c, &j) {
		s.context.Error(errMalformed)
		return
	}
	c.Reply = append(c.Reply, j.reply...)
}

func (s *Store) replay(c *statemachine.Call, j *journal) (ok bool) {
	s.origin.Writer, s.replaying = j.writer, true
	if len(j.spared) > 0 {
		s.spared = map[string]bool{}
		for _, name := range appendArgs(nil, j.spared) {
			s.spared[string(name)] = true
		}
	}
	defer func() { s.replaying, s.spared = false, nil }()
	start := len(c.Reply)
	for rest := j.steps; len(rest) > 0; c.Reply = c.Reply[:start] {
		number, n := binary.Uvarint(rest)
		var op []byte
		if op, rest, ok = cutString(rest[max(n, 0):]); !ok || n <= 0 {
			return false
		}
		if !s.replayStep(number, op) {
			return false
		}
	}
	return true
}

func (s *Store) replayStep(number uint64, step []byte) (ok bool) {
	switch headOf(step) {
	case catalogHead:
		var change catalog.Change
		decoder := codec.Decoder(step[1:])
		if change.Code(&decoder); !decoder.Done() {
			return false
		}
		s.scripts.Apply(change, s.context.Call.Index)
	case readHead:
		var read keyRead
		decoder := codec.Decoder(step[1:])
		if read.code(&decoder); !decoder.Done() {
			return false
		}
		if s.informs() {
			s.interest.Reads(read.reader, read.key)
		}
	default:
		s.context.DB = dbOf(step)
		s.seedStep(number)
		s.run(step)
	}
	return true
}

// spares reports whether a lease keeps a key alive past its deadline.
func (s *Store) spares(db int, key []byte) bool {
	switch {
	case s.replaying:
		return s.spared[sparedName(db, key)]
	case s.job.phase != preparing:
		return s.leases.Covers(db, key)
	case s.leases.KeyUntil(db, key) < s.job.started:
		return false
	}
	s.job.journal.spare(sparedName(db, key))
	return true
}

// heldEffects keeps what a script causes in Prepare for the Apply that follows.
type heldEffects struct {
	messages []byte // as strings
	tokens   []uint64
}

func (h *heldEffects) Emit(message []byte) {
	h.messages = append(binary.AppendUvarint(h.messages, uint64(len(message))), message...)
}

func (h *heldEffects) Wake(token uint64) { h.tokens = append(h.tokens, token) }

func (h *heldEffects) release(to statemachine.Effects) {
	if to != nil {
		for message, rest, ok := cutString(h.messages); ok; message, rest, ok = cutString(rest) {
			to.Emit(message)
		}
		for _, token := range h.tokens {
			to.Wake(token)
		}
	}
	h.clear()
}

func (h *heldEffects) clear() { h.messages, h.tokens = emptied(h.messages), nil }

// emptied returns a buffer for reuse, unless it has grown too large to keep.
func emptied(buf []byte) []byte {
	if cap(buf) > keptScratch {
		return nil
	}
	return buf[:0]
}
