package keyspace

import "unsafe"

const (
	// baseBytes is what an empty keyspace takes.
	baseBytes = int64(unsafe.Sizeof(Keyspace{}))

	// indexBytes is a key's share of an index at its usual load. Counting that in
	// place of the capacity makes it known beforehand what an eviction frees.
	indexBytes = 20
)

// Used returns the bytes that the memory limit applies to, as of the last End.
func (ks *Keyspace) Used() int64 { return ks.used }

func (ks *Keyspace) measure() {
	ks.used = baseBytes
	for i := range ks.dbs {
		if t := ks.dbs[i].table; t != nil {
			ks.used += t.bytes()
		}
	}
	ks.peak = max(ks.peak, ks.used)
}

func (t *table) bytes() int64 {
	return t.slab.used + t.sideBytes + int64(t.count)*indexBytes + int64(t.timers.len)*timerSize
}

// footprint is one key's part of bytes.
func (t *table) footprint(r record) int64 {
	size := int64(len(r)) + indexBytes
	if r.timer() != 0 {
		size += timerSize
	}
	if r.has(inSide) {
		size += t.sides.at(r.side()).size
	}
	return size
}

// Footprint returns the bytes that this replica counts for an existing key.
func (tx *Tx) Footprint(key []byte) int64 {
	t, at := tx.locate(key)
	if at.record.has(inSide) {
		t.measure(at.record.side()) // this operation may have changed it
	}
	return t.footprint(at.record)
}
