package lease

import (
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/statemachine"
)

const (
	// retrySlack lets the wake-up, which is the usual way back, come first.
	retrySlack = 50 * time.Millisecond
	// patience is how long grants stay stopped for a writer that is due back.
	// After that it is taken to have gone away.
	patience = 250 * time.Millisecond

	sweepInterval = 10 * time.Millisecond
	// maxMarks bounds the waiting writers and their keys, counted together.
	maxMarks = 1 << 16
)

// Name is a key in a database.
type Name struct {
	DB  int
	Key []byte
}

// Claim is all that an operation may change.
type Claim struct {
	Keys []Name
	DBs  [keyspace.Databases]bool // every key of these
}

func dbToken(db int) uint64 { return uint64(db) + 1 }

// keyToken may collide, which costs a needless retry or a refused grant.
func keyToken(db int, key []byte) uint64 { return xxh3.HashSeed(key, uint64(db)) | 1<<63 }

// Admit reports whether op may run. If a lease is in its way, Admit defers the
// call, stops grants on all that op claims, and passes to revoke each lease
// whose holder has not been asked yet. The answer rests on replicated state alone.
func (t *Table) Admit(c *statemachine.Call, op []byte, claim *Claim, revoke func(*Lease)) bool {
	t.writers.sweep(c.Elapsed)
	// Holders are asked in order, so the writer waits for the last one.
	var token uint64
	var awaited *bool
	end := c.Elapsed
	ask := func(k *leasedKey) {
		for _, l := range k.leases {
			if end = max(end, l.end); !l.asked && c.Effects != nil {
				l.asked = true
				revoke(&l.Lease)
			}
		}
	}
	for _, name := range claim.Keys {
		if k := t.dbs[name.DB].keys[string(name.Key)]; k != nil {
			ask(k)
			token, awaited = keyToken(name.DB, name.Key), &k.awaited
		}
	}
	for i, whole := range claim.DBs {
		if db := &t.dbs[i]; whole && len(db.keys) > 0 {
			for _, k := range db.keys {
				ask(k)
			}
			token, awaited = dbToken(i), &db.awaited
		}
	}
	if awaited == nil {
		t.writers.ran(op, c.Elapsed)
		return true
	}
	*awaited = true
	c.Deferral = statemachine.Deferral{Token: token, Retry: end - c.Elapsed + retrySlack}
	t.writers.wait(op, claim, end+patience)
	return false
}

// Wanted reports whether a writer waits for a key, so that it must not be leased.
func (t *Table) Wanted(db int, key []byte, now time.Duration) bool {
	w := &t.writers
	w.sweep(now)
	return now < w.overflowUntil || len(w.byOp) > 0 && w.marks[dbToken(db)]+w.marks[keyToken(db, key)] > 0
}

// writers are the deferred operations that are expected back. A retry is the
// same bytes again, so a writer is known by their hash.
type writers struct {
	byOp      map[uint64]*writer
	marks     map[uint64]int // how many writers claim each token
	size      int
	nextSweep time.Duration
	// overflowUntil stops all grants for the writers that found no room here.
	overflowUntil time.Duration
}

type writer struct {
	tokens []uint64
	until  time.Duration
	// repeated says that it was deferred twice, and so may be several clients.
	repeated bool
}

func (w *writers) wait(op []byte, claim *Claim, until time.Duration) {
	id := xxh3.Hash(op)
	if known := w.byOp[id]; known != nil {
		known.until, known.repeated = max(known.until, until), true
		return
	}
	if w.size+len(claim.Keys) >= maxMarks {
		w.overflowUntil = max(w.overflowUntil, until)
		return
	}
	if w.byOp == nil {
		w.byOp, w.marks = map[uint64]*writer{}, map[uint64]int{}
	}
	tokens := slices.Grow([]uint64(nil), len(claim.Keys))
	for _, name := range claim.Keys {
		tokens = append(tokens, keyToken(name.DB, name.Key))
	}
	for db, whole := range claim.DBs {
		if whole {
			tokens = append(tokens, dbToken(db))
		}
	}
	for _, token := range tokens {
		w.marks[token]++
	}
	w.byOp[id] = &writer{tokens: tokens, until: until}
	w.size += len(tokens)
}

// ran lets grants go on once a writer has had its turn. If two clients sent the
// same INCR, the one on the primary is always back first; were the mark to go
// then, a reader could slip in before the other one every time.
func (w *writers) ran(op []byte, now time.Duration) {
	if len(w.byOp) == 0 {
		return
	}
	id := xxh3.Hash(op)
	switch known := w.byOp[id]; {
	case known == nil:
	case known.repeated:
		known.until = min(known.until, now+patience)
	default:
		w.forget(id)
	}
}

func (w *writers) sweep(now time.Duration) {
	if len(w.byOp) == 0 || now < w.nextSweep {
		return
	}
	w.nextSweep = now + sweepInterval
	for id, known := range w.byOp {
		if known.until <= now {
			w.forget(id)
		}
	}
}

func (w *writers) forget(id uint64) {
	tokens := w.byOp[id].tokens
	for _, token := range tokens {
		if w.marks[token]--; w.marks[token] == 0 {
			delete(w.marks, token)
		}
	}
	w.size -= len(tokens)
	delete(w.byOp, id)
}
