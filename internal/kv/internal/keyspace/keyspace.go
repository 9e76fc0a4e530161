// Package keyspace stores the keys of all databases.
//
// Commands reach it through a Tx, whose methods keep the versions, remove
// expired keys and preserve what an open snapshot still needs. Everything that
// a Tx shows is a function of the logical state: iteration follows a fixed
// hash, expiry follows the deadlines, and the layout in memory never shows.
// Only Idle, Frequency and Footprint tell what is one replica's own.
//
//	Keyspace -> 16 databases -> table -> 4096 parts -> slot -> record in a slab
//	                                  -> deadlines (a heap)
//	                                  -> side table (large values, collections)
package keyspace

import "math/rand/v2"

// Databases is the number of databases.
const Databases = 16

// Keyspace is the state of all databases.
type Keyspace struct {
	dbs    [Databases]database
	codecs []Codec // by Type

	// The rest is this replica's own.
	expired, evicted, hits, misses uint64
	used, peak                     int64
	since                          int64    // the time of the first operation
	chance                         rand.PCG // for counting uses and sampling keys
	prefetched                     uint32   // means nothing; see Prefetch
}

type database struct {
	table *table // nil until the first write, and after a flush

	// replaced is the last flush or swap. No key here, present or absent, has a
	// version below it.
	replaced uint64

	// changed is the last change of any kind.
	changed uint64
}

// New returns an empty keyspace for values of the given types.
func New(codecs []Codec) *Keyspace {
	ks := &Keyspace{used: baseBytes, peak: baseBytes}
	for _, c := range codecs {
		for len(ks.codecs) <= int(c.Type) {
			ks.codecs = append(ks.codecs, Codec{})
		}
		ks.codecs[c.Type] = c
	}
	return ks
}

// Due reports whether any key is past its deadline.
func (ks *Keyspace) Due(now int64) bool {
	for i := range ks.dbs {
		if t := ks.dbs[i].table; t != nil && t.due(now) {
			return true
		}
	}
	return false
}

// KeyDue reports whether a key is past its deadline.
func (ks *Keyspace) KeyDue(db int, key []byte, now int64) bool {
	t := ks.dbs[db].table
	if t == nil || !t.due(now) {
		return false
	}
	r := t.find(key).record
	return r != nil && t.overdue(r, now)
}

// Stats are the figures of INFO. The counters belong to this replica alone.
type Stats struct {
	DBs     [Databases]DBStats
	Expired uint64 // keys removed at their deadline
	Evicted uint64 // keys removed to make room
	Hits    uint64 // reads of a key that was there
	Misses  uint64 // reads of a key that was not

	Bytes      int64 // what the memory limit applies to: keys, values and their indexes
	PeakBytes  int64
	BaseBytes  int64 // the part of Bytes that an empty keyspace has
	SpareBytes int64 // free cells among the records, which are not in Bytes
}

// DBStats describes one database.
type DBStats struct {
	Keys     int64
	Expiring int64 // keys with a deadline
	AvgTTL   int64 // their mean time to live, in milliseconds

	IndexBytes, DeadlineBytes int64
}

// Stats takes constant time.
func (ks *Keyspace) Stats(now int64) Stats {
	s := Stats{Expired: ks.expired, Evicted: ks.evicted, Hits: ks.hits, Misses: ks.misses,
		Bytes: ks.used, PeakBytes: ks.peak, BaseBytes: baseBytes}
	for i := range ks.dbs {
		t := ks.dbs[i].table
		if t == nil {
			continue
		}
		s.DBs[i] = DBStats{Keys: int64(t.count), Expiring: int64(t.timers.len),
			IndexBytes: int64(t.count) * indexBytes, DeadlineBytes: int64(t.timers.len) * timerSize}
		if t.timers.len > 0 {
			s.DBs[i].AvgTTL = max(0, t.meanDeadline()-now)
		}
		s.SpareBytes += t.slab.held - t.slab.used
	}
	return s
}
