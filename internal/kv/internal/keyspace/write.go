package keyspace

// Set stores a copy of a packed value, in place of whatever the key held. The
// deadline is a positive time, NoDeadline or KeepDeadline.
func (tx *Tx) Set(key []byte, t Type, packed []byte, deadline int64) {
	tx.put(key, t, packed, nil, deadline)
}

// SetCollection is Set for a collection, which the caller may go on filling
// until its command returns.
func (tx *Tx) SetCollection(key []byte, t Type, c Collection, deadline int64) {
	table, r := tx.put(key, t, nil, c, deadline)
	tx.modified = append(tx.modified, sideRef{table, r.side()})
}

// Modify returns the collection at a key for changing. It counts as a write,
// so call it once it is certain that something will change. The key must hold
// a collection, as Peek has shown.
func (tx *Tx) Modify(key []byte) Collection {
	t, at := tx.locate(key)
	tx.changing(t, at)
	at.record.setVersion(tx.index)
	tx.modified = append(tx.modified, sideRef{t, at.record.side()})
	return t.object(at.record)
}

// Edit returns the bytes from:to of a packed value for changing, after growing
// it with zeros if it is shorter. An absent key is created with type typ. The
// cost follows the change, not the length of the value.
func (tx *Tx) Edit(key []byte, typ Type, from, to int) []byte {
	t, at := tx.locate(key)
	if at.record == nil {
		tx.Set(key, typ, nil, NoDeadline)
		t, at = tx.locate(key)
	}
	tx.changing(t, at)
	r := at.record
	if !r.has(inSide) && to > len(r.value()) {
		old := r.value()
		switch end := r.keyEnd() + to; {
		case end <= len(r):
			r.setValueLen(to)
			clear(r.value()[len(old):])
		case end <= maxRecord:
			tx.scratch = append(append(tx.scratch[:0], old...), make([]byte, to-len(old))...)
			r = t.put(at, key, typ, tx.scratch, nil)
		default:
			b := &blob{data: make([]byte, to)}
			copy(b.data, old)
			r = t.put(at, key, typ, nil, b)
		}
	}
	r.setVersion(tx.index)
	if !r.has(inSide) {
		return r.value()[from:to]
	}
	span := t.object(r).(*blob).edit(from, to)
	t.measure(r.side())
	return span
}

// SetDeadline gives a key a positive deadline or NoDeadline, and reports
// whether the key exists.
func (tx *Tx) SetDeadline(key []byte, deadline int64) bool {
	t, at := tx.locate(key)
	if at.record == nil {
		return false
	}
	tx.changing(t, at)
	at.record.setVersion(tx.index)
	t.setDeadline(at.hash, at.record, deadline)
	return true
}

// Delete removes a key, and reports whether it was there.
func (tx *Tx) Delete(key []byte) bool {
	t, at := tx.locate(key)
	if at.record != nil {
		tx.remove(t, at)
	}
	return at.record != nil
}

// Copy copies a key that exists, with its deadline, over another key.
func (tx *Tx) Copy(key []byte, db int, to []byte) { tx.transfer(key, db, to, true) }

// Move is Copy that removes the source, in constant time.
func (tx *Tx) Move(key []byte, db int, to []byte) { tx.transfer(key, db, to, false) }

func (tx *Tx) transfer(key []byte, db int, to []byte, keep bool) {
	t, at := tx.locate(key)
	typ, object, deadline := at.record.dataType(), t.object(at.record), t.deadline(at.record)
	tx.scratch = append(tx.scratch[:0], at.record.value()...)
	used := at.record.use()
	if !keep {
		tx.remove(t, at)
	} else if object != nil {
		object = object.Copy()
	}
	selected := tx.DB
	tx.DB = db
	tx.Delete(to)
	if _, r := tx.put(to, typ, tx.scratch, object, deadline); !keep {
		r.setUse(used)
	}
	tx.DB = selected
}

// Flush empties a database in constant time.
func (tx *Tx) Flush(db int) {
	tx.replacing()
	if d := &tx.ks.dbs[db]; d.size() > 0 {
		*d = database{replaced: tx.index, changed: tx.index}
	}
}

// Swap exchanges two databases.
func (tx *Tx) Swap(a, b int) {
	tx.replacing()
	x, y := &tx.ks.dbs[a], &tx.ks.dbs[b]
	if a != b && x.size()+y.size() > 0 {
		*x, *y = database{y.table, tx.index, tx.index}, database{x.table, tx.index, tx.index}
	}
}

func (tx *Tx) replacing() {
	tx.mustBeWritable()
	tx.changes++
	if tx.OnReplace != nil {
		tx.OnReplace()
	}
}

func (tx *Tx) put(key []byte, typ Type, packed []byte, object Collection, deadline int64) (*table, record) {
	tx.mustBeWritable()
	tx.ks.dbs[tx.DB].open()
	t, at := tx.locate(key)
	tx.changing(t, at)
	r := t.put(at, key, typ, packed, object)
	r.setVersion(tx.index)
	t.setDeadline(at.hash, r, deadline)
	if at.record == nil {
		tx.firstUse(r)
		tx.Notify(NewKeyEvent, "new", key)
	} else if tx.touched != &at.record[0] {
		tx.touch(r)
	}
	return t, r
}

func (tx *Tx) remove(t *table, at place) {
	tx.changing(t, at)
	n := partOf(at.hash)
	if t.capture != nil {
		t.capture.savePart(n)
	}
	t.parts[n].deleted = tx.index
	t.remove(at)
}

// changing comes before every change to a single key, present or not.
func (tx *Tx) changing(t *table, at place) {
	tx.mustBeWritable()
	tx.changes++
	tx.ks.dbs[tx.DB].changed = tx.index
	if t.capture != nil && at.record != nil {
		t.capture.saveKey(at.hash, at.record)
	}
}

func (tx *Tx) mustBeWritable() {
	if tx.mode != Applying {
		panic(errWroteInRead)
	}
}

const errWroteInRead = "keyspace: a command without the Write flag wrote"

// Attempt runs a write during a read, and stops it short of its first change. End
// then reports that the operation needs the log.
func (tx *Tx) Attempt(write func()) {
	defer func() {
		if fault := recover(); fault == errWroteInRead {
			tx.spoiled = true
		} else if fault != nil {
			panic(fault)
		}
	}()
	write()
}

func (db *database) open() *table {
	if db.table == nil {
		db.table = new(table)
	}
	return db.table
}

func (db *database) size() int {
	if db.table == nil {
		return 0
	}
	return db.table.count
}
