// Package keyspace stores the keys of all databases.
//
// Commands reach it through a Tx, whose methods keep the versions, remove
// expired keys and preserve what an open snapshot still needs. Everything that
// a Tx shows is a function of the logical state: iteration follows a fixed
// hash, expiry follows the deadlines, and the layout in memory never shows.
//
//	Keyspace -> 16 databases -> table -> 4096 parts -> slot -> record in a slab
//	                                  -> deadlines (a heap)
//	                                  -> side table (large values, collections)
package keyspace

// Databases is the number of databases.
const Databases = 16

// Keyspace is the state of all databases.
type Keyspace struct {
	dbs    [Databases]database
	codecs []Codec // by Type

	expired, hits, misses uint64
	prefetched            uint32 // means nothing; see Prefetch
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
	ks := &Keyspace{}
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
	Hits    uint64 // reads of a key that was there
	Misses  uint64 // reads of a key that was not
	Bytes   int64  // memory in use by keys, values and their indexes
}

// DBStats describes one database.
type DBStats struct {
	Keys     int64
	Expiring int64 // keys with a deadline
	AvgTTL   int64 // their mean time to live, in milliseconds
}

// Stats takes constant time.
func (ks *Keyspace) Stats(now int64) Stats {
	s := Stats{Expired: ks.expired, Hits: ks.hits, Misses: ks.misses}
	for i := range ks.dbs {
		t := ks.dbs[i].table
		if t == nil {
			continue
		}
		s.DBs[i] = DBStats{Keys: int64(t.count), Expiring: int64(t.timers.len)}
		if t.timers.len > 0 {
			s.DBs[i].AvgTTL = max(0, t.meanDeadline()-now)
		}
		s.Bytes += t.bytes()
	}
	return s
}
