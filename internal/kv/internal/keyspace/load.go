package keyspace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
)

var errMalformed = errors.New("malformed record")

// Load builds a keyspace from the records of a Snapshot. The chunks of one key
// must follow its first record in order; other records may come between them.
func Load(codecs []Codec, records iter.Seq[[]byte]) (*Keyspace, error) {
	l := loader{ks: New(codecs), open: map[openKey]*openValue{}}
	n := 0
	for record := range records {
		if err := l.load(record); err != nil {
			return nil, fmt.Errorf("loading keyspace record %d: %w", n, err)
		}
		n++
	}
	if len(l.open) > 0 {
		return nil, fmt.Errorf("loading the keyspace: %d values lack their last chunk", len(l.open))
	}
	for i, db := range l.ks.dbs {
		if l.latest[i] > db.changed {
			return nil, fmt.Errorf("loading the keyspace: database %d is older than its keys", i)
		}
	}
	l.ks.measure()
	return l.ks, nil
}

type loader struct {
	ks     *Keyspace
	open   map[openKey]*openValue
	latest [Databases]uint64
}

type openKey struct {
	db  int
	key string
}

type openValue struct {
	meta
	object Collection
	chunks uint64
}

type meta struct {
	typ      Type
	version  uint64
	deadline int64
}

func (l *loader) load(record []byte) error {
	if len(record) < 2 || record[1] >= Databases {
		return errMalformed
	}
	kind, db, in := record[0], int(record[1]), &decoder{rest: record[2:]}
	switch kind {
	case recordDatabase:
		d := &l.ks.dbs[db]
		d.replaced, d.changed = in.number(), in.number()
		l.latest[db] = max(l.latest[db], d.replaced)
		return in.finish()
	case recordPart:
		n, deleted := in.number(), in.number()
		if n >= parts {
			return errMalformed
		}
		l.ks.dbs[db].open().parts[n].deleted = deleted
		l.latest[db] = max(l.latest[db], deleted)
		return in.finish()
	case recordPacked, recordLongPacked, recordCollection:
		return l.loadKey(kind, db, in)
	case recordChunk, recordLastChunk:
		return l.loadChunk(db, in, kind == recordLastChunk)
	}
	return fmt.Errorf("unknown kind of record %d", kind)
}

func (l *loader) loadKey(kind byte, db int, in *decoder) error {
	key, typ, version, deadline := in.key(), in.number(), in.number(), in.number()
	if in.bad || version > maxVersion || deadline > math.MaxInt64 {
		return errMalformed
	}
	if typ >= uint64(len(l.ks.codecs)) || l.ks.codecs[typ].Type == None {
		return fmt.Errorf("unknown data type %d", typ)
	}
	m := meta{Type(typ), version, int64(deadline)}
	if kind == recordPacked {
		return l.insert(db, key, m, in.rest, nil)
	}
	var object Collection = &blob{}
	if kind == recordCollection {
		if l.ks.codecs[typ].New == nil {
			return errMalformed
		}
		object = l.ks.codecs[typ].New()
	}
	id := openKey{db, string(key)}
	if l.open[id] != nil {
		return errors.New("a key appears twice")
	}
	l.open[id] = &openValue{meta: m, object: object}
	return in.finish()
}

func (l *loader) loadChunk(db int, in *decoder, last bool) error {
	key, number := in.key(), in.number()
	id := openKey{db, string(key)}
	v := l.open[id]
	if in.bad || v == nil || number != v.chunks {
		return errors.New("a chunk is out of place")
	}
	v.chunks++
	if err := v.object.Load(in.rest, last); err != nil {
		return fmt.Errorf("a chunk of a %s: %w", l.ks.codecs[v.typ].Name, err)
	}
	if !last {
		return nil
	}
	delete(l.open, id)
	if b, ok := v.object.(*blob); ok {
		return l.insert(db, key, v.meta, b.data, b)
	}
	return l.insert(db, key, v.meta, nil, v.object)
}

func (l *loader) insert(db int, key []byte, m meta, packed []byte, object Collection) error {
	_, isBlob := object.(*blob)
	if codec := &l.ks.codecs[m.typ]; codec.Check != nil && (object == nil || isBlob) {
		if err := codec.Check(packed); err != nil {
			return fmt.Errorf("a packed %s: %w", codec.Name, err)
		}
	}
	t := l.ks.dbs[db].open()
	at := t.find(key)
	if at.record != nil {
		return errors.New("a key appears twice")
	}
	r := t.put(at, key, m.typ, packed, object)
	r.setVersion(m.version)
	t.setDeadline(at.hash, r, m.deadline)
	l.latest[db] = max(l.latest[db], m.version)
	return nil
}

// decoder reads fields, and remembers whether any was missing.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.bad = true
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) key() []byte {
	n := d.number()
	if n > uint64(len(d.rest)) {
		d.bad = true
		return nil
	}
	key := d.rest[:n]
	d.rest = d.rest[n:]
	return key
}

func (d *decoder) finish() error {
	if d.bad || len(d.rest) > 0 {
		return errMalformed
	}
	return nil
}
