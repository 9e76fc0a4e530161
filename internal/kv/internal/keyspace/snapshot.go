package keyspace

import (
	"encoding/binary"
	"math"
)

// The kinds of snapshot record. Each starts with its kind and a database
// number, one byte each. Numbers are uvarints, and a key follows its length.
// A record whose numbers would all be zero is left out.
const (
	recordDatabase   = 1 // replaced, changed
	recordPart       = 2 // part, deleted
	recordPacked     = 3 // key, type, version, deadline, value
	recordLongPacked = 4 // key, type, version, deadline; chunks follow
	recordCollection = 5 // likewise
	recordChunk      = 6 // key, number from 0, data
	recordLastChunk  = 7 // likewise
)

// Snapshot is the keyspace at one moment, read out while writes go on.
//
// It walks each table in hash order. A key that is about to change before the
// walk reaches it is put into a queue first. The change raises its version
// above the snapshot's, which tells the walk, and later changes, to pass it by.
type Snapshot struct {
	version uint64          // no version at the capture was higher
	tables  []*tableCapture // those not yet walked to the end
	queue   [][]byte        // blocks of records, each after its length
	streams []stream
	backlog int64 // the bytes that the queue and the streams of changed keys keep alive
	buf     []byte
}

// tableCapture follows a table through swaps, and keeps it after a flush.
type tableCapture struct {
	snapshot *Snapshot
	table    *table
	db       byte   // its number at the capture
	nextPart int    // the parts below have been read
	nextHash uint64 // the keys below have been read
}

// stream is a frozen value whose chunks are still to come.
type stream struct {
	prefix []byte // of each of its records
	frozen Frozen
	number uint64
	size   int64 // its part of the backlog
}

// Snapshot captures the keyspace in constant time. Only one may be open.
func (ks *Keyspace) Snapshot() *Snapshot {
	s := &Snapshot{}
	for i, db := range ks.dbs {
		if db.changed != 0 {
			s.version = max(s.version, db.changed)
			s.enqueue(appendNumbers(append(s.buf[:0], recordDatabase, byte(i)), db.replaced, db.changed))
		}
		if t := db.table; t != nil {
			t.capture = &tableCapture{snapshot: s, table: t, db: byte(i)}
			s.tables = append(s.tables, t.capture)
		}
	}
	return s
}

// Past calmBacklog, a step grows with the backlog by up to maxHaste. Otherwise a
// flood of writes would outrun the snapshot, which would end up holding a copy of it all.
const (
	calmBacklog = 2 << 20
	maxHaste    = 2 << 20
)

// Next emits about budget bytes of records, and reports whether any remain.
func (s *Snapshot) Next(budget int, emit func(record []byte)) (more bool) {
	budget = max(budget, 1) + int(min(max(s.backlog-calmBacklog, 0)/2, maxHaste))
	spend := func(record []byte) {
		budget -= len(record)
		emit(record)
	}
	for budget > 0 {
		switch {
		case len(s.queue) > 0: // before the streams, whose first records it holds
			spend(s.dequeue())
		case len(s.streams) > 0:
			spend(s.nextChunk())
		case len(s.tables) == 0:
			return false
		case s.tables[0].walk(&budget, spend):
			s.tables[0].table.capture = nil
			s.tables[0], s.tables = nil, s.tables[1:]
		}
	}
	return len(s.queue)+len(s.streams)+len(s.tables) > 0
}

// Close ends the capture.
func (s *Snapshot) Close() {
	for _, c := range s.tables {
		c.table.capture = nil
	}
	for _, st := range s.streams {
		st.frozen.Close()
	}
	*s = Snapshot{}
}

// walk reads on until the budget is spent or a value is frozen, and reports
// whether the table is finished.
func (c *tableCapture) walk(budget *int, spend func([]byte)) (done bool) {
	const skipCost = 16 // passing a key by takes time too
	s := c.snapshot
	for ; c.nextPart < parts; c.nextPart++ {
		if *budget <= 0 {
			return false
		}
		if record := c.partRecord(c.nextPart); record != nil {
			spend(record)
		}
	}
	for hash, r := range c.table.from(uint32(c.nextHash)) {
		// Keys of one hash stay together, since the position cannot part them.
		if uint64(hash) >= c.nextHash && (*budget <= 0 || len(s.streams) > 0) {
			return false
		}
		c.nextHash = uint64(hash) + 1
		if r.version() <= s.version {
			spend(c.keyRecord(r))
		} else {
			*budget -= skipCost
		}
	}
	c.nextHash = math.MaxUint32 + 1
	return true
}

func (c *tableCapture) saveKey(hash uint32, r record) {
	if uint64(hash) >= c.nextHash && r.version() <= c.snapshot.version {
		s, streams := c.snapshot, len(c.snapshot.streams)
		if s.enqueue(c.keyRecord(r)); len(s.streams) > streams {
			// One large value is no flood, and mostly shares its memory with the key.
			s.streams[streams].size = min(c.table.footprint(r), calmBacklog/2)
			s.backlog += s.streams[streams].size
		}
	}
}

func (c *tableCapture) savePart(n int) {
	if n < c.nextPart {
		return
	}
	if record := c.partRecord(n); record != nil {
		c.snapshot.enqueue(record)
	}
}

// partRecord returns nil if the part needs no record or has had it.
func (c *tableCapture) partRecord(n int) []byte {
	s, deleted := c.snapshot, c.table.parts[n].deleted
	if deleted == 0 || deleted > s.version {
		return nil
	}
	s.buf = appendNumbers(append(s.buf[:0], recordPart, c.db), uint64(n), deleted)
	return s.buf
}

// keyRecord returns a key's first record, and freezes its value if more follow.
func (c *tableCapture) keyRecord(r record) []byte {
	s, t := c.snapshot, c.table
	key, v := t.key(r), t.value(r)
	s.buf = append(appendNumbers(append(s.buf[:0], recordPacked, c.db), uint64(len(key))), key...)
	whole := v.Collection == nil && len(v.Bytes) <= ChunkSize
	if !whole {
		s.streams = append(s.streams, stream{prefix: append([]byte(nil), s.buf...), frozen: t.object(r).Freeze()})
	}
	s.buf = appendNumbers(s.buf, uint64(v.Type), r.version(), uint64(t.deadline(r)))
	switch {
	case whole:
		s.buf = append(s.buf, v.Bytes...)
	case v.Collection == nil:
		s.buf[0] = recordLongPacked
	default:
		s.buf[0] = recordCollection
	}
	return s.buf
}

func (s *Snapshot) nextChunk() []byte {
	st := &s.streams[0]
	var more bool
	s.buf, more = st.frozen.Next(appendNumbers(append(s.buf[:0], st.prefix...), st.number))
	s.buf[0] = recordChunk
	st.number++
	if !more {
		s.buf[0] = recordLastChunk
		st.frozen.Close()
		s.backlog -= st.size
		s.streams[0], s.streams = stream{}, s.streams[1:]
	}
	return s.buf
}

// enqueue keeps a record. The queue holds each key at most once, so it never
// outgrows the data at the capture.
func (s *Snapshot) enqueue(record []byte) {
	const blockSize = 16 << 10
	need := binary.MaxVarintLen64 + len(record)
	s.backlog += int64(len(record))
	last := len(s.queue) - 1
	if last < 0 || cap(s.queue[last])-len(s.queue[last]) < need {
		s.queue = append(s.queue, make([]byte, 0, max(blockSize, need)))
		last++
	}
	s.queue[last] = append(appendNumbers(s.queue[last], uint64(len(record))), record...)
}

func (s *Snapshot) dequeue() []byte {
	size, n := binary.Uvarint(s.queue[0])
	record := s.queue[0][n:][:size]
	s.backlog -= int64(size)
	if s.queue[0] = s.queue[0][n+len(record):]; len(s.queue[0]) == 0 {
		s.queue[0], s.queue = nil, s.queue[1:]
	}
	return record
}

func appendNumbers(dst []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}
