package keyspace

// Mode says what a Tx may do, and so what it makes of an expired key.
type Mode uint8

const (
	// Applying runs a log entry. An expired key that it meets is removed.
	Applying Mode = iota
	// Reading changes nothing. An expired key that it meets spoils the answer.
	Reading
	// Pinned changes nothing, and takes an expired key for alive.
	Pinned
)

// Tx is one operation's access to the keyspace, however many commands it runs.
// It is not a transaction in the sense of undo: a command checks everything
// before its first write.
type Tx struct {
	// DB is the selected database.
	DB int

	// Now is the operation's time in Unix milliseconds.
	Now int64

	// Listener, if set, receives what Notify announces.
	Listener func(Event)

	// OnReplace, if set, is told of each flush and swap, which have no Event.
	OnReplace func()

	// Leased, if set, names the keys that outlive their deadline, because a
	// client has been promised that they stay as they are.
	Leased func(db int, key []byte) bool

	// Policy says how the uses of keys are noted.
	Policy Policy

	// NoTouch leaves the keys that are looked up as idle as they were.
	NoTouch bool

	// AnnounceMisses makes an Event of each miss. Only an entry's events reach the
	// other replicas, so a read that misses is then spoiled.
	AnnounceMisses bool

	ks      *Keyspace
	mode    Mode
	index   uint64
	version uint64 // the latest entry that anything seen so far depends on
	spoiled bool

	hits, misses uint64
	changes      uint64
	measured     uint64    // changes, when the keyspace was last measured
	touched      *byte     // the record whose use was last counted
	modified     []sideRef // collections to measure again at the end
	scratch      []byte
}

type sideRef struct {
	table  *table
	number uint32
}

// Begin starts an operation. When applying, index is its entry's, and must be
// above that of every earlier entry.
func (tx *Tx) Begin(ks *Keyspace, mode Mode, db int, index uint64, now int64) {
	tx.ks, tx.mode, tx.DB, tx.index, tx.Now = ks, mode, db, index, now
	tx.version, tx.spoiled, tx.hits, tx.misses = 0, false, 0, 0
	if ks.since == 0 {
		ks.since = now
	}
}

// End finishes the operation. It returns the latest entry that its answer
// depends on, and whether that answer may be used.
func (tx *Tx) End() (version uint64, ok bool) {
	for _, s := range tx.modified {
		s.table.measure(s.number)
	}
	clear(tx.modified)
	tx.modified, tx.touched = tx.modified[:0], nil
	if tx.measured != tx.changes {
		tx.measured = tx.changes
		tx.ks.measure()
	}
	if tx.spoiled {
		return 0, false
	}
	tx.ks.hits += tx.hits
	tx.ks.misses += tx.misses
	return tx.version, true
}

// Writable reports whether the operation is a log entry. Otherwise any method
// that writes panics.
func (tx *Tx) Writable() bool { return tx.mode == Applying }

// Changes is a counter that moves with every change to the keyspace, and every
// miss that is announced.
func (tx *Tx) Changes() uint64 { return tx.changes }

// Get looks a key up for reading, and counts a hit or a miss.
func (tx *Tx) Get(key []byte) Value {
	v := tx.Peek(key)
	if v.Exists() {
		tx.hits++
	} else if tx.misses++; tx.AnnounceMisses {
		tx.announceMiss(key)
	}
	return v
}

func (tx *Tx) announceMiss(key []byte) {
	switch tx.mode {
	case Reading:
		tx.spoiled = true
	case Applying:
		tx.changes++ // so that a script's journal has the command
		tx.Notify(MissEvent, "keymiss", key)
	case Pinned:
	}
}

// Glance is Get for a command that asks about a key without using it.
func (tx *Tx) Glance(key []byte) Value {
	noTouch := tx.NoTouch
	tx.NoTouch = true
	v := tx.Get(key)
	tx.NoTouch = noTouch
	return v
}

// Examine is Glance for a command about how a key is stored, whose miss is no event.
func (tx *Tx) Examine(key []byte) Value {
	announce := tx.AnnounceMisses
	tx.AnnounceMisses = false
	v := tx.Glance(key)
	tx.AnnounceMisses = announce
	return v
}

// Peek is Get without the counting, for a command that looks before it writes.
func (tx *Tx) Peek(key []byte) Value {
	t, at := tx.locate(key)
	if at.record == nil {
		return Value{}
	}
	tx.touch(at.record)
	return t.value(at.record)
}

// Deadline returns a key's deadline: NoDeadline if it has none or is absent.
func (tx *Tx) Deadline(key []byte) int64 {
	t, at := tx.locate(key)
	if at.record == nil {
		return NoDeadline
	}
	return t.deadline(at.record)
}

// Version returns a number that moves whenever a key changes. For an absent key
// it also moves when another key in the same part is removed.
func (tx *Tx) Version(key []byte) uint64 {
	seen := tx.version
	tx.version = 0
	tx.locate(key)
	version := tx.version
	tx.version = max(seen, version)
	return version
}

// TypeName returns what TYPE replies for a type.
func (tx *Tx) TypeName(t Type) string {
	if t == None {
		return "none"
	}
	return tx.ks.codecs[t].Name
}

// Encoding returns what OBJECT ENCODING replies for a value that exists.
func (tx *Tx) Encoding(v Value) string {
	if v.Collection != nil {
		return v.Collection.Encoding()
	}
	return tx.ks.codecs[v.Type].Encoding(v.Bytes)
}

// locate is the one way to a named key. It deals with expiry and notes the
// key's version. The table is nil if the database has none.
func (tx *Tx) locate(key []byte) (*table, place) {
	db := &tx.ks.dbs[tx.DB]
	tx.version = max(tx.version, db.replaced)
	t := db.table
	if t == nil {
		return nil, place{}
	}
	at := t.find(key)
	if at.record != nil && tx.dead(t, at.record) {
		if tx.mode == Reading {
			tx.spoiled = true
			return t, place{}
		}
		tx.expire(t, at, key)
		at = t.find(key)
	}
	if at.record == nil {
		tx.version = max(tx.version, t.parts[partOf(at.hash)].deleted)
	} else {
		tx.version = max(tx.version, at.record.version())
	}
	return t, at
}

// dead leaves leases out of a read: the log decides whether one has run out.
func (tx *Tx) dead(t *table, r record) bool {
	return t.overdue(r, tx.Now) && (tx.mode == Reading || tx.mode == Applying && !tx.leased(t.key(r)))
}

func (tx *Tx) leased(key []byte) bool { return tx.Leased != nil && tx.Leased(tx.DB, key) }

func (tx *Tx) expire(t *table, at place, key []byte) {
	tx.Notify(ExpiredEvent, "expired", key) // first, since key may lie in the record
	tx.remove(t, at)
	tx.ks.expired++
}

// Reclaim removes up to limit keys that are past their deadline, the earliest
// of each database first, and returns how many. A leased key holds up those
// behind it; its lease is not renewed, since it has no time left.
func (tx *Tx) Reclaim(limit int) int {
	selected, n := tx.DB, 0
	for db := range Databases {
		tx.DB = db
		for t := tx.ks.dbs[db].table; n < limit && t != nil && t.due(tx.Now); n++ {
			key := t.key(t.slab.cell(t.timers.at(0).ref))
			if tx.leased(key) {
				break
			}
			tx.expire(t, t.find(key), key)
		}
	}
	tx.DB = selected
	return n
}
