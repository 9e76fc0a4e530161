package keyspace

import (
	"bytes"
	"math/rand/v2"

	"github.com/copsedb/copse/internal/kv/internal/cursor"
)

// whole returns the selected database to an answer that depends on all of it.
func (tx *Tx) whole() *database {
	db := &tx.ks.dbs[tx.DB]
	tx.version = max(tx.version, db.changed)
	return db
}

// Len counts the keys, with those that have expired and are not yet removed.
func (tx *Tx) Len() int { return tx.whole().size() }

// Scan passes the live keys of a page to visit, and returns the next cursor, or 0
// at the end. Visit must not write, nor keep the key.
func (tx *Tx) Scan(page cursor.Page, visit func(key []byte, t Type)) (next uint64) {
	t := tx.whole().table
	if t == nil {
		return 0
	}
	var expired [][]byte
	for hash, r := range t.from(page.From()) {
		if !page.Takes(hash) {
			break
		}
		switch {
		case !tx.dead(t, r):
			visit(t.key(r), r.dataType())
		case tx.mode == Reading:
			tx.spoiled = true
			return 0
		default:
			expired = append(expired, bytes.Clone(t.key(r)))
		}
	}
	for _, key := range expired {
		tx.expire(t, t.find(key), key)
	}
	return page.Next()
}

// RandomKey picks a key, which is good until the next write.
func (tx *Tx) RandomKey(random *rand.Rand) (key []byte, ok bool) {
	for db := tx.whole(); db.size() > 0; {
		t := db.table
		r := t.pick(random)
		if !tx.dead(t, r) {
			return t.key(r), true
		}
		if tx.mode == Reading {
			tx.spoiled = true
			break
		}
		tx.expire(t, t.find(t.key(r)), t.key(r))
	}
	return nil, false
}

// pick returns one of the few records after a random hash. Always taking the
// first would favour those that follow a wide gap.
func (t *table) pick(random *rand.Rand) record {
	skip := random.Uint64() % uint64(min(t.count, 16))
	for start := random.Uint32(); ; start = 0 {
		for _, r := range t.from(start) {
			if skip == 0 {
				return r
			}
			skip--
		}
	}
}
